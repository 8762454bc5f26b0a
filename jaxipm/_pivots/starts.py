"""Read a basis off an earlier solution. It need be no vertex, nor of the same problem."""

import copy
import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.recovery import PrimalDual
from jaxipm._linalg.vectors import join, largest, share_of
from jaxipm._pivots.bounded import Bounded, Point, joined
from jaxipm._problem.data import INFINITY, WarmStart


class Start(NamedTuple):
    """It takes nothing from this problem's vectors, so a batch that shares it shares its basis."""

    point: Point
    inside: Array  # Whether each variable was further from its limits than its d from zero.
    # For a basis: 1 if it was inside, 2 if it was at a limit but could enter for free, and else 0.
    priorities: Array

    def moved(self, form: Bounded) -> Point:
        """The variables that were held at a limit are at its new place."""
        v, d = self.point
        limit = jnp.where(d > 0, form.lower, form.upper)
        held = ~self.inside & (d != 0) & jnp.isfinite(limit)
        v = jnp.where(held, limit, jnp.clip(v, form.lower, form.upper))
        return Point(v, jnp.where(held, d, 0))

    def kept(self, form: Bounded) -> Point:
        """The same point. A fixed variable's d may be anything, so it takes up any change."""
        d = jnp.where(form.lower == form.upper, form.reduced_costs(self.point), self.point.d)
        return self.point._replace(d=d)

    def distance(self, form: Bounded) -> Array:
        """From solving this problem: what must change in v or in d, as a share of their sums."""
        v, (of_x, _) = self.point.v, form.split(self.point.d)
        changes = self.moved(form).v - v, form.reduced_costs(self.point) - self.kept(form).d
        forces = form.c + form.P @ form.split(v)[0]
        sizes = jnp.abs(v).sum(), jnp.maximum(jnp.abs(forces), jnp.abs(of_x)).sum()
        primal, dual = (jnp.abs(change).sum() for change in changes)
        return jnp.maximum(share_of(primal, sizes[0]), share_of(dual, sizes[1]))

    def pushes(self, form: Bounded) -> Array:
        """About how many variables a basis lacks, or has no room for."""
        m, unpriced = form.A.shape[0], self.inside | (self.point.d == 0) & ~form.is_equality
        return jnp.maximum(m - unpriced.sum(), self.inside.sum() - m)


def from_result(form: Bounded, start: WarmStart) -> Start:
    """A result has no distance to a row's lower limit, so there its marginal decides alone."""
    of_bounds = sum((z for z in (start.lower, start.upper) if z is not None), 0 * start.x)
    of_rows = jnp.where(start.ineqlin > 0, jnp.inf, start.slack)
    gaps = [gap for gap in (start.lower_residual, start.upper_residual) if gap is not None]
    nearest = functools.reduce(jnp.minimum, gaps, jnp.full_like(start.x, jnp.inf))
    room = joined(nearest, join(of_rows, jnp.zeros_like(start.eqlin)))
    return _start(form, start.x, joined(of_bounds, join(start.ineqlin, start.eqlin)), room)


def earlier_form(form: Bounded, start: Start, given: WarmStart) -> Bounded:
    """The LP that the start solves, with this matrix. A row's lower limit is known if it binds."""
    (v, d), none = start.point, jnp.full_like(given.x, jnp.inf)
    below, above = (
        none if gap is None else gap for gap in (given.lower_residual, given.upper_residual)
    )
    at_lower = jnp.where(given.ineqlin > 0, 0, jnp.inf)
    at_upper = jnp.where(jnp.isinf(given.slack) & (given.ineqlin < 0), 0, given.slack)
    old = copy.copy(form)
    old.lower = v - joined(below, join(at_lower, -given.con)) * form.per_unit
    old.upper = v + joined(above, join(at_upper, given.con)) * form.per_unit
    of_x, of_rows = form.split(d)
    old.c = of_x + form.A.T @ of_rows
    return old


def from_optimum(form: Bounded, optimum: PrimalDual) -> Start:
    """It may be that of a problem with other right-hand sides."""
    problem, blocks, (x, y, s, z, *_) = form.problem, form.problem.blocks, optimum
    (rows, bounds), s = blocks.net(z), jnp.where(problem.h < INFINITY, s, jnp.inf)
    of_rows, of_bounds = (jnp.minimum(*sides) for sides in blocks.split(s, jnp.inf))
    room = joined(of_bounds + 0 * x, join(of_rows, jnp.zeros_like(y)))
    # Without costs, the path's multipliers are noise of its own scale.
    d = jnp.where(form.largest_cost > 0, -joined(bounds + 0 * x, join(rows, y)), 0)
    return _start(form, x, d, room)


def _start(form: Bounded, x: Array, d: Array, room: Array) -> Start:
    """All in the user's units. `room` is the distance to the nearer limit."""
    settings, x = form.settings, x * form.split(form.per_unit)[0]
    v, d, room = joined(x, form.A @ x), d * form.units, room * form.per_unit
    primal, dual = (jnp.where(size > 0, size, 1) for size in map(largest, (abs(v), abs(d))))
    room = jnp.where(form.is_row & jnp.isinf(room), settings.vanished_share, room / primal)
    price = jnp.abs(d) / dual
    inside = room > jnp.maximum(price, settings.weak_multiplier)
    spare = ~inside & (price <= settings.weak_multiplier)
    return Start(Point(v, d), inside, form.indicator(inside) + 2 * form.indicator(spare))
