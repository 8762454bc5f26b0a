"""Problems with a known solution and derivative, and changes that must alter neither.

A problem is planted in units in which its data, its solution, and each slack or multiplier that is
not zero are near 1. The changes then disguise it, and an answer is judged in the first units.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator

# Rows of each kind that a change may fill. Until then they say 0 ≤ ∞ or 0 = 0.
SPARE_INEQUALITIES, SPARE_EQUALITIES = 4, 1
# The share of problems that each change is made to.
CHANGED = 0.4
INFEASIBLE = 0.1
# Of the active constraints, and of P along the directions that they leave free.
WORST_CONDITION = 100
# How far curvature may be from 1. Beyond this, rounding the data would move the solution.
CURVATURE_DECADES = {"float64": 7, "float32": 3}
# Likewise for the factors by which a rotation stretches a cone's two edges.
ROTATION_DECADES = {"float64": 2, "float32": 0.5}


class Family(NamedTuple):
    """Between them, the families reach every KKT solver."""

    variables: int
    inequalities: int
    equalities: int
    curvature: str | None = None  # "diagonal" or "full".
    sparse: bool = False
    cones: tuple[int, ...] = ()


FAMILIES = {
    "wide_lp": Family(14, 3, 4),
    "tall_lp": Family(5, 14, 1),
    "sparse_lp": Family(30, 10, 8, sparse=True),
    "wide_diagonal": Family(14, 3, 4, "diagonal"),
    "tall_diagonal": Family(5, 14, 0, "diagonal"),
    "wide_qp": Family(12, 4, 3, "full"),
    "tall_qp": Family(5, 12, 0, "full"),
    "box_qp": Family(8, 0, 0, "full"),
    "sparse_qp": Family(30, 10, 8, "full", sparse=True),
    "wide_cones": Family(14, 3, 3, cones=(9, 4)),
    "tall_cones": Family(6, 4, 0, cones=(4, 3, 3, 2, 5, 3)),
    "qp_with_cones": Family(12, 3, 2, "full", cones=(5, 3, 3)),
    "sparse_cones": Family(30, 8, 6, sparse=True, cones=(14, 4, 3, 3, 6)),
}


@dataclass
class Planted:
    """The constraints are rows C x ≤ d: inequalities, cones, equalities, lower and upper bounds."""

    family: Family
    x: np.ndarray
    P: np.ndarray
    C: np.ndarray
    d: np.ndarray
    multipliers: np.ndarray  # Non-zero on exactly the active constraints.
    # Row i of the changed problem is `copies[i] @ C`.
    copies: np.ndarray
    unit: np.ndarray  # x is this times the changed problem's.
    objective: float = 1.0
    feasible: bool = True

    @property
    def c(self) -> np.ndarray:
        return -self.P @ self.x - self.multipliers @ self.C

    def spare(self, rows: slice) -> np.ndarray:
        unused = ~self.C.any(axis=1) & (np.count_nonzero(self.copies, axis=1) == 1)
        return np.arange(len(self.d))[rows][unused[rows] & (self.copies.diagonal()[rows] != 0)]

    def gradients(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of wᵀx in c and in d, by the null-space method."""
        held, K = self.linearised()
        H, Z = self.P + self.C.T @ K @ self.C, scipy.linalg.null_space(held @ self.C)
        in_c = -Z @ np.linalg.solve(Z.T @ H @ Z, Z.T @ w)
        return in_c, np.linalg.lstsq((held @ self.C).T, w + H @ in_c)[0] @ held - K @ self.C @ in_c

    def linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The combinations of rows that hold, and the Lagrangian's Hessian in C x.

        On a cone's boundary it is the constraint ‖u‖ − t ≤ 0, with the multiplier of its head.
        """
        held, K = np.diag(self.multipliers != 0) * 1.0, np.zeros((len(self.d),) * 2)
        for cone in cone_rows(self.family):
            z, u, tail = self.multipliers[cone], (self.d - self.C @ self.x)[cone[1:]], cone[1:]
            if z[0] and (norm := np.linalg.norm(u)) > 1e-9:
                held[cone], held[cone[0], cone] = 0, z / z[0]
                K[np.ix_(tail, tail)] = z[0] / norm * (np.eye(len(u)) - np.outer(u, u) / norm**2)
        return held[held.any(axis=1)], K


@functools.cache
def blocks(family: Family) -> tuple[slice, slice, slice, slice]:
    """The inequalities, the equalities, the lower bounds and the upper bounds."""
    n, inequalities, equalities, *_ = family
    ub, eq = (count + spare * (count > 0) for count, spare in _rows(inequalities, equalities))
    a, after_cones, b, c, d = np.cumsum([ub, sum(family.cones), eq, n, n]).tolist()
    return slice(0, a), slice(after_cones, b), slice(b, c), slice(c, d)


def cone_rows(family: Family) -> list[np.ndarray]:
    """They lie between the inequalities and the equalities."""
    ends = blocks(family)[0].stop + np.cumsum(family.cones, dtype=int)
    return [np.arange(end - size, end) for end, size in zip(ends, family.cones, strict=True)]


def _per_cone(family: Family, values: np.ndarray) -> np.ndarray:
    """For each row, with the value of a cone's head for all of it."""
    for cone in cone_rows(family):
        values[cone] = values[cone[0]]
    return values


def _rows(inequalities: int, equalities: int) -> list[tuple[int, int]]:
    return [(inequalities, SPARE_INEQUALITIES), (equalities, SPARE_EQUALITIES)]


@functools.cache
def patterns(family: Family) -> tuple[np.ndarray, np.ndarray]:
    """Where the rows may have entries, and where R may, with P = R Rᵀ. Spare rows are full."""
    n, inequalities, equalities, curvature, sparse, _ = family
    rng, (ub, eq, *_) = np.random.default_rng(0), blocks(family)
    rows, factor = np.ones((eq.stop, n), bool), np.ones((n, n), bool)
    if sparse:
        own = np.r_[:inequalities, ub.stop : eq.start + equalities]
        rows[own] = rng.random((len(own), n)).argsort(axis=1) < 6
        for head, first, *_ in cone_rows(family):
            rows[first] = rows[head]  # A rotation mixes these two.
        factor = np.eye(n, dtype=bool) | np.eye(n, k=1, dtype=bool)
    return rows, np.eye(n, dtype=bool) if curvature == "diagonal" else factor & bool(curvature)


def _plant(rng: Generator, family: Family) -> Planted | None:
    """None if the draw is ill-conditioned."""
    n, inequalities, equalities, curvature, _, cones = family
    (ub, eq, lower, upper), (pattern, factor) = blocks(family), patterns(family)
    own = np.r_[:inequalities, ub.stop : eq.start + equalities]
    C = np.vstack([np.zeros((eq.stop, n)), -np.eye(n), np.eye(n)])
    C[own] = rng.normal(size=(len(own), n)) * pattern[own]

    sides = np.where(rng.random(n) < 0.7, lower.start, upper.start) + np.arange(n)
    candidates = rng.permutation(np.r_[:inequalities, sides])
    count = rng.integers(n - equalities + 1) if curvature or cones else n - equalities
    active = np.r_[candidates[:count], eq.start : eq.start + equalities].astype(int)
    x = rng.normal(size=n)
    if rng.random() < CHANGED:
        _zero_sides(rng, C, x, active)

    multipliers, slacks = np.zeros(len(C)), rng.uniform(0.1, 2, len(C))
    multipliers[active], slacks[active] = rng.uniform(0.1, 2, len(active)), 0
    multipliers[eq] *= rng.choice([-1, 1], eq.stop - eq.start)
    for cone in cone_rows(family):
        slacks[cone], multipliers[cone] = _on_a_face(rng, len(cone))
    absent = ~C.any(axis=1) | (np.arange(len(C)) >= eq.stop) & (rng.random(len(C)) < rng.random())
    d = np.where(absent & (slacks > 0), np.inf, C @ x + slacks)
    d[eq] = C[eq] @ x
    d[np.abs(d) < 1e-13] = 0

    R = (rng.normal(size=(n, n)) + 2 * np.eye(n)) * factor / 2
    if rng.random() < 0.5:
        R[:, rng.permutation(n)[: rng.integers(len(active) + 1)]] = 0
    problem = Planted(family, x, R @ R.T, C, d, multipliers, np.eye(len(C)), np.ones(n))
    held, K = problem.linearised()
    _, singular, basis = np.linalg.svd(held @ C)
    Z, H = basis[len(held) :].T, problem.P + C.T @ K @ C
    spectrum = np.concatenate([singular, np.linalg.eigvalsh(Z.T @ H @ Z), [1]])
    conditioned = len(held) <= n and spectrum.min() * WORST_CONDITION >= spectrum.max()
    return problem if conditioned else None


def _on_a_face(rng: Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A cone's s and z. It is inactive, on its boundary or at its tip."""
    u = rng.normal(size=size - 1)
    rays = np.array([np.r_[1, sign * u / np.linalg.norm(u)] for sign in (1, -1)])
    weights = rng.uniform(0.1, 1, 2)
    in_s = np.arange(2) < rng.choice(3, p=[0.1, 0.55, 0.35])
    return (weights * in_s) @ rays, (weights * ~in_s) @ rays


def _zero_sides(rng: Generator, C: np.ndarray, x: np.ndarray, active: np.ndarray) -> None:
    """Let some of the active constraints, or all, pass through the origin."""
    through = active[rng.random(len(active)) < rng.choice([0.5, 1])]
    free = scipy.linalg.null_space(C[through])
    x[:] = free @ (free.T @ x) * (rng.random() < 0.8)
    x[np.abs(x) < 1e-13] = 0


def _decades(rng: Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return 10 ** rng.uniform(low, high, size)


def contradiction(rng: Generator, problem: Planted) -> None:
    """A row that asks for more than a few of the active constraints allow."""
    spare = problem.spare(blocks(problem.family)[0])
    weights = problem.multipliers * _per_cone(problem.family, rng.random(len(problem.d)) < 0.5)
    if len(spare) and weights.any():
        problem.C[spare[0]] = -weights @ problem.C
        problem.d[spare[0]] = problem.C[spare[0]] @ problem.x - rng.uniform(0.1, 1)
        problem.feasible = False


def stiff_curvature(rng: Generator, problem: Planted, decades: float) -> None:
    """On one variable or, if P is full, along any direction."""
    n, _, _, curvature, sparse, _ = problem.family
    turned = curvature == "full" and not sparse and rng.random() < 0.5
    v = rng.normal(size=n) / n**0.5 if turned else np.eye(n)[rng.integers(n)]
    problem.P += _decades(rng, 1, decades) * np.outer(v, v) * bool(curvature)


def weak_curvature(rng: Generator, problem: Planted, decades: float) -> None:
    """All of P becomes a small ridge, or most of it."""
    n, _, _, curvature, sparse, _ = problem.family
    if curvature == "full" and not sparse:
        kept = rng.normal(size=(n, rng.integers(n))) / n**0.5
    else:
        kept = np.diag(rng.random(n) < rng.random()) * 1.0
    problem.P = (_decades(rng, -decades, -1) * problem.P + kept @ kept.T) * bool(curvature)


def loose_bounds(rng: Generator, problem: Planted) -> None:
    bounds = np.arange(len(problem.d)) >= blocks(problem.family)[2].start
    loose = bounds & np.isinf(problem.d) & (rng.random(len(bounds)) < rng.choice([0.3, 1]))
    problem.d[loose] = _decades(rng, 3, 19, rng.choice([1, loose.sum()]))


def loose_rows(rng: Generator, problem: Planted) -> None:
    for row in problem.spare(blocks(problem.family)[0])[: rng.integers(1, 3)]:
        problem.C[row], problem.d[row] = rng.normal(size=len(problem.x)), _decades(rng, 3, 19)


def repeated_rows(rng: Generator, problem: Planted) -> None:
    for rows in blocks(problem.family)[:2]:
        used = np.arange(len(problem.d))[rows][problem.C[rows].any(axis=1)]
        for row in problem.spare(rows)[: rng.integers(1, 3)]:
            problem.copies[row] = np.eye(len(problem.d))[rng.choice(used)]
            problem.copies[row] *= rng.choice([1, rng.uniform(0.2, 5)])


def loose_cones(rng: Generator, problem: Planted) -> None:
    for head, *_ in cone_rows(problem.family):
        if not problem.multipliers[head] and rng.random() < CHANGED:
            problem.d[head] = _decades(rng, 3, 19)


def rotated_cones(rng: Generator, problem: Planted, decades: float) -> None:
    """‖u‖² ≤ p q is the cone (p + q, p − q, 2 u), and p and q may have opposite units."""
    for cone in cone_rows(problem.family):
        # Rounding a far head would wipe out what the tail adds to it.
        if problem.d[cone[0]] < 1e3 and rng.random() < CHANGED:
            angle = np.log(_decades(rng, -decades, decades))
            rotation = np.cosh(angle) * np.eye(2) + np.sinh(angle) * np.eye(2)[::-1]
            problem.copies[cone[:2]] = rotation @ problem.copies[cone[:2]]


def row_units(rng: Generator, problem: Planted) -> None:
    rows, spread = blocks(problem.family)[1].stop, rng.uniform(0, 8)
    problem.copies[:rows] *= _per_cone(problem.family, _decades(rng, -spread, spread, rows))[
        :, None
    ]


def column_units(rng: Generator, problem: Planted) -> None:
    spread, common = rng.uniform(0, 4), _decades(rng, -4, 4) if rng.random() < 0.5 else 1
    problem.unit = common * _decades(rng, -spread, spread, len(problem.x))


def objective_unit(rng: Generator, problem: Planted) -> None:
    problem.objective = float(_decades(rng, -8, 8))


CHANGES: tuple[Callable[[Generator, Planted], None], ...] = (
    loose_bounds,
    loose_rows,
    repeated_rows,
    row_units,
    column_units,
    objective_unit,
)


def draw(family: str, count: int, dtype: str, seed: int | Sequence[int] = 0) -> list[Planted]:
    rng, problems = np.random.default_rng([*np.ravel(seed), *family.encode()]), []
    while len(problems) < count:
        if (problem := _plant(rng, FAMILIES[family])) is None:
            continue
        if rng.random() < INFEASIBLE:
            contradiction(rng, problem)
        # Together, the two span at most as many decades as one may.
        changes = [f for f in (weak_curvature, stiff_curvature) if rng.random() < CHANGED]
        for curvature in changes:
            curvature(rng, problem, CURVATURE_DECADES[dtype] / len(changes))
        loose_cones(rng, problem)
        rotated_cones(rng, problem, ROTATION_DECADES[dtype])
        for change in CHANGES:
            if rng.random() < CHANGED:
                change(rng, problem)
        problems.append(problem)
    return problems
