"""The dual active-set method of Goldfarb and Idnani, for a QP.

Of a variable that is *held* at a limit, v is given and d is solved for. Of any other it is the
reverse. The KKT system is factored once, with the equalities held. To hold or release a further
variable is to exchange its v for its d, which adds one elementary matrix to a file.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.etas import exchange
from jaxipm._linalg.vectors import entry, first_match, largest, select, share_of
from jaxipm._pivots.basis import Updates, no_updates, updated
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.equalities import Equalities
from jaxipm._pivots.starts import Start
from jaxipm._pivots.state import Outcome


class State(NamedTuple):
    point: Point
    held: Array
    updates: Updates
    chosen: Array  # The variable that the next step is for. Past the last, there is none.
    steps: Array
    outcome: Array

    @property
    def running(self) -> Array:
        return self.outcome == Outcome.RUNNING


class _Rounds(NamedTuple):
    state: State
    near: Point  # A consistent point near the state's.
    error: Array  # The share of the point that the last round had to correct.


class ActiveSetMethod:
    def __init__(self, form: Bounded, start: Start, ridge: Array | None, near: Array) -> None:
        """If the start is `near`, the method begins by holding what that held."""
        self.form, self.settings, self.base = form, form.settings, Equalities(form, ridge)
        most = min(len(form.c), self.settings.most_held)
        self.most_updates = 2 * most + 2
        self._first, self._file = (
            form.A.routines.eta_file(count, form.units) for count in (most, self.most_updates)
        )
        waiting = ~start.inside & (start.point.d != 0) & ~form.is_equality
        self.fits, none = waiting.sum() <= most, (self._first.empty(), form.is_equality)
        holds = near & self.fits & (waiting.sum() > self.settings.fewest_held)
        sources = form.indicator(waiting), self.base.reach
        first = form.A.routines.once(partial(self._holding, waiting), none, holds, sources)
        self.first: Any = select(holds, first[0], none[0])
        self.held: Array = jnp.where(holds, first[1], none[1])

    def solve(self, start: Start, wanted: Array) -> State:
        outcome = first_match([(wanted & self.fits, Outcome.RUNNING)], Outcome.FAILED)
        updates, none = no_updates(self._file), jnp.zeros_like(self.form.index, shape=())
        first = State(start.moved(self.form), self.held, updates, none, jnp.int32(0), outcome)
        near = start.point._replace(d=self.form.reduced_costs(start.point))
        rounds = _Rounds(first, near, jnp.zeros_like(self.form.tol))
        return lax.while_loop(lambda last: last.state.running, self._round, rounds).state

    def _round(self, last: _Rounds) -> _Rounds:
        """Solve for the point anew, which also refines it, and then take steps."""
        form, settings, (state, (v, d), _) = self.form, self.settings, last
        old, held, updates, *_ = state
        errors = Point(jnp.where(held, old.v - v, 0), jnp.where(held, 0, -d))
        change = self._solved(self.base.response(errors), updates)
        point = Point(jnp.where(held, old.v, v + change), jnp.where(held, d + change, 0))

        sizes = largest(jnp.abs(point.v)), jnp.maximum(largest(jnp.abs(point.d)), form.largest_cost)
        tolerances = Point(*(settings.exact_error * size for size in sizes))
        chosen = self._choice(point, held, tolerances)
        # This solve has cut the error about as much as the last one did.
        primal, dual = (largest(jnp.abs(part)) for part in errors)
        forces = jnp.maximum(sizes[1], self.base.stiffest * sizes[0])
        error = jnp.maximum(share_of(primal, sizes[0]), share_of(dual, forces))
        settled = error**2 <= settings.settled_error * jnp.clip(last.error, settings.exact_error, 1)
        cases = [
            (settled & (chosen == form.size), Outcome.OPTIMAL),
            (state.steps >= 2 * self.most_updates, Outcome.FAILED),
        ]
        outcome = first_match(cases, Outcome.RUNNING)
        state = lax.while_loop(
            lambda state: state.running & (state.chosen < form.size),
            lambda state: self._step(state, tolerances),
            State(point, held, updates, chosen, state.steps + 1, outcome),
        )
        # A few steps from an exact solution leave errors far below any `tol`.
        done = state.running & self.base.is_exact & (state.steps <= settings.few_steps)
        before = jnp.maximum(sizes[0], largest(jnp.abs(v)))
        done &= largest(jnp.abs(state.point.v)) >= settings.cancellation * before
        state = state._replace(outcome=first_match([(done, Outcome.OPTIMAL)], state.outcome))
        near = lax.cond(state.running, lambda: form.consistent(state.point), lambda: last.near)
        return _Rounds(state, near, error)

    def _choice(self, point: Point, held: Array, tolerances: Point) -> Array:
        """First a held variable whose multiplier has the wrong sign.

        Then the one on its way to being held, which has a multiplier already, or the most violated.
        """
        form, (v, d), reach = self.form, point, self.base.reach
        wrong = held & (jnp.abs(d) > tolerances.d) & form.gains(point)
        excess = jnp.maximum(form.lower - v, v - form.upper)
        violated = jnp.where(excess > tolerances.v, excess**2 * (1 / reach), 0)
        to_hold = jnp.where(held, 0, jnp.where(d != 0, jnp.inf, violated))
        to_release = form.argmax(jnp.where(wrong, d**2 * reach, 0))
        return jnp.where(to_release < form.size, to_release, form.argmax(to_hold))

    def _step(self, state: State, tolerances: Point) -> State:
        """To release the chosen variable, move its v until its d is zero. To hold it, move its d
        until its v meets the limit, unless another multiplier vanishes first."""
        form, ((v, d), held, updates, j, *_) = self.form, state
        here, releases = form.index == j, entry(held, j)
        response = lax.cond(~releases, lambda: self.base.to_force(j), lambda: -form.indicator(here))
        column = self._solved(response, updates)
        pivot, v_j = entry(column, j), entry(v, j)
        limit = jnp.clip(v_j, entry(form.lower, j), entry(form.upper, j))
        way = jnp.where(releases, -entry(d, j), limit - v_j)
        sign, independent = jnp.where(way < 0, -1, 1), releases | self.base.is_pivot(pivot, j)
        full = jnp.where(independent, jnp.abs(way / pivot), jnp.inf)

        dv, dd = jnp.where(held, here, column), jnp.where(held, column, here)
        falls = held & ~releases & jnp.where(sign * dd < 0, v < form.upper, v > form.lower)
        falls &= jnp.abs(dd) > self.settings.least_pivot * largest(jnp.abs(dd))
        blocker = form.argmax(jnp.where(falls, jnp.abs(dd / d), 0))
        partial = jnp.abs(entry(d, blocker) / entry(column, blocker))
        blocked = (blocker < form.size) & (partial < full)
        length = jnp.where(blocked, partial, full)
        refuted = ~(length < jnp.inf)
        exchanges = ~blocked & ~refuted & (updates.length < self.most_updates)

        length = sign * jnp.where(refuted, 1, length)
        arrives, vanishes = here & exchanges & ~releases, jnp.where(releases, j, -1)
        v = jnp.where(refuted, v, jnp.where(arrives, limit, v + length * dv))
        d = jnp.where(refuted, 0, d) + length * dd
        d = jnp.where(form.index == jnp.where(blocked, blocker, vanishes), 0, d)
        point, held = Point(v, d), held ^ (here & exchanges)
        cases = [(refuted, Outcome.INFEASIBLE), (~blocked & ~exchanges, Outcome.FAILED)]
        return State(
            point,
            held,
            updated(self._file, updates, exchange(column, here, pivot), j, exchanges),
            select(blocked, blocker, self._choice(point, held, tolerances)),
            state.steps + 1,
            first_match(cases, Outcome.RUNNING),
        )

    def _holding(self, waiting: Array, wanted: Array) -> tuple[Any, Array]:
        """The exchanges that hold as many of these as are independent, and which are then held."""
        form, file = self.form, self._first

        def hold(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            etas, waiting, held = state
            j = form.argmax(form.indicator(waiting))
            here, column = form.index == j, file.apply(etas, self.base.to_force(j))
            holds = self.base.is_pivot(pivot := entry(column, j), j)
            etas = file.appended(etas, exchange(column, here, pivot), j, holds)
            return etas, waiting & ~here, held | holds & here

        first = file.empty(), waiting & wanted & self.fits, form.is_equality
        etas, _, held = lax.while_loop(lambda state: state[1].any(), hold, first)
        return etas, held

    def _solved(self, response: Array, updates: Updates) -> Array:
        """From the equalities' response, the d of what is held and the v of the rest."""
        return self._file.apply(updates.etas, self._first.apply(self.first, response))
