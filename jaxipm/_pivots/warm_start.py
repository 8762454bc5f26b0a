"""Go on from the solution of a nearby problem. What that leaves undecided is left to the path."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.history import empty_history, with_pivots
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import select
from jaxipm._pivots.active_set import ActiveSetMethod
from jaxipm._pivots.basis import Bases, Factor
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import Start, from_result
from jaxipm._pivots.state import Outcome
from jaxipm._pivots.verdict import checked, verdict
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import Status


class _Found(NamedTuple):
    point: Point
    outcome: Array


def from_warm_start(
    problem: Problem, limits: Limits, settings: Settings, history_length: int | None
) -> Answer:
    """If the start itself passes the check, it is the answer."""
    form, (tol, maxiter), given = Bounded(problem, settings, limits.tol), limits, problem.warm_start
    assert given is not None
    start, convex = from_result(form, given), convexity(problem, settings)
    usable = (given.status == Status.OPTIMAL) & (maxiter > 0) & ~problem.invalid & convex.holds
    distance = start.distance(form)
    holds = lax.cond(
        usable & (distance <= settings.held_distance * tol),
        lambda: checked(form, start.point, convex)[2],
        lambda: jnp.bool(False),
    )
    wanted, near = usable & ~holds, distance <= settings.pivot_distance
    if problem.P is None:
        found = _by_simplex(form, start, wanted & near)
    else:
        method = ActiveSetMethod(form, start, convex.ridge, wanted & near)
        state = method.solve(start, wanted)
        found = _Found(state.point, state.outcome)
    found = found._replace(point=form.without_rounding(found.point))
    found = select(holds, _Found(start.point, jnp.int32(Outcome.OPTIMAL)), found)
    point, reason, errors = verdict(form, *found, convex)
    history = None
    if history_length is not None:
        history = empty_history(history_length, point.x)
        history = with_pivots(history, jnp.int32(0), point.x, errors, wanted)
    point, nit = point._replace(ridge=convex.ridge), wanted.astype(jnp.int32)
    return Answer(point, reason, nit, errors, history, convex.least_eigenvalue)


def _by_simplex(form: Bounded, start: Start, wanted: Array) -> _Found:
    settings, (m, n), bases = form.settings, form.A.shape, Bases(form, warm=True)
    if isinstance(form.A, Sparse) and not bases.lu and min(m, n) * (m + n) > settings.most_dense:
        return _Found(start.point, jnp.int32(Outcome.FAILED))

    def factor(needed: Array) -> Factor:
        return bases.factor(start.priorities, settings.first_pivot, again=False, wanted=needed)

    shared = form.A.routines.once(
        factor, bases.unfactored(), wanted, (start.priorities, form.units)
    )
    budget = max(int(m * settings.pivots_per_row * bool(bases.lu)), settings.most_updates)
    state = Simplex(bases, budget).from_factor(shared, start.moved(form), wanted)
    return _Found(state.point, state.outcome)
