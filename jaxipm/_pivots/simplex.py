"""The simplex method, in rounds.

Each round solves for the point anew, which also refines it, and then takes steps of one kind. The
crossover's dual pushes come first, then dual steps while a limit is violated, and then primal
steps. The dual ones take a reduced cost of the wrong sign for zero, and leave it to a later round.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import first_match, largest, select
from jaxipm._pivots.basis import Bases, Factor, no_updates
from jaxipm._pivots.bounded import Point
from jaxipm._pivots.state import Outcome, State, Tolerances
from jaxipm._pivots.steps import Search, Steps


class Rounds(NamedTuple):
    state: State
    factor: Factor | None  # None if it is never replaced.
    worn: Array  # Whether it should be.
    completed: Array  # The rounds that have mended all that they had set out to.
    going: Array

    @property
    def is_first(self) -> Array:
        return self.state.steps + self.completed == 0


class Simplex(NamedTuple):
    bases: Bases
    budget: Array | int  # Of steps.
    pushes: bool = False  # Whether to end at a vertex.
    costs: Array | bool = True  # Without them it looks for a feasible point.
    near: Point | None = None  # A consistent point near the first, which saves two products.

    def from_factor(self, factor: Factor, point: Point, wanted: Array) -> State:
        """A batch may share this factor. It is replaced only where a sparse LU makes that cheap."""
        first = self._first(point, factor, wanted)
        if self.bases.lu:
            return self._while_going(lambda last: self._renewing(last, None), first).state
        first = first._replace(factor=None)
        return self._while_going(lambda last: self._round(factor, last), first).state

    def from_priorities(self, priorities: Array, point: Point, wanted: Array) -> tuple[State, Any]:
        """Also returns the last factor."""
        first = self._first(point, self.bases.unfactored(), wanted)._replace(worn=jnp.bool(True))
        return self._while_going(lambda last: self._renewing(last, priorities), first)[:2]

    def unstarted(self, point: Point) -> tuple[State, Any]:
        """A placeholder for the results of `from_priorities`."""
        return self._first(point, self.bases.unfactored(), jnp.bool(False))[:2]

    def _first(self, point: Point, factor: Factor, wanted: Array) -> Rounds:
        zero, none = jnp.zeros_like(point.v, shape=()), jnp.int32(0)
        outcome = first_match([(wanted, Outcome.RUNNING)], Outcome.FAILED)
        updates, tolerances = no_updates(self.bases.file), Tolerances(zero, zero, zero)
        state = State(point, factor.basic, updates, tolerances, none, outcome)
        return Rounds(state, factor, none > 0, none, wanted)

    @staticmethod
    def _while_going(round_: Callable[[Rounds], Rounds], first: Rounds) -> Rounds:
        return lax.while_loop(lambda last: last.going, round_, first)

    def _renewing(self, last: Rounds, priorities: Array | None) -> Rounds:
        """A round that factors first, if need be: by the `priorities` at the very first."""
        bases, settings, state = self.bases, self.bases.form.settings, last.state

        def renewed() -> tuple[Factor, State]:
            wanted = jnp.where(state.basic, 1, jnp.zeros_like(state.point.v)), settings.least_pivot
            if priorities is not None:
                wanted = select(last.is_first, (priorities, settings.first_pivot), wanted)
            new = bases.factor(*wanted, again=priorities is None, wanted=last.worn & last.going)
            return new, state._replace(basic=new.basic, updates=no_updates(bases.file))

        factor, state = lax.cond(last.worn, renewed, lambda: (last.factor, state))
        return self._round(factor, last._replace(state=state, factor=factor))

    def _round(self, factor: Factor, last: Rounds) -> Rounds:
        """A Farkas proof gets one more round, which only refines it."""
        form, steps = self.bases.form, Steps(self.bases, factor, self.pushes)
        state, settled = self._solved(factor, last)
        primal, dual = steps.primal_errors(state), steps.dual_errors(state)
        priced = state.basic & (state.point.d != 0)
        must_push = self.pushes & priced.any()
        violated, improvable = (primal > 0).sum(), (dual > 0).sum()
        # Each error takes about two steps. Dual steps find most basic variables' d in their way.
        in_the_way = jnp.where(violated > 0, (priced & (form.lower < form.upper)).sum(), 0)
        cases: list[tuple[Array, Array | int]] = [
            (~state.running, state.outcome),
            (factor.basic.sum() != form.A.shape[0], Outcome.FAILED),
            (settled & ~must_push & (violated + improvable == 0), Outcome.OPTIMAL),
            (state.steps + 2 * (violated + improvable) + in_the_way > self.budget, Outcome.FAILED),
            (last.completed >= form.settings.most_rounds, Outcome.FAILED),
        ]
        state = before = state._replace(outcome=first_match(cases, Outcome.RUNNING))
        going = last.going & state.running

        if self.pushes:
            state, _ = self._run(steps.push, state, jnp.ones_like(primal), going & must_push)
        state, feasible = self._run(steps.dual, state, primal, going & ~must_push)
        state, optimal = self._run(steps.primal, state, dual, going & ~must_push & (violated == 0))
        if not self.pushes:
            done = going & settled & feasible & optimal & self._is_accurate(before, state)
            state = state._replace(outcome=first_match([(done, Outcome.OPTIMAL)], state.outcome))
            going &= ~done

        full = state.updates.length >= self.bases.most_updates
        # Errors that keep coming back may be those of the updates.
        worn = full | (last.completed >= form.settings.usual_rounds) & (state.updates.length > 0)
        completed = last.completed + (~full | (state.steps == before.steps))
        return Rounds(state, last.factor, worn & state.running, completed, going)

    def _run(
        self, step: Callable[[Search], Search], state: State, errors: Array, wanted: Array
    ) -> tuple[State, Array]:
        """Take steps of one kind. Also returns whether none of these errors is left."""
        form = self.bases.form

        def goes_on(search: Search) -> Array:
            state = search.state
            room = (state.updates.length < self.bases.most_updates) & (state.steps < self.budget)
            return wanted & state.running & room & (search.chosen < form.size)

        first = Search(state, jnp.ones_like(errors), jnp.int32(0), form.argmax(errors))
        last = lax.while_loop(goes_on, step, first)
        return last.state, last.state.running & (last.chosen == form.size)

    def _is_accurate(self, solved: State, reached: State) -> Array:
        """A few steps from a point that was solved for leave errors far below any `tol`."""
        settings = self.bases.form.settings
        before, after = (largest(jnp.abs(state.point.v)) for state in (solved, reached))
        few = reached.steps - solved.steps <= settings.few_steps
        return few & (after >= settings.cancellation * before)

    def _solved(self, factor: Factor, last: Rounds) -> tuple[State, Array]:
        """Keep the nonbasic v and the basic d, and solve for the rest.

        A correction's error is a share of its length. So the point has *settled* unless it has
        shrunk to a small part of what it was.
        """
        state, completed = last.state, last.completed
        bases, form, (old, basic, updates, *_) = self.bases, self.bases.form, state
        settings, costs = form.settings, self.costs & state.running

        def sizes_of(point: Point) -> Point:
            v, d = (largest(jnp.abs(vector)) for vector in point)
            return Point(v, jnp.maximum(d, jnp.where(costs, form.largest_cost, 0)))

        def corrected(solve: Callable[..., Array], residual: Array, size: Array) -> Array:
            needed = largest(jnp.abs(residual)) > settings.unrefined_share * size
            return lax.cond(needed, lambda: solve(factor, updates, residual), lambda: residual)

        anew, before = partial(form.consistent, old, costs), sizes_of(old)
        v, d = anew() if self.near is None else lax.cond(~last.is_first, anew, lambda: self.near)
        v += corrected(bases.extended, jnp.where(basic, 0, old.v - v), before.v)
        d += corrected(bases.reduced, jnp.where(basic, d - old.d, 0), before.d)
        point = Point(
            jnp.where(basic, jnp.where(jnp.abs(v) <= settings.rounding * before.v, 0, v), old.v),
            jnp.where(basic, old.d, jnp.where(jnp.abs(d) <= settings.eps**1.5 * before.d, 0, d)),
        )
        size = sizes_of(point)
        settled = (size.v >= settings.cancellation * before.v) & (
            size.d >= settings.cancellation * before.d
        )
        # What keeps coming back is rounding, so from then on the tolerances grow.
        share = settings.weak_multiplier * (1 << jnp.maximum(completed - settings.usual_rounds, 0))
        excused = jnp.minimum(state.tolerances.limit, 2 * form.tol * size.v)
        tolerances = Tolerances(
            jnp.maximum(share * size.v, excused), share * size.d, form.tol * size.v
        )
        return state._replace(point=point, tolerances=tolerances), settled
