"""One step of the dual simplex method, one of the primal, and one of the crossover.

They need no vertex. A nonbasic variable may lie between its limits, and a basic one at a limit may
have a reduced cost. Such a variable is left alone until it is in the way. To *push* it is to take
a step for its sake alone, and a crossover is nothing but pushes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import dot, entry, first_match, largest
from jaxipm._pivots.basis import Bases, Factor, updated
from jaxipm._pivots.bounded import Point, joined
from jaxipm._pivots.ratio_test import Blocker, Ratios, longest_step, ratios
from jaxipm._pivots.state import Outcome, State
from jaxipm._problem.powers import reciprocal


class Search(NamedTuple):
    """Of a run of steps of one kind."""

    state: State
    weights: Array  # Devex's estimates of the edges' squared lengths.
    stalled: Array  # The steps since the last one of some length.
    # The variable that the next step is for. It is `size` if no error is left, and more than that
    # if the factor has worn out.
    chosen: Array


class _LongStep(NamedTuple):
    ratios: Ratios  # Without the variables that have been passed.
    blocker: Blocker
    left: Array  # Of the violation, once those have gone to their other limits.


class Steps:
    """With `pushes`, a nonbasic variable between its limits is a reason for a primal step."""

    def __init__(self, bases: Bases, factor: Factor, pushes: bool = False) -> None:
        self.bases, self.form, self.factor, self.pushes = bases, bases.form, factor, pushes

    def primal_errors(self, state: State) -> Array:
        """For each variable, the reason to take a dual step."""
        v, d = state.point
        lower, upper = _limits(self.form.lower, self.form.upper, d)
        excess = _greater(lower - v, v - upper)
        return jnp.where(state.basic & (excess > state.tolerances.limit), excess, 0)

    def dual_errors(self, state: State) -> Array:
        """For each variable, the reason to take a primal step. A push has the least of reasons."""
        (v, d), form = state.point, self.form
        gain = jnp.where(form.gains(state.point), jnp.abs(d), 0)
        push = jnp.where(self.pushes & (form.lower < v) & (v < form.upper), form.settings.eps**2, 0)
        return jnp.where(state.basic, 0, jnp.where(gain > state.tolerances.sign, gain, push))

    def dual(self, search: Search) -> Search:
        """The chosen basic variable's d moves until that or another is zero. Then it leaves."""
        (state, weights, _, r), form = search, self.form
        (v, d), here = state.point, form.index == r
        v_r, d_r, lower, upper = (entry(vector, r) for vector in (v, d, form.lower, form.upper))
        limit = jnp.clip(v_r, *_limits(lower, upper, d_r))
        sign = jnp.where(v_r < limit, 1, -1)
        furthest = jnp.where((sign * d_r < 0) & (lower < upper), jnp.abs(d_r), jnp.inf)

        row = self.bases.row(self.factor, state.updates, r)
        v, (q, length), left = self._long_step(search, row, limit - v_r, furthest)
        leaves, length = length < furthest, jnp.minimum(length, furthest)
        # If nothing can mend a violation within `tol`, rows that repeat each other disagree by it.
        endless, tolerances = ~(length < jnp.inf), state.tolerances
        refuted = endless & (left > tolerances.conflict)
        tolerances = tolerances._replace(limit=jnp.where(endless, 2 * left, tolerances.limit))
        length = jnp.where(endless, refuted, length)
        d = jnp.where(refuted, 0, d) + sign * length * jnp.where(state.basic, here, -row)

        column = self.bases.column(self.factor, state.updates, q)
        sound = self._agree(pivot := entry(column, r), entry(row, q))
        exchanges = leaves & sound
        eta = jnp.where(state.basic, column, form.index == q) * (1 / pivot)
        v = jnp.where(exchanges, jnp.where(here, limit, v + (limit - entry(v, r)) * eta), v)
        outcome = first_match([(refuted, Outcome.INFEASIBLE)], state.outcome)
        state = state._replace(point=Point(v, d), tolerances=tolerances, outcome=outcome)
        state = self._exchanged(state, eta, q, r, exchanges)
        weights = jnp.where(exchanges, _greater(weights, eta**2 * entry(weights, r)), weights)
        errors = self.primal_errors(state)
        return self._next(search, state, errors, weights, length, leaves & ~sound)

    def primal(self, search: Search) -> Search:
        """The chosen nonbasic variable moves until it or another meets a limit. That one leaves."""
        (state, weights, _, q), form = search, self.form
        (v, d), column = state.point, self.column(state, q)
        d_q, (lower, upper) = entry(d, q), _limits(form.lower, form.upper, state.basic * d)
        sign = jnp.where(d_q > 0, -1, 1)
        if self.pushes:
            # At no cost either way, it goes to the nearer end.
            up, down = (longest_step(form, way * column, v - lower, upper - v) for way in (1, -1))
            sign = jnp.where(jnp.abs(d_q) > state.tolerances.sign, sign, 1 - 2 * (down < up))
        ends = jnp.where(sign * column > 0, upper, lower)
        room = jnp.where(sign * column > 0, ends - v, v - ends)
        lengths = ratios(form, jnp.abs(column), room, state.tolerances.limit)
        r, length = lengths.blocker(form, self._has_stalled(search.stalled))

        row = self.row(state, r)
        endless, sound = ~(length < jnp.inf), self._agree(entry(row, q), entry(column, r))
        leaves = ~endless & (r != q)
        exchanges, stays = leaves & sound, endless | leaves & ~sound
        v = jnp.where(stays, v, jnp.where(form.index == r, ends, v + sign * length * column))
        change = jnp.where(form.index == r, -1, row) * (1 / entry(row, q))
        state = state._replace(
            point=Point(v, jnp.where(exchanges, d - d_q * change, d)),
            outcome=first_match([(endless, Outcome.FAILED)], state.outcome),
        )
        state = self._exchanged(state, column * (1 / entry(column, r)), q, r, exchanges)
        weights = jnp.where(exchanges, _greater(weights, change**2 * entry(weights, q)), weights)
        return self._next(search, state, self.dual_errors(state), weights, length, leaves & ~sound)

    def push(self, search: Search) -> Search:
        """All basic variables' d shrink together. Where another d vanishes, one of them leaves."""
        state, form = search.state, self.form
        (v, d), basic = state.point, state.basic
        size = largest(jnp.where(basic, jnp.abs(d), 0))
        force = jnp.where(basic, d * (-1 / size), 0)
        row = jnp.where(basic, 0, self.bases.reduced(self.factor, state.updates, force))
        q, length = self._dual_ratios(state, row, 1).blocker(form)
        leaves, length = length < size, jnp.minimum(length, size)

        column = self.column(state, q)
        r = form.argmax(jnp.where(force != 0, jnp.abs(column), 0))
        exchanges = leaves & self._agree(dot(force, column), entry(row, q))
        v = jnp.where(exchanges & (form.index == r), jnp.where(d > 0, form.lower, form.upper), v)
        d = jnp.where(basic, d * (1 - length / size), d - length * row)
        eta = column * (1 / entry(column, r))
        state = self._exchanged(state._replace(point=Point(v, d)), eta, q, r, exchanges)
        more = exchanges & (state.basic & (state.point.d != 0)).any()
        return search._replace(state=state, chosen=jnp.where(more, r, form.size))

    def column(self, state: State, q: Array) -> Array:
        """Of the tableau, with an entry for each variable."""
        basic = self.bases.column(self.factor, state.updates, q)
        return jnp.where(state.basic, basic, self.form.index == q)

    def row(self, state: State, r: Array) -> Array:
        return jnp.where(state.basic, 0, self.bases.row(self.factor, state.updates, r))

    def _long_step(
        self, search: Search, row: Array, way: Array, furthest: Array
    ) -> tuple[Array, Blocker, Array]:
        """A blocker whose whole range would not mend the violation goes to its other limit, and the
        step goes on. Returns the new v, the first blocker that enters, and what it must mend."""
        form, state, stalled = self.form, search.state, self._has_stalled(search.stalled)
        v, violation, sign = state.point.v, jnp.abs(way), jnp.where(way > 0, 1, -1)
        lengths = self._dual_ratios(state, row, sign)

        def left_after(step: _LongStep) -> Array:
            j = step.blocker.variable
            rate = sign * entry(row, j)
            end = jnp.where(rate > 0, entry(form.upper, j), entry(form.lower, j))
            return step.left - rate * (end - entry(v, j))

        def passes(step: _LongStep) -> Array:
            short = left_after(step) > state.tolerances.limit
            return short & (step.blocker.length < furthest) & ~stalled

        def passed(step: _LongStep) -> _LongStep:
            others = step.ratios.without(step.blocker.variable)
            return _LongStep(others, others.blocker(form), left_after(step))

        first = _LongStep(lengths, lengths.blocker(form, stalled), violation)
        last = lax.while_loop(passes, passed, first)

        def flipped() -> Array:
            flips = (last.ratios.exact == jnp.inf) & (lengths.speeds > form.settings.least_pivot)
            flips = joined(flips, jnp.zeros(form.size - len(flips), bool))
            ends = jnp.where(sign * row > 0, form.upper, form.lower)
            moves = self.bases.extended(self.factor, state.updates, jnp.where(flips, ends - v, 0))
            return jnp.where(state.basic, v + moves, jnp.where(flips, ends, v))

        return lax.cond(last.left < violation, flipped, lambda: v), last.blocker, last.left

    def _dual_ratios(self, state: State, row: Array, sign: Array | int) -> Ratios:
        form = self.form
        vectors = *state.point, state.basic, row, form.lower, form.upper
        v, d, basic, row, lower, upper = map(form.unfixed, vectors)
        rises = sign * row > 0
        speeds = jnp.where(~basic & jnp.where(rises, v < upper, v > lower), jnp.abs(row), 0)
        return ratios(form, speeds, jnp.where(rises, d, -d), state.tolerances.sign)

    def _agree(self, by_one_solve: Array, by_the_other: Array) -> Array:
        """The row and the column each give the pivot. If they differ, the factor has worn out."""
        share = self.form.settings.pivot_agreement
        return jnp.abs(by_one_solve - by_the_other) < share * jnp.abs(by_the_other)

    def _exchanged(self, state: State, eta: Array, q: Array, r: Array, wanted: Array) -> State:
        """q enters the basis, and r leaves."""
        enters, leaves = (self.form.index == jnp.where(wanted, j, -1) for j in (q, r))
        return state._replace(
            point=state.point._replace(d=jnp.where(enters, 0, state.point.d)),
            basic=state.basic ^ (enters | leaves),
            updates=updated(self.bases.file, state.updates, eta, r, wanted),
            steps=state.steps + 1,
        )

    def _next(
        self, last: Search, state: State, errors: Array, weights: Array, length: Array, worn: Array
    ) -> Search:
        stalled = jnp.where(length > 0, 0, last.stalled + 1)
        # Capped so low, all scores tie, and the first index wins.
        most = jnp.where(self._has_stalled(stalled), jnp.finfo(errors.dtype).tiny, jnp.inf)
        scores = errors**2 * reciprocal(weights)
        scores = jnp.where(scores > most, most, scores)
        chosen = jnp.where(worn, self.form.size + 1, self.form.argmax(scores))
        return Search(state, weights, stalled, chosen)

    def _has_stalled(self, stalled: Array) -> Array:
        """From then on each choice is of the first index: Bland's rule, which cannot cycle."""
        return stalled >= self.form.settings.longest_stall + self.form.size


def _limits(lower: Array, upper: Array, d: Array) -> tuple[Array, Array]:
    """A basic variable with a reduced cost must stay at the limit that has it."""
    return jnp.where(d < 0, upper, lower), jnp.where(d > 0, lower, upper)


def _greater(a: Array, b: Array) -> Array:
    """One instruction in the innermost loop, where `maximum` takes four to pass on a NaN."""
    return jnp.where(a > b, a, b)
