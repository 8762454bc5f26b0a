"""One step of the dual simplex method, and one of the primal.

They need no vertex. A nonbasic variable may lie between its limits, and a basic one at a limit may
have a reduced cost. Such a variable is left alone until it is in the way. To *push* it is to take
the same step for its sake alone, and a crossover is nothing but pushes.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import first_match, largest
from jaxipm._pivots.basis import Bases, Factor, Updates, updated
from jaxipm._pivots.bounded import Point


class Outcome(enum.IntEnum):
    RUNNING = 0
    OPTIMAL = 1
    INFEASIBLE = 2  # The point's d is then a Farkas proof.
    FAILED = 3


class State(NamedTuple):
    point: Point
    basic: Array
    updates: Updates
    tolerances: Point  # Of a limit, and of a sign.
    steps: Array
    outcome: Array


class Search(NamedTuple):
    """Of a run of steps of one kind."""

    state: State
    weights: Array  # Devex's estimates of the edges' squared lengths.
    stalled: Array  # The steps since the last one of some length.
    chosen: Array  # The variable that the next step is for. Past the last, there is none.


class Steps:
    def __init__(self, bases: Bases, factor: Factor, pushes: bool) -> None:
        self.bases, self.form, self.factor, self.pushes = bases, bases.form, factor, pushes
        self.settings = bases.form.settings

    def limits(self, state: State) -> tuple[Array, Array]:
        """A basic variable with a reduced cost must stay at the limit that has it."""
        form, d = self.form, jnp.where(state.basic, state.point.d, 0)
        return jnp.where(d < 0, form.upper, form.lower), jnp.where(d > 0, form.lower, form.upper)

    def primal_errors(self, state: State) -> Array:
        """For each variable, the reason to take a dual step. A push has the least of reasons."""
        (lower, upper), (v, d) = self.limits(state), state.point
        excess = jnp.maximum(lower - v, v - upper)
        push = self.pushes & state.basic & (d != 0)
        return jnp.where(state.basic & (excess > state.tolerances.v), excess, push * self._least)

    def dual_errors(self, state: State) -> Array:
        """For each variable, the reason to take a primal step."""
        (v, d), form = state.point, self.form
        gain = jnp.maximum(jnp.where(v < form.upper, -d, 0), jnp.where(v > form.lower, d, 0))
        push = self.pushes & (form.lower < v) & (v < form.upper)
        return jnp.where(
            state.basic, 0, jnp.where(gain > state.tolerances.d, gain, push * self._least)
        )

    def choice(self, errors: Array, weights: Array | float, stalled: Array | int) -> Array:
        """Devex's, or after a stall the first: Bland's rule, under which no basis can return."""
        scores = jnp.where(stalled < self.settings.longest_stall, errors**2 / weights, errors > 0)
        top, index = self.form.greatest(scores)
        return jnp.where(top > 0, index, len(errors))

    def dual(self, search: Search) -> Search:
        """The chosen basic variable's d moves until that or another is zero. Then it leaves."""
        (state, weights, stalled, r), form = search, self.form
        (v, d), (lower, upper) = state.point, self.limits(state)
        v_r, d_r, lower_r, upper_r = (form.entry(vector, r) for vector in (v, d, lower, upper))
        shortfall = jnp.clip(v_r, lower_r, upper_r) - v_r
        violated = jnp.abs(shortfall) > state.tolerances.v
        sign = jnp.where(jnp.where(violated, shortfall > 0, d_r < 0), 1, -1)
        is_fixed = form.entry(form.upper - form.lower, r) == 0
        furthest = jnp.where((sign * d_r < 0) & ~(violated & is_fixed), jnp.abs(d_r), jnp.inf)

        row = sign * self.row(state, r)
        rates = jnp.where(jnp.where(row > 0, v < form.upper, v > form.lower), row, 0)
        q, length, rate = self._ratio_test(
            rates, jnp.where(row > 0, d, -d), state.tolerances.d, stalled
        )
        leaves, length = length < furthest, jnp.minimum(length, furthest)
        endless = ~(length < jnp.inf)
        change = jnp.where(form.index == r, sign, -row)
        d = jnp.where(leaves & (form.index == q), 0, d + jnp.where(endless, 0, length) * change)

        column = self.column(state, q)
        pivot = form.entry(column, r)
        sound = self._agree(sign * pivot, rate)
        exchanges = leaves & sound
        v = jnp.where(exchanges, v + shortfall / pivot * column, v)
        v = jnp.where(exchanges & (form.index == r), jnp.clip(v_r, lower_r, upper_r), v)
        weights = self._reweighted(weights, column / pivot, r, exchanges)

        # If nothing can mend a violation within `tol`, rows that repeat each other disagree by it.
        excused = endless & (jnp.abs(shortfall) <= self.settings.default_tol * largest(jnp.abs(v)))
        refuted = endless & ~excused
        tolerance = jnp.where(excused, 2 * jnp.abs(shortfall), state.tolerances.v)
        state = self._exchanged(state, column / pivot, q, r, exchanges)._replace(
            point=Point(v, jnp.where(refuted, change, d)),
            tolerances=state.tolerances._replace(v=tolerance),
            outcome=first_match([(refuted, Outcome.INFEASIBLE)], state.outcome),
        )
        stalled = jnp.where(length > 0, 0, stalled + 1)
        chosen = self.choice(self.primal_errors(state), weights, stalled)
        return Search(state, weights, stalled, jnp.where(leaves & ~sound, len(v), chosen))

    def primal(self, search: Search) -> Search:
        """The chosen nonbasic variable moves until it or another meets a limit. That one leaves."""
        (state, weights, stalled, q), form = search, self.form
        (v, d), (lower, upper) = state.point, self.limits(state)
        d_q, column = form.entry(d, q), self.column(state, q)
        sign = jnp.where(d_q > 0, -1, 1)
        if self.pushes:
            # At no cost either way, it goes to the nearer end.
            up, down = (self.longest(way * column, v - lower, upper - v) for way in (1, -1))
            sign = jnp.where(jnp.abs(d_q) > state.tolerances.d, sign, jnp.where(up <= down, 1, -1))
        rates = sign * column
        ends = jnp.where(rates > 0, upper, lower)
        room = jnp.where(rates > 0, upper - v, v - lower)
        r, length, rate = self._ratio_test(rates, room, state.tolerances.v, stalled)
        endless = ~(length < jnp.inf)
        v = jnp.where(form.index == r, ends, v + length * rates)

        row = self.row(state, r)
        pivot = form.entry(row, q)
        leaves, sound = ~endless & (r != q), self._agree(sign * pivot, rate)
        exchanges = leaves & sound
        change = jnp.where(form.index == r, -1, row) / pivot
        d = jnp.where(exchanges, jnp.where(form.index == q, 0, d - d_q * change), d)
        weights = self._reweighted(weights, change, q, exchanges)
        state = self._exchanged(state, rates / rate, q, r, exchanges)._replace(
            point=Point(jnp.where(endless | leaves & ~sound, state.point.v, v), d),
            outcome=first_match([(endless, Outcome.FAILED)], state.outcome),
        )
        stalled = jnp.where(length > 0, 0, stalled + 1)
        chosen = self.choice(self.dual_errors(state), weights, stalled)
        return Search(state, weights, stalled, jnp.where(leaves & ~sound, len(v), chosen))

    @property
    def _least(self) -> float:
        return self.settings.eps**2

    def column(self, state: State, q: Array) -> Array:
        unit = self.form.unit_vector(q)
        return jnp.where(state.basic, self.bases.extended(self.factor, state.updates, unit), unit)

    def row(self, state: State, r: Array) -> Array:
        unit = self.form.unit_vector(r)
        return jnp.where(state.basic, 0, self.bases.reduced(self.factor, state.updates, unit))

    def longest(self, rates: Array, fall: Array, rise: Array) -> Array:
        """The longest step at these rates, if each entry may fall and rise by so much."""
        speeds, room = jnp.abs(rates), jnp.maximum(jnp.where(rates > 0, rise, fall), 0)
        counts = speeds > self.settings.least_pivot * jnp.maximum(largest(speeds), 1)
        return jnp.where(counts, room / speeds, jnp.inf).min()

    def _ratio_test(
        self, rates: Array, room: Array, tolerance: Array, stalled: Array
    ) -> tuple[Array, Array, Array]:
        """Which entry blocks the step, the step's length, and that entry's rate.

        By Harris's rule, any may that is met before the first is overrun by the tolerance. The
        fastest of them makes the best pivot.
        """
        form, settings, speeds, room = (
            self.form,
            self.settings,
            jnp.abs(rates),
            jnp.maximum(room, 0),
        )
        counts = speeds > settings.least_pivot * jnp.maximum(largest(speeds), 1)
        longest = jnp.where(counts, (room + tolerance) / speeds, jnp.inf).min()
        blocks = counts & (room < jnp.inf) & (room <= longest * speeds * (1 + settings.rounding))
        scores = jnp.where(blocks, jnp.where(stalled < settings.longest_stall, speeds, 1), 0)
        top, index = form.greatest(scores)
        rate = form.entry(rates, index)
        return index, jnp.where(top > 0, form.entry(room, index) / jnp.abs(rate), jnp.inf), rate

    def _agree(self, by_one_solve: Array, by_the_other: Array) -> Array:
        """The row and the column each give the pivot. If they differ, the factor has worn out."""
        return jnp.abs(by_one_solve - by_the_other) <= self.settings.pivot_agreement * jnp.abs(
            by_the_other
        )

    def _reweighted(self, weights: Array, ratios: Array, old: Array, wanted: Array) -> Array:
        return jnp.where(
            wanted, jnp.maximum(weights, ratios**2 * self.form.entry(weights, old)), weights
        )

    def _exchanged(self, state: State, eta: Array, q: Array, r: Array, wanted: Array) -> State:
        swapped = wanted & ((self.form.index == q) | (self.form.index == r))
        updates = updated(self.bases.file, state.updates, eta, r, wanted)
        return state._replace(basic=state.basic ^ swapped, updates=updates, steps=state.steps + 1)
