"""Problems and helpers that several tests share. Few shapes mean few compilations."""

import chex
import jax
import numpy as np

import jaxipm
from benchmarks.support.hard_cases import ARGUMENTS
from benchmarks.support.random_lps import draw


def pick(tree, index):
    return jax.tree.map(lambda leaf: leaf[index], tree)


def general(kind, seed=0):
    """A strictly feasible LP in 6 variables, with 2 inequalities and 3 equalities."""
    rng = np.random.default_rng(seed)
    A_ub, A_eq, x = rng.normal(size=(2, 6)), rng.normal(size=(3, 6)), rng.uniform(0.2, 0.8, 6)
    bounds = np.tile([0.0, 1.0], (6, 1))
    if kind == "free":
        bounds[:4] = [-np.inf, np.inf], [-np.inf, np.inf], [0, np.inf], [-np.inf, 1]
    if kind == "rank-deficient":
        A_eq[2] = A_eq[0] - 2 * A_eq[1]
    pull = np.isfinite(bounds) * rng.uniform(0.1, 1, (6, 2)) @ [1, -1]
    c = pull + rng.normal(size=3) @ A_eq - rng.uniform(0.1, 1, 2) @ A_ub
    data = c, A_ub, A_ub @ x + 0.3, A_eq, A_eq @ x, bounds
    return dict(zip(ARGUMENTS, data, strict=True))


def central_difference(function, point, direction, step=1e-5):
    def moved(sign):
        return function(jax.tree.map(lambda p, d: p + sign * step * d, point, direction))

    return jax.tree.map(lambda up, down: (up - down) / (2 * step), moved(1), moved(-1))


def stacked(problems, dtype="f8"):
    return jax.tree.map(lambda *parts: np.stack(parts, dtype=dtype), *problems)


def padded(problems, variables, inequalities, equalities):
    """These LPs as a batch of this shape, so that they can share a program with other tests."""
    blank = {"c": np.zeros(variables)}
    for kind, rows in (("ub", inequalities), ("eq", equalities)):
        blank |= {f"A_{kind}": np.zeros((rows, variables)), f"b_{kind}": np.zeros(rows)}
    return pick(jaxipm.stack([*problems, blank]).arguments, np.s_[:-1])


def mixed():
    """Small LPs with every status. They fill several of XLA's chunks, and not the last register."""
    problems = draw(203, seed=7)
    problems["c"][5::31, 0], problems["A_ub"][9::43, 0, 0] = np.nan, np.inf
    # Badly scaled entries make stragglers.
    hard = problems["A_eq"][3::17]
    hard *= 10 ** np.random.default_rng(0).uniform(-6, 6, hard.shape)
    return problems


def assert_same_bits(found, expected):
    """A NaN may have any bits."""

    def bits(leaf):
        leaf = np.asarray(leaf)
        if leaf.dtype.kind != "f":
            return leaf
        return np.where(np.isnan(leaf), np.nan, leaf).view(f"i{leaf.itemsize}")

    chex.assert_trees_all_equal(*jax.tree.map(bits, (found, expected)))
