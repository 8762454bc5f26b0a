"""Choose among multipliers that are not unique.

A *forcing* row has all its variables at the bounds that make it least, or at those that make it
most. Its multiplier and theirs can grow together without limit, and the path lets them drift.
Moving back until a reduced cost vanishes is exact coordinate ascent on the dual. The variables of
such a row are as good as fixed, so further rows may be forcing in their other variables.

If the row's limit lies on the other side, the row only repeats those bounds. Then nothing stops its
multiplier short of zero, and the bounds take all of it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.recovery import PrimalDual
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings


class _Ascent(NamedTuple):
    point: PrimalDual
    forced: Array  # For each variable: whether it is fixed, or in a row that has moved.
    drift: Array  # For each row: its multiplier's way to infinity, or 0 if it is not forcing.
    # Whether an equality's multiplier may pass zero. That waits until nothing else moves, or a row
    # that has not drifted would use up the room that its neighbour's drift has made.
    crossing: Array
    passes_left: Array


def least_multipliers(
    problem: Problem, point: PrimalDual, tight: Array, settings: Settings, wanted: Array
) -> PrimalDual:
    """An optimum with the same x. Where no row is forcing, this costs two products with A.

    `tight` has the inequalities that may hold with s = 0. One too many costs only time.
    """
    face = _DualFace(problem, point, tight, settings)
    drift, drifted = face.first_drift()
    passes = jnp.where(wanted & drifted, jnp.int32(settings.chain_passes), 0)
    first = _Ascent(point, face.fixed, drift, jnp.bool(False), passes)
    return lax.while_loop(lambda ascent: ascent.passes_left > 0, face.ascend, first).point


def may_have_drifted(
    problem: Problem, point: PrimalDual, tight: Array, settings: Settings
) -> Array:
    """If not, `least_multipliers` would change nothing."""
    return _DualFace(problem, point, tight, settings).first_drift()[1]


class _DualFace:
    """The multipliers that go with one x."""

    def __init__(
        self, problem: Problem, point: PrimalDual, tight: Array, settings: Settings
    ) -> None:
        blocks, (x, y, _, z, *_) = problem.blocks, point
        self.problem, self.settings, self.x, self.z = problem, settings, x, z
        self.gradient, self.lam = problem.gradient(x), blocks.multipliers(y, z)
        _, (upper, minus_lower) = blocks.split(problem.h, jnp.inf)
        self.fixed = jnp.broadcast_to(upper == -minus_lower, x.shape)
        # 1 for a variable at its lower bound, and −1 at its upper one. Of both, z decides.
        self.side = jnp.where(self.fixed, 0, -jnp.sign(blocks.net(jnp.where(tight, 1 + z, 0))[1]))
        b_ub, b_lb = problem.row_limits
        meet, tight = b_ub == (-jnp.inf if b_lb is None else b_lb), blocks.with_cones(tight, False)
        self.is_equality = join(meet, jnp.ones_like(y, bool))
        self.binds = join(blocks.total(tight)[0] | meet, jnp.ones_like(y, bool))

    def forcing(self, forced: Array) -> tuple[Array, Array]:
        """Each row's drift, and the size of its entries, without the forced variables."""
        A, counts = self.problem.A, (~forced).astype(self.x.dtype)
        lean, size = A @ (counts * self.side), abs(A) @ counts
        at_corner = jnp.abs(lean) >= (1 - self.settings.rounding) * size
        # A cone's rows cannot move one by one, so none may pass for empty.
        drift = jnp.where(self.binds & at_corner, jnp.sign(lean), 0)
        return drift, self.problem.blocks.with_cones(size, 1)

    def first_drift(self) -> tuple[Array, Array]:
        """Each row's drift, and whether any multiplier can move."""
        drift, size = self.forcing(self.fixed)
        return drift, ((drift != 0) | (size == 0) & (self.lam != 0)).any()

    def ascend(self, ascent: _Ascent) -> _Ascent:
        """One pass, which moves all the rows at once."""
        point, forced, drift, crossing, passes_left = ascent
        lam, (found, size) = self.problem.blocks.multipliers(point.y, point.z), self.forcing(forced)
        drift = jnp.where(drift == 0, found, drift)
        # A row of forced variables alone has no drift of its own, and makes room for the others.
        needless = (drift == 0) & (size == 0)
        if self.problem.blocks.rows:
            needless |= ~self.is_equality & (drift * lam < 0) & self._is_implied(lam)
        way = jnp.where(needless, jnp.sign(lam), drift)
        crosses = crossing & self.is_equality & (drift != 0)
        farthest = jnp.where(crosses, jnp.inf, jnp.maximum(way * lam, 0))
        step = self._steps(lam, way, farthest)

        lam, moved = lam - way * step, step > 0
        touched = abs(self.problem.A).T @ step > 0
        point = self._with(point, lam, moved, touched)
        passes_left = jnp.where(crossing & ~moved.any(), 0, passes_left - 1)
        crossing |= ~moved.any()
        return _Ascent(point, forced | touched, drift, crossing, passes_left)

    def _steps(self, lam: Array, way: Array, farthest: Array) -> Array:
        """The ratio test: how far the rows can go together before a reduced cost vanishes."""
        A, settings = self.problem.A, self.settings
        room = jnp.maximum(self.side * self._reduced_costs(lam), 1 / settings.huge)
        per_room = self.side / room
        rate = jnp.where(way > 0, A.max_times(per_room), A.max_times(-per_room))
        alone = jnp.where(rate * farthest > 1, 1 / rate, farthest)
        # A step matters if it changes some reduced cost by more than its error.
        error = settings.vanished_share * jnp.abs(self.gradient) + 1 / settings.huge
        error += settings.exact_error * largest(self.z)
        matters = (alone == farthest) | (alone * abs(A).max_times(1 / error) > 1)
        alone = jnp.where(matters, alone, 0)
        # Rows that share a variable share its room, in proportion to what each would take.
        # That is the sum over the rows which lower its reduced cost.
        taken = (self.side * (abs(A).T @ alone) + A.T @ (way * alone)) / 2
        return alone / jnp.maximum(A.support().max_times(taken * per_room), 1)

    def _reduced_costs(self, lam: Array) -> Array:
        return self.gradient + self.problem.A.T @ lam

    def _is_implied(self, lam: Array) -> Array:
        """Whether each row's binding limit holds at the corner, within the rounding of the data."""
        problem, A, blocks, side = self.problem, self.problem.A, self.problem.blocks, self.side
        rows, bounds = blocks.split(problem.h)
        corner = jnp.where(side > 0, -bounds.lower, jnp.where(side < 0, bounds.upper, self.x))
        limit = join(jnp.where(lam[: blocks.rows] > 0, rows.upper, -rows.lower), problem.b_eq)
        excess = jnp.sign(lam) * (A @ corner - limit)
        return excess <= self.settings.weak_multiplier * (abs(A) @ jnp.abs(corner))

    def _with(self, point: PrimalDual, lam: Array, moved: Array, touched: Array) -> PrimalDual:
        """The bounds of the `touched` variables take up their reduced costs."""
        blocks = self.problem.blocks
        takes = blocks.spread(True, self.fixed) | (blocks.signed(0, self.side) < 0)
        net = jnp.maximum(blocks.signed(lam, -self._reduced_costs(lam)), 0)
        z = jnp.where(blocks.spread(moved, touched), jnp.where(takes, net, 0), point.z)
        # An inequality without a multiplier binds no derivative. The bounds hold x in its place.
        released = blocks.spread(moved & ~self.is_equality & (lam == 0), False)
        gains = blocks.spread(False, touched & ~self.fixed) & (z > point.z)
        active = (point.active | gains) & ~released
        return point._replace(y=lam[blocks.rows :], z=z, active=active)
