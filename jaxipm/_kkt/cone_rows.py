"""Bring the rows of second-order cones into the form that `interface` states, with a diagonal E.

Their own block of E is a `Weight` W². From each cone's head row subtract 2 vᵀ/(1 + ‖v‖²) times its
tail rows. That leaves the plane that is tangent to the cone, and splits W² in two:

    ρδ/(1 + ‖v‖²) for the head,        ρ (I + 2 vvᵀ/δ) for the tail.

The first vanishes on the boundary, as for any active row. The tail of a dense A is multiplied by
(I + 2 vvᵀ/δ)^(−1/2). That would fill a sparse A, which gets one more column v instead, with
Θ = δ/2ρ. So however large a cone is, it at most triples its rows' entries.
"""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Pattern, Terms, owners
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import join
from jaxipm._problem.cone_scaling import Weight
from jaxipm._problem.scaled import ScaledProblem


class ConeRows:
    """The rows are multiplied by T = I + p (0, v)ᵀ, with one such block for each cone."""

    def __init__(self, problem: ScaledProblem, weight: Weight) -> None:
        (rho, v, delta), blocks, cones = weight, problem.blocks, problem.blocks.cones
        assert cones is not None
        A: Any = problem.A  # A dense one can be `mixed`.
        self._blocks, self._cones, self._v, self._variables = blocks, cones, v, len(problem.c)
        self._of_head = -2 / (1 + cones.dot(v, v))
        first = blocks.rows - cones.rows
        if isinstance(A, Sparse):
            self._of_tail, self.theta = jnp.zeros_like(rho), delta / (2 * rho)
            pattern, terms = with_cone_columns(A.pattern, first, cones.sizes)
            shares = cones.joined(jnp.ones_like(rho), cones.times(self._of_head, v))
            sums = A.routines.sums(len(pattern) - len(v), terms)
            values = join(sums(A.values, join(shares, jnp.ones(1, v.dtype))), v)
            self.problem = _widened(problem._replace(A=replace(A, values=values, pattern=pattern)))
        else:
            self._of_tail = self._of_head / (1 + jnp.sqrt(-self._of_head * delta / 2))
            self.theta = rho[:0]
            p = cones.joined(self._of_head, cones.times(self._of_tail, v))
            q = cones.joined(jnp.zeros_like(rho), v)
            p, q = (blocks.with_cones(jnp.zeros(A.shape[0], v.dtype), part) for part in (p, q))
            sizes = tuple(filter(None, (first, *cones.sizes, len(problem.b))))
            self.problem = problem._replace(A=A.mixed(sizes, p, q))

    def padded(self, u: Array, fill: float = 0) -> Array:
        """With entries for the new columns."""
        return join(u, jnp.full_like(self.theta, fill, u.dtype))

    def sides(self, f: Array, g: Array) -> tuple[Array, Array]:
        cones, (t, u) = self._cones, self._cones.split(self._blocks.of_cones(g))
        along = cones.dot(self._v, u)
        t, u = t + self._of_head * along, u + cones.times(self._of_tail * along, self._v)
        return self.padded(f), self._blocks.with_cones(g, cones.joined(t, u))

    def solution(self, u: Array, lam: Array) -> tuple[Array, Array]:
        cones, (head, tail) = self._cones, self._cones.split(self._blocks.of_cones(lam))
        along = self._of_head * head + self._of_tail * cones.dot(self._v, tail)
        restored = cones.joined(head, tail + cones.times(along, self._v))
        return u[: self._variables], self._blocks.with_cones(lam, restored)


@functools.lru_cache(maxsize=8)
def with_cone_columns(A: Pattern, first: int, sizes: tuple[int, ...]) -> tuple[Pattern, Terms]:
    """The pattern, with the new columns' entries last, and the terms of all the other entries.

    A term's left factor is a value of A. Its right one is the share of that row in its cone's
    head, or the 1 that follows those.
    """
    (m, n), count, total = A.shape, len(sizes), sum(sizes)
    owner, heads = owners(sizes), first + np.cumsum(sizes) - sizes
    tails = np.setdiff1d(first + np.arange(total), heads)
    combined = np.flatnonzero((first <= A.rows) & (A.rows < first + total))
    copied = np.flatnonzero(~np.isin(A.rows, heads))
    sources = np.concatenate([combined, copied])
    rows = np.concatenate([heads[owner[A.rows[combined] - first]], A.rows[copied]])
    positions, targets = np.unique(rows * np.int64(n) + A.columns[sources], return_inverse=True)
    shares = np.concatenate([A.rows[combined] - first, np.full(len(copied), total)])
    rows, columns = np.divmod(positions, n)
    pattern = Pattern(np.r_[rows, tails], np.r_[columns, n + owner[tails - first]], (m, n + count))
    return pattern, Terms(targets, sources, shares)


def widened_P(P: Any, n: int) -> Any:
    """With zeros for the new columns."""
    if isinstance(P, Sparse):
        return replace(P, pattern=Pattern(P.pattern.rows, P.pattern.columns, (n, n)))
    return P


def _widened(problem: ScaledProblem) -> ScaledProblem:
    """As far as the KKT solvers read it."""
    n = problem.A.shape[1]

    def padded(values: Array, fill: Array | float = 0.0) -> Array:
        return join(values, jnp.full(n - len(values), fill, values.dtype))

    P, ridge, units = problem.P, problem.P_ridge, problem.scaling.x
    return problem._replace(
        P=Diagonal(padded(P.values)) if isinstance(P, Diagonal) else widened_P(P, n),
        P_sizes=padded(problem.P_sizes),
        P_ridge=None if ridge is None else padded(ridge),
        scaling=problem.scaling._replace(x=padded(units, units.min())),
    )
