"""The simplex method, in rounds.

Each round solves for the point anew, which also refines it, and then takes steps of one kind: dual
ones while a limit is violated, and otherwise primal ones. The dual steps take a reduced cost of the
wrong sign for zero, and leave it to a later round.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import first_match, largest, select
from jaxipm._pivots.basis import Bases, Factor, no_updates
from jaxipm._pivots.bounded import Point
from jaxipm._pivots.steps import Outcome, Search, State, Steps


class Simplex(NamedTuple):
    bases: Bases
    budget: int  # Of steps.
    pushes: bool = False  # Whether to end at a vertex.
    costs: Array | bool = True  # Without them it looks for a feasible point.

    def from_factor(self, factor: Factor, point: Point, wanted: Array) -> State:
        """A factor that a batch shares is replaced only where that is cheap."""
        state = self._first(point, factor.basic, wanted)
        if self.bases.lu:
            return self._with_new_factors(factor, state, None)[1]

        def goes_on(state: State) -> Array:
            return state.outcome == Outcome.RUNNING

        def round_(state: State) -> State:
            state, worn = self._round(factor, state)
            return _failed_if(worn, state)

        return lax.while_loop(goes_on, round_, state)

    def from_priorities(
        self, priorities: Array, point: Point, wanted: Array
    ) -> tuple[Factor, State]:
        factor = self.bases.unfactored()
        return self._with_new_factors(factor, self._first(point, factor.basic, wanted), priorities)

    def _first(self, point: Point, basic: Array, wanted: Array) -> State:
        outcome = first_match([(wanted, Outcome.RUNNING)], Outcome.FAILED)
        zero = jnp.zeros_like(point.v, shape=())
        updates = no_updates(self.bases.file)
        return State(point, basic, updates, Point(zero, zero), jnp.int32(0), outcome)

    def _with_new_factors(
        self, factor: Factor, state: State, priorities: Array | None
    ) -> tuple[Factor, State]:
        settings = self.bases.form.settings

        def round_(carry: tuple[Factor, State, Array]) -> tuple[Factor, State, Array]:
            factor, state, worn = carry

            def renewed() -> tuple[Factor, State]:
                wanted, least = state.basic.astype(state.point.v.dtype), settings.exact_error
                if priorities is not None:
                    first = wanted, jnp.full_like(state.tolerances.v, least)
                    wanted, least = select(
                        state.steps == 0, (priorities, settings.first_pivot), first
                    )
                runs = worn & (state.outcome == Outcome.RUNNING)
                new = self.bases.factor(wanted, jnp.asarray(least), priorities is None, runs)
                return new, state._replace(basic=new.basic, updates=no_updates(self.bases.file))

            factor, state = lax.cond(worn, renewed, lambda: (factor, state))
            return factor, *self._round(factor, state)

        def goes_on(carry: tuple[Factor, State, Array]) -> Array:
            return carry[1].outcome == Outcome.RUNNING

        return lax.while_loop(goes_on, round_, (factor, state, jnp.bool(priorities is not None)))[
            :2
        ]

    def _round(self, factor: Factor, state: State) -> tuple[State, Array]:
        """Also returns whether the factor should be replaced."""
        steps, form = Steps(self.bases, factor, self.pushes), self.bases.form
        state, settled = self._solved(factor, state)
        primal, dual = steps.primal_errors(state), steps.dual_errors(state)
        infeasible, improvable = largest(primal) > 0, largest(dual) > 0
        # A start that is wrong in so many places would not be mended within the budget.
        hopeless = 2 * ((primal > 0).sum() + (dual > 0).sum()) > self.budget
        cases = [
            (settled & ~infeasible & ~improvable, Outcome.OPTIMAL),
            (hopeless | (state.steps >= self.budget), Outcome.FAILED),
            (state.basic.sum() != form.A.shape[0], Outcome.FAILED),
        ]
        state = state._replace(outcome=first_match(cases, state.outcome))
        before = state.steps
        state = self._run(steps.dual, state, lambda: steps.choice(primal, 1.0, 0), infeasible)
        state = self._run(steps.primal, state, lambda: steps.choice(dual, 1.0, 0), ~infeasible)
        worn = state.updates.count >= self.bases.most_updates
        return state._replace(steps=jnp.maximum(state.steps, before + 1)), worn

    def _run(
        self,
        step: Callable[[Search], Search],
        state: State,
        first: Callable[[], Array],
        wanted: Array,
    ) -> State:
        size = len(state.basic)

        def goes_on(search: Search) -> Array:
            state = search.state
            has_room = (state.updates.count < self.bases.most_updates) & (state.steps < self.budget)
            return wanted & (state.outcome == Outcome.RUNNING) & has_room & (search.chosen < size)

        search = Search(state, jnp.ones_like(state.point.v), jnp.int32(0), first())
        return lax.while_loop(goes_on, step, search).state

    def _solved(self, factor: Factor, state: State) -> tuple[State, Array]:
        """Keep the nonbasic v and the basic d, and solve for the rest.

        A correction's error is a share of its length. So the point has *settled* unless it has
        shrunk to a small part of what it was.
        """
        bases, form, (old, basic, updates, *_) = self.bases, self.bases.form, state
        settings, (v, d) = form.settings, form.consistent(state.point, self.costs)
        v = jnp.where(
            basic, v + bases.extended(factor, updates, jnp.where(basic, 0, old.v - v)), old.v
        )
        d = jnp.where(
            basic, old.d, d + bases.reduced(factor, updates, jnp.where(basic, d - old.d, 0))
        )
        before = Point(
            largest(jnp.abs(old.v)),
            jnp.maximum(largest(jnp.abs(old.d)), largest(jnp.abs(form.c)) * self.costs),
        )
        v = jnp.where(basic & (jnp.abs(v) <= settings.rounding * before.v), 0, v)
        d = jnp.where(jnp.abs(d) <= settings.rounding * before.d, 0, d)
        sizes = Point(
            largest(jnp.abs(v)),
            jnp.maximum(largest(jnp.abs(d)), largest(jnp.abs(form.c)) * self.costs),
        )
        settled = (sizes.v >= settings.cancellation * before.v) & (
            sizes.d >= settings.cancellation * before.d
        )
        tolerances = Point(
            *(
                jnp.maximum(t, settings.weak_multiplier * size)
                for t, size in zip(state.tolerances, sizes)
            )
        )
        return state._replace(point=Point(v, d), tolerances=tolerances), settled


def _failed_if(condition: Array, state: State) -> State:
    fails = condition & (state.outcome == Outcome.RUNNING)
    return state._replace(outcome=first_match([(fails, Outcome.FAILED)], state.outcome))
