"""Families of LPs with the data that networks and modellers produce, each with a planted status.

A status must survive rounding to float32. So a feasible member has a planted point, a bounded one
has finite bounds or strictly feasible duals, and Farkas proofs and rays hold with a margin.

Families share three shapes, since each shape is compiled anew:

| variables | inequalities | equalities | families |
|--:|--:|--:|---|
| 64 | 32 | 16 | softmax, mixed_units, big_m, forced, closed_loop |
| 48 | 80 | 0 | regression, split_equalities |
| 12 | 96 | 0 | nearly_parallel, polynomial |
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.support.peers.highs import Highs

OPTIMAL, INFEASIBLE, UNBOUNDED = 0, 2, 3
ARGUMENTS = "c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"
# Rows of `_general` that no proof uses, so that a family may replace them.
SPARE = range(4, 12)
# Above this share of redrawn members, a family is no longer what its description says.
MOST_REDRAWN = 0.1


@dataclass
class Member:
    """One LP. `point` is feasible if any point is, and `ray` is non-zero only if unbounded."""

    status: int
    point: np.ndarray
    c: np.ndarray
    A_ub: np.ndarray
    b_ub: np.ndarray
    A_eq: np.ndarray
    b_eq: np.ndarray
    bounds: np.ndarray
    ray: np.ndarray = field(default_factory=lambda: np.zeros(0))


class Batch(NamedTuple):
    """`linprog`'s arguments, and the right answers. A value is NaN unless its status is 0."""

    problems: dict[str, np.ndarray]
    status: np.ndarray
    value: np.ndarray
    # The optimum once the data are rounded to float32.
    rounded_value: np.ndarray
    redrawn: int


def _status(rng: Generator, *, unbounded: bool = True) -> int:
    draw = rng.random()
    return INFEASIBLE if draw < 0.2 else UNBOUNDED if unbounded and draw < 0.4 else OPTIMAL


def _some(rng: Generator) -> list[bool]:
    """Three flags, not all false."""
    bits = rng.integers(1, 8)
    return [bool(bits & bit) for bit in (1, 2, 4)]


def _decades(rng: Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return 10 ** rng.uniform(low, high, size)


def _sparse(rng: Generator, rows: int, columns: int) -> np.ndarray:
    shape = rows, columns
    return rng.uniform(0.5, 5, shape) * rng.choice([-1, 0, 1], shape, p=[0.15, 0.7, 0.15])


def _box(lower: np.ndarray | float, upper: np.ndarray) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(lower, upper)).astype(float)


def _general(rng: Generator, n: int = 64, inequalities: int = 32, equalities: int = 16) -> Member:
    """A well-scaled LP in x ≥ 0, for the families to spoil."""
    status, A, E = _status(rng), _sparse(rng, inequalities, n), _sparse(rng, equalities, n)
    x, ray = rng.uniform(0.5, 4, n) * (rng.random(n) < 0.7), np.zeros(n)
    y = rng.random(inequalities) * (rng.random(inequalities) < 0.5)
    y[SPARE] = 0
    c = rng.uniform(0.5, 5, n) - y @ A + rng.normal(0, 0.5, equalities) @ E
    if status == UNBOUNDED:
        if rng.random() < 0.5:
            j = rng.integers(n)
            ray[j], A[:, j], E[:, j] = 1, -np.abs(A[:, j]), 0
        else:
            # The ray has more columns than there are equalities, so rounding only tilts it.
            support = rng.permutation(n)[: 2 * equalities]
            ray[support] = rng.uniform(0.5, 2, len(support))
            own = support[:equalities]
            E[np.arange(equalities), own] -= E @ ray / ray[own]
            excess = np.maximum(A @ ray + 0.02 * np.abs(A) @ ray, 0)
            pivots = rng.choice(support, inequalities)
            A[np.arange(inequalities), pivots] -= excess / ray[pivots]
        c -= (c @ ray + rng.uniform(0.05, 0.5) * (np.abs(c) + 1) @ ray) * ray / (ray @ ray)
    b = A @ x + rng.uniform(0.1, 2, inequalities)
    if status == INFEASIBLE:
        # With these weights the first four rows add up to (positive entries)ᵀx ≤ a negative number.
        weights, margin = rng.uniform(0.5, 2, 3), _decades(rng, -2, -1)
        terms = weights @ np.abs(A[:3])
        A[3], b[3] = margin * terms - weights @ A[:3], -weights @ b[:3] - margin * terms @ (x + 1)
    upper = np.where((rng.random(n) < 0.3) & (ray == 0), x + rng.uniform(0.5, 5, n), np.inf)
    return Member(status, x, c, A, b, E, E @ x, _box(0, upper), ray)


def _inequalities(
    status: int, point: np.ndarray, c: np.ndarray, A: np.ndarray, b: np.ndarray, bounds: np.ndarray
) -> Member:
    return Member(status, point, c, A, b, A[:0], b[:0], bounds)


def _softmax(rng: Generator, size: int, *, sharp: bool) -> np.ndarray:
    """If sharp, its least entry is between 1e-6 and 1e-40 of its largest."""
    bump = -((np.linspace(0, 1, size) - rng.random()) ** 2)
    logits = rng.normal(size=size) if rng.random() < 0.5 else bump
    decades = rng.uniform(6, 40) if sharp else 1
    weights = 10 ** (decades * (logits - logits.max()) / np.ptp(logits))
    return weights / weights.sum()


_MARGINALS = np.vstack([np.kron(np.eye(8), np.ones(8)), np.kron(np.ones(8), np.eye(8))])


def softmax(rng: Generator) -> Member:
    """8×8 transport with shared capacities, and a softmax's tails in b, c or the bounds."""
    status = _status(rng, unbounded=False)
    in_b, in_c, in_bounds = _some(rng)
    plan = np.outer(_softmax(rng, 8, sharp=in_b), _softmax(rng, 8, sharp=in_b)).ravel()
    upper = np.full(64, np.inf)
    if in_bounds:
        plan = _softmax(rng, 64, sharp=True)
        upper = plan * rng.uniform(1.5, 10, 64)
    c = rng.choice([-10, 10]) * _softmax(rng, 64, sharp=True) if in_c else rng.uniform(0.1, 2, 64)
    A, marginals = 1.0 * (rng.random((32, 64)) < 0.1), _MARGINALS @ plan
    b = A @ plan * rng.uniform(1.1, 3, 32) + (0 if in_b else 0.01)
    if status == INFEASIBLE and rng.random() < 0.5:
        marginals[8:] *= 1 + _decades(rng, -2, -0.5)
    elif status == INFEASIBLE:
        heaviest = marginals.argmax()
        A[0], b[0] = _MARGINALS[heaviest], marginals[heaviest] * rng.uniform(0.5, 0.95)
    return Member(status, plan, c, A, b, _MARGINALS, marginals, _box(0, upper))


def mixed_units(rng: Generator) -> Member:
    """Each row and each variable has its own unit, from 1e-3 to 1e3."""
    lp, spread = _general(rng), rng.uniform(1, 3)
    ub, eq, unit = (_decades(rng, -spread, spread, size) for size in (32, 16, 64))
    return Member(
        lp.status,
        lp.point / unit,
        lp.c * unit * _decades(rng, -2, 3),
        ub[:, None] * lp.A_ub * unit,
        ub * lp.b_ub,
        eq[:, None] * lp.A_eq * unit,
        eq * lp.b_eq,
        lp.bounds / unit[:, None],
    )


def big_m(rng: Generator) -> Member:
    """M from 1e3 to 1e8: in rows x ≤ M y, or as a penalty and as limits that mean "none"."""
    M = 10.0 ** rng.integers(3, 9)
    if rng.random() < 0.5:
        return _facilities(rng, M)
    lp = _general(rng)
    idle = rng.permutation(np.flatnonzero(lp.ray == 0))
    penalty, bounds, rows = _some(rng)
    if penalty:
        lp.c[idle[lp.point[idle].argmin()]] = M
    if bounds:
        lp.bounds[idle[: rng.choice([1, 64])], 1] = M
    if rows:
        lp.b_ub[SPARE[: rng.integers(1, 4)]] = M
    return lp


def _facilities(rng: Generator, M: float) -> Member:
    """A node of branch and bound: 16 customers, each with 3 of 16 sites, some open or shut."""
    status, demand = _status(rng, unbounded=False), rng.uniform(5, 50, 16)
    sites = rng.random((16, 16)).argsort(axis=1)[:, :3].ravel()
    served = 1.0 * (sites == np.arange(16)[:, None])
    flow = np.kron(demand, [1, 0, 0])
    load = served @ flow
    capacity = load * rng.uniform(1.05, 1.5, 16) + rng.uniform(0, 20, 16)
    if status == INFEASIBLE:
        capacity *= rng.uniform(0.7, 0.97) * demand.sum() / capacity.sum()
    A = np.block([[served, -M * np.eye(16)], [served, np.zeros((16, 16))]])
    E = np.hstack([np.kron(np.eye(16), np.ones(3)), np.zeros((16, 16))])
    branched = rng.random(16) < 0.3
    lower = np.r_[np.zeros(48), branched & (load > 0)]
    upper = np.r_[np.full(48, np.inf), ~branched | (load > 0)]
    c = np.r_[rng.uniform(1, 10, 48), rng.uniform(100, 1000, 16)]
    b, point = np.r_[np.zeros(16), capacity], np.r_[flow, load > 0]
    return Member(status, point, c, A, b, E, demand, _box(lower, upper))


def forced(rng: Generator) -> Member:
    """No interior: empty budgets, quotas that take all capacity, and fixed variables."""
    lp = _general(rng)
    idle = rng.permutation(np.flatnonzero(lp.ray == 0))
    for i, group in zip(SPARE[: rng.integers(2, 8)], idle[:21].reshape(7, 3), strict=False):
        lp.A_ub[i] = 0
        if rng.random() < 0.5:
            lp.A_ub[i, group], lp.bounds[group, 0] = rng.uniform(0.5, 5, 3), lp.point[group]
        else:
            lp.A_ub[i, group], lp.bounds[group, 1] = -rng.uniform(0.5, 5, 3), lp.point[group]
        lp.b_ub[i] = lp.A_ub[i] @ lp.point
    unused = idle[lp.point[idle] == 0][:6]
    lp.A_ub[SPARE[-1]], lp.b_ub[SPARE[-1]] = np.isin(np.arange(64), unused), 0
    fixed = idle[21 : 21 + rng.integers(4)]
    lp.bounds[fixed] = lp.point[fixed, None]
    return lp


def nearly_parallel(rng: Generator) -> Member:
    """Cutting planes of a ball in free variables: 24 bundles of 4, at angles of 1e-8 to 1e-2."""
    status, normals, centre = _status(rng), rng.normal(size=(24, 12)), rng.normal(0, 3, 12)
    # Positive weights on normals that span the space make proofs that rounding cannot break.
    c, radius = -rng.uniform(0.1, 1, 24) @ normals, np.full(24, rng.uniform(0.5, 2))
    if status == UNBOUNDED:
        ray = -c / np.linalg.norm(c)
        normals -= np.outer(normals @ ray + rng.uniform(0.05, 1, 24), ray)
    elif status == INFEASIBLE:
        weights = rng.uniform(0.3, 1, 23)
        normals[-1] = -weights @ normals[:-1]
        lengths = np.linalg.norm(normals, axis=1)
        radius[-1] *= -rng.uniform(1.05, 1.5) * (weights @ lengths[:-1]) / lengths[-1]
    elif rng.random() < 0.5:
        # Two bundles face each other across a thin slab.
        normals[1], radius[:2] = -normals[0], _decades(rng, -3, -1)
        c = -rng.uniform(0.1, 1, 24) @ normals
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    tilts = _decades(rng, -8, -2, 24)[:, None, None] * rng.normal(0, 12**-0.5, (24, 4, 12))
    tilts[:, 0] = 0
    A = (normals[:, None] + tilts).reshape(96, 12)
    b = A @ centre + radius.repeat(4) * np.linalg.norm(A, axis=1)
    return _inequalities(status, centre, c, A, b, _box(-np.inf, np.full(12, np.inf)))


def _fit(rng: Generator, status: int, X: np.ndarray, y: np.ndarray, errors: np.ndarray) -> Member:
    """Minimise Σt with |Xβ − y| ≤ errors t. Empty columns of X have coefficients fixed at 0."""
    used, count = X.any(axis=0), errors.shape[1]
    free, most = np.where(used, np.inf, 0), np.inf
    if status == INFEASIBLE:
        # The residual r of least squares proves that every fit errs by rᵀr / ‖r‖₁ somewhere.
        basis = np.linalg.qr(X[:, used])[0]
        r = y - basis @ (basis.T @ y)
        most = rng.uniform(0.3, 0.7) * (r @ r) / np.abs(r).sum()
    return _inequalities(
        status,
        np.r_[np.zeros(len(used)), np.full(count, np.abs(y).max())],
        np.r_[np.zeros(len(used)), np.ones(count)],
        np.block([[X, -errors], [-X, -errors]]),
        np.r_[y, -y],
        _box(np.r_[-free, np.zeros(count)], np.r_[free, np.full(count, most)]),
    )


def regression(rng: Generator) -> Member:
    """An L1 or Chebyshev fit of 40 samples, with features as recorded. Some cap the error."""
    status = _status(rng, unbounded=False)
    features = np.column_stack(
        [
            rng.integers(1950, 2025, 40),  # year
            rng.lognormal(11, 0.5, 40).round(-2),  # income
            rng.lognormal(13, 1.5, 40).round(),  # population
            rng.uniform(30, 300, 40).round(1),  # area
            rng.uniform(0.001, 0.08, 40),  # interest rate
            rng.integers(1, 8, 40),  # rooms
            rng.permutation(40) < rng.integers(5, 35),  # a yes or no
        ]
    )
    signal = (features - features.mean(axis=0)) / features.std(axis=0) @ rng.normal(0, 0.4, 7)
    y = _decades(rng, 0, 6) * (4 + signal + rng.uniform(0.2, 1) * rng.standard_t(3, 40))
    errors = np.eye(40) if rng.random() < 0.5 else np.eye(40)[np.zeros(40, int)]
    return _fit(rng, status, np.column_stack([np.ones(40), features]), y, errors)


def polynomial(rng: Generator) -> Member:
    """A Chebyshev fit of 48 samples by monomials, of degree up to 10. Some cap the error."""
    status, centred = _status(rng, unbounded=False), rng.random() < 0.5
    # Monomials are far worse conditioned on one side of zero. Beyond these degrees, a change of
    # 1e-5 in the entries could alter the best fit, or meet a cap.
    degree = rng.integers(3, (5 if status == INFEASIBLE else 11 if centred else 8))
    t = np.linspace(0, 1, 48) if rng.random() < 0.5 else np.sort(rng.random(48))
    curves = np.sin(rng.uniform(2, 9) * t), np.exp(t), np.abs(t - 0.4), 1 / (1 + 25 * t**2)
    noise = _decades(rng, -1.3 if status == INFEASIBLE else -5, -1)
    y = curves[rng.integers(4)] + noise * rng.normal(size=48)
    abscissae = (2 * t - 1 if centred else t) * rng.choice([1, 10])
    X = np.vander(abscissae, 11, increasing=True) * (np.arange(11) <= degree)
    return _fit(rng, status, X, y, np.ones((48, 1)))


def split_equalities(rng: Generator) -> Member:
    """16 equalities, each written as two opposite inequalities, shuffled among 48 others."""
    lp, order = _general(rng, 48, 48, 16), rng.permutation(80)
    A, b = np.vstack([lp.A_ub, lp.A_eq, -lp.A_eq]), np.r_[lp.b_ub, lp.b_eq, -lp.b_eq]
    return _inequalities(lp.status, lp.point, lp.c, A[order], b[order], lp.bounds)


def closed_loop(rng: Generator) -> Member:
    """16 hours of a battery, which the last solve left almost empty or almost full.

    The variables are the charge, the discharge, the stored energy and the purchase of each hour.
    It serves a load, or else only trades, and then the leftover is all that is non-zero in b.
    """
    status, hours = _status(rng), np.arange(16) + rng.integers(24)
    capacity, power, efficiency = rng.choice([3.5, 10, 13.5]), rng.choice([1, 3, 5]), 0.95
    # An answer may also overstep its bound, by rounding.
    leftover = _decades(rng, -30, -6) if rng.random() < 0.8 else -_decades(rng, -20, -13)
    initial = leftover if rng.random() < 0.8 else capacity - leftover
    prices = np.maximum(50 + 25 * np.sin(hours * np.pi / 12) + 12 * rng.normal(size=16), 1)
    trades = rng.random() < 0.6
    load = rng.uniform(0.2, 2, 16) * (rng.random(16) < 0.8) * (not trades)
    supply = np.full(16, rng.choice([2.5, 10, np.inf]))
    outage = rng.choice([0, 0, 1, 3])
    load[:outage] = supply[:outage] = 0
    hour = rng.integers(outage, 16)
    if status == UNBOUNDED:
        prices[hour], supply[hour] = -rng.uniform(1, 20), np.inf
    elif status == INFEASIBLE:
        # The grid is weak until this hour, whose load is more than the battery can have saved.
        supply[outage : hour + 1] = load[outage : hour + 1] + 0.1
        saved = initial + 0.1 * (hour - outage)
        load[hour] = (supply[hour] + min(saved, power)) * rng.uniform(1.05, 1.5)
    one, before, zero, each = np.eye(16), np.eye(16, k=-1), np.zeros((16, 16)), np.ones(16)
    sales = np.minimum(supply, power) * trades
    return Member(
        status,
        np.r_[0 * each, 0 * each, np.clip(initial, 0, capacity) * each, load],
        np.r_[0 * each, rng.choice([0, 2]) * each, 0 * each, prices],
        np.block([[one, -one, zero, -one], [zero, one / efficiency, -before, zero]]),
        np.r_[-load, initial * one[0]],
        np.hstack([-efficiency * one, one / efficiency, one - before, zero]),
        initial * one[0],
        _box(np.r_[np.zeros(48), -sales], np.r_[np.full(32, power), capacity * each, supply]),
    )


FAMILIES: dict[str, Callable[[Generator], Member]] = {
    family.__name__: family
    for family in (
        softmax,
        mixed_units,
        big_m,
        forced,
        closed_loop,
        regression,
        split_equalities,
        nearly_parallel,
        polynomial,
    )
}


def _values(highs: Highs, lp: Member) -> tuple[float, float] | None:
    """The optima of the data and of their rounding, if HiGHS finds the planted status for both."""
    A, upper = np.vstack([lp.A_ub, lp.A_eq]), np.r_[lp.b_ub, lp.b_eq]
    lower = np.r_[np.full(len(lp.b_ub), -np.inf), lp.b_eq]
    data = lp.c, A, lower, upper, *lp.bounds.T
    status, value = highs.reference(*data)
    if status != lp.status:
        return None
    c, A, lower, upper, *bounds = (part.astype(np.float32).astype(float) for part in data)
    status, rounded = highs.reference(c, A, lower, upper, *bounds, start=highs.getBasis())
    if status != lp.status != INFEASIBLE:
        # Without an interior, rounding leaves the rows inconsistent by about this much.
        slack = 2 * np.finfo(np.float32).eps * (np.abs(A) @ np.abs(lp.point))
        status, rounded = highs.reference(c, A, lower - slack, upper + slack, *bounds)
    return (value, rounded) if status == lp.status else None


def draw(family: str, count: int, seed: int | Sequence[int] = 0) -> Batch:
    """A batch in float64. A member is redrawn unless HiGHS confirms its planted status."""
    rng, highs = np.random.default_rng([*np.ravel(seed), *family.encode()]), Highs()
    members, values, redrawn = [], [], 0
    while len(members) < count:
        member = FAMILIES[family](rng)
        if found := _values(highs, member):
            members.append(member)
            values.append(found)
        elif (redrawn := redrawn + 1) > 10 + MOST_REDRAWN * count:
            raise RuntimeError(f"HiGHS disputes {redrawn} members of {family}")
    problems = {name: np.stack([getattr(lp, name) for lp in members]) for name in ARGUMENTS}
    if not problems["b_eq"].size:
        del problems["A_eq"], problems["b_eq"]
    return Batch(problems, np.array([lp.status for lp in members]), *np.array(values).T, redrawn)
