"""Go on from the solution of a nearby problem. What that leaves undecided is left to the path."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.history import empty_history, with_pivots
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer
from jaxipm._linalg.vectors import largest, select
from jaxipm._pivots.active_set import ActiveSetMethod
from jaxipm._pivots.basis import Bases
from jaxipm._pivots.bounded import Bounded
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import Start, earlier_form, from_result
from jaxipm._pivots.state import Outcome, State
from jaxipm._pivots.verdict import checked, verdict
from jaxipm._problem.data import Problem, WarmStart
from jaxipm._settings import Settings
from jaxipm._status import Status


def from_warm_start(
    problem: Problem, limits: Limits, settings: Settings, history_length: int | None
) -> Answer:
    """If the start itself passes the check, it is the answer."""
    form, (tol, maxiter), given = Bounded(problem, settings, limits.tol), limits, problem.warm_start
    assert given is not None
    start, convex = from_result(form, given), convexity(problem, settings)
    solved = given.status == Status.OPTIMAL
    usable = solved & (maxiter > 0) & ~problem.invalid & convex.holds
    holds = lax.cond(
        usable & _seems_to_hold(form, start, tol),
        lambda: checked(form, start.point, convex, tol)[2],
        lambda: jnp.bool(False),
    )
    wanted = usable & ~holds
    if problem.P is None:
        state: Any = _by_simplex(form, start, given, solved, wanted)
    else:
        state = ActiveSetMethod(form, start, convex.ridge).solve(start, wanted)
    found = select(holds, (start.point, Outcome.OPTIMAL), (form.without_rounding(state.point), state.outcome))
    point, reason, errors = verdict(form, *found, convex, tol)
    history = None
    if history_length is not None:
        history = empty_history(history_length, point.x)
        history = with_pivots(history, jnp.int32(0), point.x, errors, wanted)
    point, nit = point._replace(ridge=convex.ridge), wanted.astype(jnp.int32)
    return Answer(point, reason, nit, errors, history, state.steps + state.outcome / 10)


def _by_simplex(
    form: Bounded, start: Start, given: WarmStart, solved: Array, wanted: Array
) -> State:
    """The start's basis does not wait for `wanted`, so that a batch can share it."""
    m, _ = form.A.shape
    bases = Bases(form, 48, remembers=True)
    if bases.lu:
        old = earlier_form(form, start, given)
        crossover = Simplex(Bases(old, 32), 10 * m + 100, pushes=True)
        at_vertex = crossover.from_priorities(start.priorities, start.moved(old), solved).state
        basis = Start(at_vertex.point, at_vertex.basic, 1.0 * at_vertex.basic)
        start = select(at_vertex.outcome == Outcome.OPTIMAL, basis, start)
    factor = bases.factor(start.priorities, jnp.asarray(form.settings.first_pivot), False, solved)
    simplex = Simplex(bases, max(m, 64) if bases.lu else 64)
    return simplex.from_factor(factor, start.moved(form), wanted)


def _seems_to_hold(form: Bounded, start: Start, tol: Array) -> Array:
    """By a quick estimate, so that few scenarios are checked twice."""
    (v, d), moved = start.point, start.moved(form)
    primal = largest(jnp.abs(moved.v - v)) <= tol**0.5 * largest(jnp.abs(v))
    dual = largest(jnp.abs(form.reduced_costs(start.point) - d))
    return primal & (dual <= tol**0.5 * jnp.maximum(largest(jnp.abs(d)), largest(jnp.abs(form.c))))
