"""How far each cost and each row's limit can move while a basis stays optimal."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import select
from jaxipm._pivots.basis import Bases, Factor
from jaxipm._pivots.bounded import joined
from jaxipm._pivots.ratio_test import longest_step
from jaxipm._pivots.state import State
from jaxipm._pivots.steps import Steps


class Intervals(NamedTuple):
    """Their ends, in the user's units: for each cost, and then for each row."""

    lower: Array
    upper: Array


def intervals(bases: Bases, factor: Factor, state: State, wanted: Array) -> Intervals:
    """Each is a ratio test: along a row of the tableau for a cost, and a column for a limit."""
    form, steps, ((v, d), basic, *_) = bases.form, Steps(bases, factor, pushes=False), state
    fixed, is_row = form.lower == form.upper, form.is_row
    at_lower, at_upper = ~basic & (v == form.lower), ~basic & (v == form.upper)
    # How far each d may fall and rise, and each v.
    of_d = jnp.where(at_lower & ~fixed, d, jnp.inf), jnp.where(at_upper & ~fixed, -d, jnp.inf)
    of_v = v - form.lower, form.upper - v
    # A limit that binds takes its variable along, and may not pass the opposite one.
    own = jnp.where(at_lower, jnp.inf, of_v[0]), jnp.where(at_upper, jnp.inf, of_v[1])
    # One that does not may go as far as its row's value. An equality has no room.
    of_upper = jnp.isfinite(form.upper) | jnp.isinf(form.lower)
    of_upper &= fixed | (of_v[0] > state.tolerances.limit)
    limit = jnp.where(basic, jnp.where(of_upper, form.upper, form.lower), v)
    idle = jnp.where(of_upper, v, -jnp.inf), jnp.where(of_upper & ~fixed, jnp.inf, v)

    def range_one(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        waiting, down, up = carry
        j = jnp.where(waiting, form.index, len(v)).min()
        here, of_a_row = form.index == j, j >= len(form.c)
        rates = jnp.where(of_a_row, steps.column(state, j), steps.row(state, j))
        fall, rise = select(of_a_row, select(here, own, of_v), of_d)
        down = jnp.where(here, longest_step(form, -rates, fall, rise), down)
        return waiting & ~here, down, jnp.where(here, longest_step(form, rates, fall, rise), up)

    first = wanted & (basic != is_row), jnp.maximum(of_d[0], 0), jnp.maximum(of_d[1], 0)
    _, down, up = lax.while_loop(lambda carry: carry[0].any(), range_one, first)
    value = jnp.where(is_row, limit, joined(form.c, 0 * form.rows))
    ends = select(is_row & basic, idle, (value - down, value + up))
    # Rounding must not leave the present value outside.
    ends = jnp.minimum(ends[0], value), jnp.maximum(ends[1], value)
    units = jnp.where(is_row, form.units, form.per_unit)
    return Intervals(*(jnp.where(wanted, end * units, jnp.nan) for end in ends))
