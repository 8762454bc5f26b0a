"""The dual active-set method of Goldfarb and Idnani, for a QP.

The KKT system of the equalities is factored once. Each constraint that is added or dropped is an
exchange on the vector (v, d): of a variable that is *held* at a limit, v is given and d is solved
for, and of any other it is the reverse.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._kkt.choice import kkt_solver
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import entry, first_match, join, largest, select
from jaxipm._pivots.basis import Updates, no_updates, updated
from jaxipm._pivots.bounded import Bounded, Point, joined
from jaxipm._pivots.starts import Start
from jaxipm._pivots.state import Outcome
from jaxipm._problem.quadratic import row_sizes


class State(NamedTuple):
    point: Point
    held: Array
    updates: Updates
    steps: Array
    outcome: Array


class ActiveSetMethod:
    def __init__(self, form: Bounded, start: Start, ridge: Array | None) -> None:
        """All of this depends on the matrices and the start alone."""
        self.form, self.settings, routines = form, form.settings, form.A.routines
        self._factor_equalities(ridge)
        most = min(len(form.c), self.settings.most_held)
        self.most_updates = 2 * most + 2
        like = join(form.units, form.units)
        self._first, self._file = (routines.eta_file(k, like) for k in (most, self.most_updates))
        waiting = ~start.inside & (start.point.d != 0) & ~self.equalities
        self.fits = waiting.sum() <= most
        self.first, self.held = self._holding(waiting & self.fits)

    def solve(self, point: Point, wanted: Array) -> State:
        """In rounds, each of which solves for the point anew and then takes steps."""
        form, settings = self.form, self.settings

        def round_(state: State) -> State:
            old, held = state.point, state.held
            v, d = form.consistent(old)
            change = self._extended(Point(held * (old.v - v), ~held * -d), state.updates)
            point = Point(jnp.where(held, old.v, v + change.v), jnp.where(held, d + change.d, 0))
            size = largest(jnp.abs(point.v))
            settled = largest(jnp.abs(point.v - old.v)) <= settings.active_set_accuracy * size
            settled &= state.steps > 0
            forces = jnp.maximum(largest(jnp.abs(point.d)), largest(jnp.abs(form.c)))
            tolerances = Point(*(settings.exact_error * one for one in (size, forces)))
            chosen = self._choice(
                state._replace(point=point), tolerances, jnp.full_like(form.index[0], len(v))
            )
            cases = [
                (settled & (chosen == len(v)), Outcome.OPTIMAL),
                (state.steps >= 2 * self.most_updates, Outcome.FAILED),
            ]
            state = State(
                point, held, state.updates, state.steps + 1, first_match(cases, Outcome.RUNNING)
            )

            def goes_on(search: tuple[State, Array]) -> Array:
                return (search[0].outcome == Outcome.RUNNING) & (search[1] < len(v))

            return lax.while_loop(
                goes_on, lambda search: self._step(*search, tolerances), (state, chosen)
            )[0]

        outcome = first_match([(wanted & self.fits, Outcome.RUNNING)], Outcome.FAILED)
        first = State(point, self.held, no_updates(self._file), jnp.int32(0), outcome)
        return lax.while_loop(lambda state: state.outcome == Outcome.RUNNING, round_, first)

    def _choice(self, state: State, tolerances: Point, blocker: Array) -> Array:
        """First a held variable that has blocked a step, or whose multiplier has the wrong sign.

        Then the one that is being added, which has a multiplier already, or the most violated.
        """
        form, (v, d), held = self.form, state.point, state.held
        gain = jnp.maximum(jnp.where(v < form.upper, -d, 0), jnp.where(v > form.lower, d, 0))
        excess = jnp.maximum(form.lower - v, v - form.upper)
        wrong = jnp.where(held & (gain > tolerances.d), gain * self.root_reach, 0)
        violated = jnp.where(~held & (excess > tolerances.v), excess / self.root_reach, 0)
        scores = jnp.where(
            largest(wrong) > 0, wrong, jnp.where(~held & (d != 0), jnp.inf, violated)
        )
        return jnp.where(blocker < len(v), blocker, form.argmax(scores))

    def _step(self, state: State, j: Array, tolerances: Point) -> tuple[State, Array]:
        """Drop j by moving its v until its d is zero. Or add it by moving its d until its v meets
        the limit, unless another multiplier vanishes first."""
        form, (v, d), held = self.form, state.point, state.held
        here, size = form.index == j, len(v)
        drops = (here & held).any()
        direction = self._extended(Point(1.0 * (here & held), 1.0 * (here & ~held)), state.updates)
        dv, dd = jnp.where(held, here, direction.v), jnp.where(held, direction.d, here)
        limit = jnp.clip(v, form.lower, form.upper)
        pivot = entry(jnp.where(held, dd, dv), j)
        way = entry(jnp.where(held, -d, limit - v), j)
        independent = drops | (pivot > self.least_response * entry(self.root_reach, j) ** 2)
        full, sign = (
            jnp.where(independent, jnp.abs(way / pivot), jnp.inf),
            jnp.where(way < 0, -1, 1),
        )

        falls = jnp.where(v < form.upper, -sign * dd, 0) + jnp.where(v > form.lower, sign * dd, 0)
        blocks = held & ~drops & (falls > self.settings.least_pivot * largest(jnp.abs(dd)))
        blocker = form.argmax(jnp.where(blocks, falls / jnp.abs(d), 0))
        nearest = jnp.where(
            blocker < size, -jnp.abs(entry(d, blocker) / entry(dd, blocker)), -jnp.inf
        )
        blocked, length = -nearest < full, sign * jnp.minimum(full, -nearest)
        refuted = ~jnp.isfinite(length)
        exchanges = ~blocked & ~refuted & (state.updates.count < self.most_updates)

        v = jnp.where(here & exchanges & ~held, limit, v + length * dv)
        d = jnp.where(jnp.where(blocked, form.index == blocker, here & held), 0, d + length * dd)
        eta = lax.optimization_barrier(join(dv, dd)) * (1 / pivot)
        cases = [(refuted, Outcome.INFEASIBLE), (~blocked & ~exchanges, Outcome.FAILED)]
        state = State(
            select(refuted, Point(state.point.v, sign * dd), Point(v, d)),
            held ^ (here & exchanges),
            updated(self._file, state.updates, eta, j + size * drops, exchanges),
            state.steps + 1,
            first_match(cases, Outcome.RUNNING),
        )
        return state, self._choice(state, tolerances, jnp.where(blocked, blocker, size))

    def _holding(self, waiting: Array) -> tuple[Any, Array]:
        """The exchanges that hold as many of these as are independent, and which are then held."""
        form, file = self.form, self._first

        def hold(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            etas, waiting, held = state
            j = jnp.where(waiting, form.index, len(waiting)).min()
            force = Point(jnp.zeros_like(form.units), form.unit_vector(j))
            eta = lax.optimization_barrier(join(*force)) + file.apply(etas, self._response(force))
            pivot = entry(eta[: len(waiting)], j)
            holds = pivot > self.least_response * entry(self.root_reach, j) ** 2
            etas = file.appended(etas, eta * (1 / pivot), j, holds)
            return etas, waiting & (form.index != j), held | holds & (form.index == j)

        first = file.empty(), waiting, self.equalities
        etas, _, held = lax.while_loop(lambda state: state[1].any(), hold, first)
        return etas, held

    def _extended(self, given: Point, updates: Updates) -> Point:
        """The solution of the KKT conditions without costs, where it is not given."""
        change = self._file.apply(
            updates.etas, self._first.apply(self.first, self._response(given))
        )
        return Point(*map(jnp.add, given, jnp.split(change, 2)))

    def _response(self, given: Point) -> Array:
        """What to add to (v, d) so that it meets those conditions, if only equalities are held."""
        cuts = [len(self.form.c), len(self.form.c) + self._A_ub.shape[0]]
        (v_x, v_ub, v_eq), (d_x, d_ub, d_eq) = (jnp.split(part, cuts) for part in given)
        x, lam = self._kkt.solve(self._factor, d_x + self._A_ub.T @ d_ub, v_eq)
        of_v = x - v_x, self._A_ub @ x - v_ub, 0 * v_eq
        return joined(join(*of_v), join(0 * d_x, 0 * d_ub, -lam - d_eq))

    def _factor_equalities(self, ridge: Array | None) -> None:
        """With a proximal term where P may be singular. The rounds take its effect away."""
        form, problem, settings = self.form, self.form.problem, self.settings
        of_ub, of_eq = jnp.split(form.rows, [len(problem.b_ub)])
        self._A_ub, A_eq = (
            problem.A_ub.scaled(of_ub, form.columns),
            problem.A_eq.scaled(of_eq, form.columns),
        )
        self.equalities = form.index >= len(form.c) + len(of_ub)
        assert problem.P_diagonal is not None
        sizes = row_sizes(form.P, problem.P_diagonal * form.columns**2)
        flat = settings.flat_proximity * jnp.where(largest(sizes) > 0, largest(sizes), 1)
        share = 0 if isinstance(form.P, Diagonal) else settings.proximity
        theta = jnp.where(sizes > 0, share * sizes, flat)
        theta += 0 if ridge is None else ridge * form.columns**2
        # How far each variable would follow a unit force, if nothing were held.
        reach = joined(1 / (sizes + theta), form.A.squared() @ (1 / (sizes + theta)))
        self.root_reach = jnp.sqrt(jnp.where(reach > 0, reach, 1))
        self._kkt = kkt_solver(A_eq, form.P, len(of_eq) > 0, form.c.dtype)
        slack = settings.dependence if self._kkt.inverts_E and len(of_eq) else 64 * settings.eps
        self.least_response = 100 * slack
        E = slack * self.root_reach[len(form.c) + len(of_ub) :] ** 2
        self._factor = self._kkt.factor(theta, E, jnp.full_like(E, settings.rounding, shape=()))
