"""Choose among multipliers that are not unique.

Take a row whose variables are all held by the bounds that make it least, or by those that make it
most. Its multiplier and theirs can then grow together without limit, and the path lets them drift.
Moving back until a reduced cost vanishes is exact coordinate ascent on the dual. If the row's limit
lies on the other side, the row only repeats those bounds, and they take all of its multiplier.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.recovery import PrimalDual
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._settings import Settings


class _Ascent(NamedTuple):
    point: PrimalDual
    passes: Array
    again: Array
    moved: Array


def tightened(
    problem: Problem, point: PrimalDual, settings: Settings, wanted: Array | bool = True
) -> tuple[PrimalDual, Array]:
    """An optimum with the same x, and whether it differs. If so, it must be checked again.

    Where no row is of that kind, as in most problems, this costs two products with A.
    """
    rows = _Rows(problem, point, settings)

    def ascend(ascent: _Ascent) -> _Ascent:
        point, moved = rows.ascended(ascent.point, ascent.passes == 0)
        # The first pass stops at zero, which an equality's multiplier may have to cross.
        again = (moved | (ascent.passes == 0)) & (ascent.passes + 1 < settings.ascent_passes)
        return _Ascent(point, ascent.passes + 1, again, ascent.moved | moved)

    first = _Ascent(point, jnp.int32(0), wanted & rows.cornered.any(), jnp.bool(False))
    last = lax.while_loop(lambda ascent: ascent.again, ascend, first)
    return last.point, last.moved


class _Rows:
    """Which rows are at a corner of their variables' bounds. That depends on x, which stays."""

    def __init__(self, problem: Problem, point: PrimalDual, settings: Settings) -> None:
        self.problem, self.settings, self.gradient = problem, settings, problem.gradient(point.x)
        A, blocks, h, (x, y, _, z, active, _) = problem.A, problem.blocks, problem.h, point
        zero, share = jnp.zeros_like(x), settings.vanished_factor * settings.default_tol
        _, (upper, minus_lower) = blocks.split(h, jnp.inf)
        self.fixed = (upper == -minus_lower) | (zero > 0)
        touches = (h < INFINITY) & (h - blocks.signed(0, x) <= settings.exact_error * jnp.abs(h))
        holds = active | touches | (z > blocks.spread(0, share * jnp.abs(self.gradient)))
        # 1 for a variable at its lower bound, and −1 at its upper one.
        self.side = jnp.where(self.fixed, 0, zero - blocks.net(holds.astype(x.dtype))[1])

        lean, self.size = A @ self.side, abs(A) @ jnp.where(self.fixed, zero, 1)
        self.sign = jnp.sign(lean)  # That of the multiplier's way to infinity.
        meet = problem.b_ub == (-jnp.inf if problem.b_lb is None else problem.b_lb)
        self.is_equality = join(meet, jnp.ones_like(y, bool))
        lam = blocks.multipliers(y, z)
        binds = join(blocks.total(active)[0], jnp.ones_like(y, bool)) | self.is_equality
        binds |= jnp.abs(lam) * self.size > share * largest(jnp.abs(self.gradient))
        self.cornered = binds & (jnp.abs(lean) >= (1 - settings.rounding) * self.size)
        self.cornered &= (self.size > 0) | (lam != 0)

    def ascended(self, point: PrimalDual, first: Array) -> tuple[PrimalDual, Array]:
        lam = self.problem.blocks.multipliers(point.y, point.z)
        repeats = self._repeating(point.x, lam)
        step = self._steps(lam, first)
        new = jnp.where(repeats, 0, lam - self.sign * step)
        return self._with(point, new, new != lam), (new != lam).any()

    def _steps(self, lam: Array, first: Array) -> Array:
        """How far the rows can go together, before a reduced cost or a multiplier vanishes."""
        A, settings = self.problem.A, self.settings
        room = jnp.maximum(self.side * (self.gradient + A.T @ lam), 0)
        per_room = jnp.where(self.side == 0, 0, jnp.minimum(1 / room, settings.huge))
        # A row that has not drifted must not use up the room that its neighbour's drift has made.
        most = jnp.where(self.is_equality & ~first, jnp.inf, jnp.maximum(self.sign * lam, 0))
        alone = jnp.minimum(1 / abs(A).max_times(per_room), most)
        matters = alone * self.size > settings.vanished_share * (abs(A) @ jnp.abs(self.gradient))
        alone = jnp.where(self.cornered & matters, alone, 0)
        # Rows that share a variable share its room, in proportion to what each would take.
        overdrawn = A.support().max_times(per_room * (abs(A).T @ alone))
        return alone / jnp.maximum(overdrawn, 1)

    def _repeating(self, x: Array, lam: Array) -> Array:
        """The rows whose binding limit the bounds imply, within the rounding of the data."""
        problem, A, blocks = self.problem, self.problem.A, self.problem.blocks
        rows, bounds = blocks.split(problem.h)
        corner = jnp.where(self.side > 0, -bounds.lower, jnp.where(self.side < 0, bounds.upper, x))
        limit = join(jnp.where(lam[: blocks.rows] > 0, rows.upper, -rows.lower), problem.b_eq)
        excess = jnp.sign(lam) * (A @ corner - limit)
        implied = excess <= self.settings.weak_multiplier * (abs(A) @ jnp.abs(corner))
        opposed = ~self.is_equality & (self.sign * lam < 0)
        return self.cornered & implied & (opposed | (self.size == 0))

    def _with(self, point: PrimalDual, lam: Array, moved: Array) -> PrimalDual:
        """The bounds of the moved rows' variables take up their reduced costs."""
        A, blocks = self.problem.A, self.problem.blocks
        touched = abs(A).T @ moved.astype(lam.dtype) > 0
        takes = blocks.spread(True, self.fixed) | (blocks.signed(0, self.side) < 0)
        net = jnp.maximum(blocks.signed(lam, -self.gradient - A.T @ lam), 0)
        changed = blocks.spread(moved, touched)
        z = jnp.where(changed, jnp.where(takes, net, 0), point.z)
        # An inequality without a multiplier binds no derivative. The bounds hold x in its place.
        released = blocks.spread(moved & ~self.is_equality & (lam == 0), False)
        gains = blocks.spread(False, touched & ~self.fixed) & (z > point.z)
        active = (point.active | gains) & ~released
        return point._replace(y=lam[blocks.rows :], z=z, active=active)
