"""Decide whether a problem's constants allow a reduction that pays, once for each set of values."""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import scipy.sparse

from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sums import ABSENT
from jaxipm._presolve.reduction import Reduction, Removed, Tightest, all_limits
from jaxipm._presolve.search import Constants, Floats, Mask, Search
from jaxipm._problem.blocks import Blocks
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._settings import Settings

LIMITS = "b_ub", "b_lb", "b_eq", "lower", "upper"
CONSTRAINTS = "A_ub", "A_eq", *LIMITS


@dataclass(frozen=True)
class _Request:
    """It compares by a copy of the constants, so an array that is changed in place is a new one."""

    shapes: tuple[int, int, int]  # The rows of A_ub and of A_eq, and the variables.
    dtype: np.dtype
    smoothed: bool
    separable: bool  # A full P must stay whole, for its convexity to be judged.
    structure: Any
    contents: tuple[bytes, ...]
    constants: dict[str, Any] = field(compare=False)


def plan(problem: Problem, constants: frozenset[str]) -> Reduction | None:
    """`constants` names the fields whose values may be used."""
    shapes = problem.b_ub.shape[-1], problem.b_eq.shape[-1], problem.c.shape[-1]
    if not constants or sum(shapes) < Settings.presolve_from_size:
        return None
    # That a field is absent is known, whoever gave it.
    fields = {name: getattr(problem, name) for name in CONSTRAINTS}
    values = {name: value for name, value in fields.items() if name in constants or value is None}
    leaves, structure = jax.tree.flatten(values)
    contents = tuple(np.asarray(leaf).tobytes() for leaf in leaves)
    traits = problem.mu is not None, isinstance(problem.P, Diagonal | None)
    return _plan(_Request(shapes, problem.c.dtype, *traits, structure, contents, values))


@functools.lru_cache(maxsize=32)
def _plan(request: _Request) -> Reduction | None:
    constants = _constants(request)
    if not np.isfinite(constants.A.data).all() or (constants.h <= -INFINITY).any():
        return None  # The input is invalid.
    sizes = np.abs(constants.A.data)
    if Settings.floor_shares[0] * sizes.max(initial=0) > sizes.min(initial=np.inf):
        return None  # The check's floors then depend on which rows and variables are present.
    with np.errstate(invalid="ignore", over="ignore"):
        search = Search(constants)
        columns = ~search.zero | (not request.separable)
        columns[0] |= not columns.any()  # A problem needs a variable.
        return _reduction(search, columns) if _pays(search, columns) else None


def _constants(request: _Request) -> Constants:
    (*rows, n), values = request.shapes, jax.tree.map(_floats, request.constants)
    blocks = values.get("A_ub"), values.get("A_eq")
    A = scipy.sparse.vstack([_csr(block, (m, n)) for block, m in zip(blocks, rows, strict=True)])
    A.eliminate_zeros()
    known = np.repeat([block is not None for block in blocks], rows)
    h = all_limits(np, request.shapes, *(values.get(name, np.full(1, np.nan)) for name in LIMITS))
    h = np.where(h >= INFINITY, np.inf, h)
    narrow = request.dtype != np.float64
    return Constants(A.tocoo(), known, rows[0], h, request.smoothed, narrow)


def _floats(leaf: Any) -> Floats:
    return np.asarray(leaf, float)


def _csr(A: Any, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    if A is None:
        return scipy.sparse.csr_array(shape)
    if isinstance(A, Dense):
        return scipy.sparse.csr_array(A.blocks[0])
    return scipy.sparse.csr_array((A.values, (A.pattern.rows, A.pattern.columns)), shape)


def _pays(search: Search, columns: Mask) -> bool:
    m, n = search.A.shape
    left = (search.kept_rows.sum() + 1) * columns.sum() / ((m + 1) * n)
    # Without them, the solver would first have to find out which slacks are forced.
    forced = search.constants.smoothed and search.fixed[search.A.col[search.handing]].any()
    return bool(left <= Settings.presolve_share or forced)


def _reduction(search: Search, columns: Mask) -> Reduction:
    A, constants, (lower, upper) = search.A, search.constants, search.bounds
    unbounded = upper == np.inf
    if not constants.smoothed:
        unbounded |= search.upper_bounds_are_implied()
    inequalities = int(search.kept_rows[: constants.inequalities].sum())
    has_b_lb = (constants.h[A.shape[0] :][: constants.inequalities] != np.inf).any()
    has_bounds = (lower != -np.inf)[columns].any(), not unbounded[columns].all()
    count = int(columns.sum())
    below, above = (count * bool(side) for side in has_bounds)
    blocks = Blocks(inequalities, inequalities * bool(has_b_lb), below, above)
    slack, handing = search.slack(), search.handing
    return Reduction(
        rows=np.flatnonzero(search.kept_rows),
        columns=np.flatnonzero(columns),
        blocks=blocks,
        fixed_at=np.where(search.fixed, lower, np.nan),
        tightest=_tightest(search),
        removed=Removed(
            slack=slack,
            resting=slack & (constants.h < np.inf),
            round=search.round,
            pattern=Pattern(A.row[handing], A.col[handing], A.shape),
            entries=A.data[handing],
        ),
    )


def _tightest(search: Search) -> Tightest:
    (m, n), singletons = search.A.shape, search.singletons
    limits = np.full((1 + len(singletons), 2 * n), ABSENT)
    limits[0], sizes = 2 * m + np.arange(2 * n), np.ones(limits.shape)
    for turn, rows in enumerate(singletons, start=1):
        at = turn, rows.bounds - 2 * m
        limits[at], sizes[at] = rows.limits, rows.sizes
    return Tightest(limits, sizes)
