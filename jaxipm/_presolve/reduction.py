"""From a batch as posed to the reduced one, and back. It is all gathers along the last axes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Integers, Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.sums import ABSENT, take_distinct
from jaxipm._presolve.postsolve import Trail
from jaxipm._presolve.search import Floats, Mask
from jaxipm._problem.blocks import Blocks
from jaxipm._problem.data import INFINITY, Problem, WarmStart


class Tightest(NamedTuple):
    """Each column has a bound, and then the rows' limits that compete with it, or `ABSENT`."""

    limits: Integers
    sizes: Floats  # Of those rows' one entry.


class Removed(NamedTuple):
    """What `Search` found, as far as the multipliers need it."""

    slack: Mask
    resting: Mask  # Slack, and finite.
    round: Integers
    pattern: Pattern  # Of the entries that handed a limit on.
    entries: Floats


@dataclass(frozen=True, eq=False)
class Reduction:
    """It compares by value, so it can key `jit`'s cache."""

    rows: Integers  # Those that stay.
    columns: Integers  # The others are fixed at zero, so no term of a row or the objective goes.
    blocks: Blocks  # Of the reduced problem.
    fixed_at: Floats  # For each variable as posed. NaN if it is not fixed.
    tightest: Tightest
    removed: Removed

    @property
    def rounds(self) -> int:
        return int(self.removed.round.max(initial=0))

    @property
    def changes_bounds(self) -> bool:
        return len(self.tightest.limits) > 1 or not np.isnan(self.fixed_at[self.columns]).all()

    def reduced(self, problem: Problem) -> Problem:
        (above, below), columns = self._rows_of(problem), self.columns
        lower, upper = self._bounds(problem)
        P, weights, b_lb = problem.P, problem.weights, problem.b_lb
        if weights is not None:
            # They are the standard form's, where an upper bound belongs to a fixed variable.
            weights = weights[..., np.tile(columns, 1 + (upper is not None))]
        return Problem(
            c=problem.c[..., columns],
            A_ub=_part(problem.A_ub, above, columns),
            b_ub=problem.b_ub[..., above],
            A_eq=_part(problem.A_eq, below, columns),
            b_eq=problem.b_eq[..., below],
            lower=lower,
            upper=upper,
            mu=problem.mu,
            weights=weights,
            P=Diagonal(P.values[..., columns]) if isinstance(P, Diagonal) else P,
            b_lb=b_lb[..., above] if b_lb is not None and self.blocks.lower_rows else None,
            warm_start=problem.warm_start and self._warm_start(problem, problem.warm_start),
        )

    def spread_x(self, x: Array) -> Array:
        return _spread(x, self.columns, len(self.fixed_at))

    def spread_multipliers(self, y: Array, z: Array) -> Array:
        """One for each limit as posed. Those of what was removed are zero."""
        (m, n), rows, columns = self.removed.pattern.shape, self.rows, self.columns
        kept = np.concatenate([rows, m + rows, 2 * m + columns, 2 * m + n + columns])
        places = np.append(_places(self.blocks[:4], len(rows), len(columns)), self._equalities)
        return _spread(jnp.concatenate([z, y], axis=-1), kept[places], 2 * (m + n))

    def trail(self, problem: Problem) -> Trail:
        """For a batch whose leaves all have as many batch axes, as the trail's then have."""
        slack, resting, rounds, pattern, entries = self.removed
        lead = (None,) * (problem.c.ndim - 1)
        return Trail(
            may_bind=self._is_tightest(problem) & ~slack[lead],
            resting=jnp.asarray(resting[self._pairs_of(problem)][lead]),
            fixed=jnp.asarray(~np.isnan(self.fixed_at)[lead]),
            round=jnp.asarray(np.pad(rounds, (0, 2 * pattern.shape[1]))[lead]),
            handing=Sparse(jnp.asarray(entries[lead], problem.c.dtype), pattern),
        )

    def barrier(self, problem: Problem, s: Array) -> Array:
        """From the slacks of a reduced centre, which inequalities as posed are not forced."""
        none = _zeros(s) + jnp.zeros(len(self._equalities), s.dtype)
        slack = self.spread_multipliers(none, s)[..., self._stands_for] > 0
        slack = slack & self._is_tightest(problem) | self.removed.resting
        return slack[..., self._pairs_of(problem)]

    def _bounds(self, problem: Problem) -> tuple[Array | None, Array | None]:
        if not self.changes_bounds:
            return self._of_kept_bounds(problem.lower, problem.upper)
        candidates = self._candidates(problem, *_limits(problem))
        # Unlike `min`, this gives the whole derivative to the first of equal limits.
        chosen = jnp.take_along_axis(candidates, candidates.argmin(-2, keepdims=True), -2)
        minus_lower, upper = jnp.split(chosen[..., 0, :], 2, axis=-1)
        value = self.fixed_at.astype(upper.dtype)
        bounds = (jnp.where(np.isnan(value), bound, value) for bound in (-minus_lower, upper))
        return self._of_kept_bounds(*bounds)

    def _candidates(self, problem: Problem, *limits: Array | None) -> Array:
        """The bounds that `tightest` chooses from, for these values of `all_limits`."""
        h = take_distinct(all_limits(jnp, _shapes(problem), *limits), self.tightest.limits)
        present = (self.tightest.limits != ABSENT) & (h < INFINITY)
        return jnp.where(present, h / self.tightest.sizes.astype(h.dtype), jnp.inf)

    def _is_tightest(self, problem: Problem) -> Array:
        """For each limit. Of equal ones, a bound goes before a row."""
        limits, own = self.tightest.limits, np.arange(len(self._stands_for))
        if len(limits) == 1:
            return jnp.ones(len(own), bool)
        turns = np.full(len(own), ABSENT)
        turns[limits[limits != ABSENT]] = np.nonzero(limits != ABSENT)[0]
        bounds = np.maximum(self._stands_for - limits[0, 0], 0)
        tightest = self._candidates(problem, *_limits(problem)).argmin(axis=-2)
        return (turns == ABSENT) | (tightest[..., bounds] == turns)

    def _warm_start(self, problem: Problem, start: WarmStart) -> WarmStart:
        """A bound gets the multipliers of all the limits it stands for, and their least slack."""
        status, x, ineqlin, eqlin, lower, upper, slack, above_lower, below_upper, con, _ = start
        (above, below), (limits, sizes) = self._rows_of(problem), self.tightest
        sizes, zero = sizes.astype(x.dtype), jnp.zeros_like(x)

        marginals = ineqlin, ineqlin, eqlin, *(zero if z is None else z for z in (lower, upper))
        z = take_distinct(-all_limits(jnp, _shapes(problem), *marginals), limits)
        lower, upper = jnp.split((jnp.maximum(z, 0) * sizes).sum(axis=-2), 2, axis=-1)

        # These are the limits as seen from x. Only its marginal tells whether a lower one binds.
        b_lb = jnp.where(ineqlin > 0, jnp.zeros_like(ineqlin), -jnp.inf)
        bounds = None if above_lower is None else -above_lower, below_upper
        s = self._candidates(problem, slack, b_lb, con, *bounds).min(axis=-2)
        s = jnp.where(np.tile(np.isnan(self.fixed_at), 2), s, 0)
        return WarmStart(
            status,
            x[..., self.columns],
            ineqlin[..., above],
            eqlin[..., below],
            *self._of_kept_bounds(lower, -upper),
            slack[..., above],
            *self._of_kept_bounds(*jnp.split(s, 2, axis=-1)),
            con[..., below],
        )

    def _of_kept_bounds(self, lower: Any, upper: Any) -> tuple[Array | None, Array | None]:
        return (
            lower[..., self.columns] if self.blocks.lower else None,
            upper[..., self.columns] if self.blocks.upper else None,
        )

    def _rows_of(self, problem: Problem) -> tuple[Integers, Integers]:
        """Those that stay, of A_ub and of A_eq."""
        above, below = np.split(self.rows, [self.blocks.rows])
        return above, below - problem.b_ub.shape[-1]

    def _pairs_of(self, problem: Problem) -> Integers:
        limits = problem.b_ub, problem.b_lb, problem.lower, problem.upper
        sizes = [0 if limit is None else limit.shape[-1] for limit in limits]
        return _places(sizes, *self.removed.pattern.shape)

    @property
    def _equalities(self) -> Integers:
        return np.arange(self.blocks.rows, len(self.rows))

    @cached_property
    def _stands_for(self) -> Integers:
        """For each limit, the bound that it has become, or else itself."""
        limits, own = self.tightest.limits, np.arange(len(self.removed.slack))
        own[limits[limits != ABSENT]] = limits[0, np.nonzero(limits != ABSENT)[1]]
        return own

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        *masks, pattern, entries = self.removed
        arrays: list[Any] = [
            self.rows,
            self.columns,
            self.fixed_at,
            *self.tightest,
            *masks,
            entries,
        ]
        return self.blocks, pattern, *(hashlib.sha256(array.tobytes()).digest() for array in arrays)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reduction) and self._key == other._key


def all_limits(xp: Any, shapes: tuple[int, int, int], *limits: Any) -> Any:
    """h, in NumPy or in JAX, from `b_ub`, `b_lb`, `b_eq`, `lower` and `upper`."""
    (b_ub, b_lb, b_eq, lower, upper), (above, below, n) = limits, shapes
    zeros = sum(_zeros(limit) for limit in limits if limit is not None)

    def block(limit: Any, sign: int, size: int) -> Any:
        return zeros + xp.zeros(size, b_ub.dtype) + (np.inf if limit is None else sign * limit)

    signed = (b_ub, 1), (b_eq, 1), (b_lb, -1), (b_eq, -1), (lower, -1), (upper, 1)
    sizes = above, below, above, below, n, n
    return xp.concatenate([block(*b, size) for b, size in zip(signed, sizes, strict=True)], -1)


def _zeros(vectors: Any) -> Any:
    """One for each vector. Unlike a new array, they keep the batch's sharding."""
    return vectors[..., :0].sum(axis=-1, keepdims=True)


def _limits(problem: Problem) -> tuple[Array | None, ...]:
    return problem.b_ub, problem.b_lb, problem.b_eq, problem.lower, problem.upper


def _shapes(problem: Problem) -> tuple[int, int, int]:
    return problem.b_ub.shape[-1], problem.b_eq.shape[-1], problem.c.shape[-1]


def _places(sizes: Sequence[int], m: int, n: int) -> Integers:
    """Of a problem's inequalities among all the limits."""
    starts = 0, m, 2 * m, 2 * m + n
    return np.concatenate([at + np.arange(size) for at, size in zip(starts, sizes, strict=True)])


def _spread(values: Array, places: Integers, size: int) -> Array:
    """Zeros, with the values at these places."""
    if len(places) == 0:
        return _zeros(values) + jnp.zeros(size, values.dtype)
    return take_distinct(values, _numbers(places, size))


def _numbers(members: Integers, size: int) -> Integers:
    """For each index, its place among the members, or `ABSENT`."""
    numbers = np.full(size, ABSENT)
    numbers[members] = np.arange(len(members))
    return numbers


def _part(A: Any, rows: Integers, columns: Integers) -> Dense | Sparse:
    if isinstance(A, Dense):
        return Dense((A.blocks[0][..., rows, :][..., columns],))
    row = _numbers(rows, A.shape[0])[A.pattern.rows]
    column = _numbers(columns, A.shape[1])[A.pattern.columns]
    kept = np.flatnonzero((row != ABSENT) & (column != ABSENT))
    return Sparse(A.values[..., kept], Pattern(row[kept], column[kept], (len(rows), len(columns))))
