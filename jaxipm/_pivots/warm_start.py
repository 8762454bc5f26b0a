"""Go on from the solution of a nearby problem. What that leaves undecided is left to the path."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.convexity import Convexity, convexity
from jaxipm._ipm.history import empty_history, with_pivots
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer, PrimalDual
from jaxipm._linalg.vectors import largest, select
from jaxipm._pivots.active_set import ActiveSetMethod
from jaxipm._pivots.basis import Bases
from jaxipm._pivots.bounded import Bounded
from jaxipm._pivots.simplex import Simplex
from jaxipm._pivots.starts import Start, from_result
from jaxipm._pivots.steps import Outcome
from jaxipm._pivots.verdict import verdict
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import ExitReason, Status


def from_warm_start(
    problem: Problem, limits: Limits, settings: Settings, history_length: int | None
) -> Answer:
    """The first try is the start itself, if it seems to hold. The second is pivots."""
    form, (tol, maxiter), given = Bounded(problem, settings), limits, problem.warm_start
    assert given is not None
    start, convex = from_result(form, given), convexity(problem, settings)
    solved = given.status == Status.OPTIMAL
    pivots = _pivots(form, start, convex, solved)

    def attempt(last: tuple) -> tuple:
        *_, nit = last
        point, outcome = pivots(nit == 1)
        point, outcome = select(nit == 1, (point, outcome), (start.point, Outcome.OPTIMAL))
        return *verdict(form, point, outcome, convex, tol), nit + 1

    usable = solved & (maxiter > 0) & ~problem.invalid & convex.holds
    x, y, z, inf = (
        *map(jnp.zeros_like, (problem.c, problem.b_eq, problem.h)),
        jnp.full_like(tol, jnp.inf),
    )
    nothing = (
        PrimalDual(x, y, z, z, z > 0),
        jnp.int32(ExitReason.RUNNING),
        RelativeErrors(inf, inf, inf),
    )
    point, reason, errors, tries = lax.while_loop(
        lambda last: usable & (last[1] == ExitReason.RUNNING) & (last[3] <= 1),
        attempt,
        (*nothing, 1 - _seems_to_hold(form, start, tol).astype(jnp.int32)),
    )
    history = None
    if history_length is not None:
        history = with_pivots(
            empty_history(history_length, x), jnp.int32(0), point.x, errors, tries > 1
        )
    return Answer(
        point._replace(ridge=convex.ridge),
        reason,
        tries - 1,
        errors,
        history,
        convex.least_eigenvalue,
    )


def _pivots(form: Bounded, start: Start, convex: Convexity, solved: Array):
    """The work on the start's basis comes first, since a batch may share it."""
    settings = form.settings
    if form.problem.P is not None:
        method = ActiveSetMethod(form, start, convex.ridge)

        def solve(wanted):
            state = method.solve(start.moved(form), wanted)
            return state.point, state.outcome

        return solve
    m, n = form.A.shape
    bases = Bases(form, 48)
    factor = bases.factor(start.priorities, jnp.asarray(settings.first_pivot), False, solved)
    simplex = Simplex(bases, max(m, 64) if bases.lu else 64)

    def solve(wanted):
        state = simplex.from_factor(factor, start.moved(form), wanted)
        return state.point, state.outcome

    return solve


def _seems_to_hold(form: Bounded, start: Start, tol: Array) -> Array:
    """By a quick estimate, so that few scenarios are checked twice."""
    (v, d), moved = start.point, start.moved(form)
    primal = largest(jnp.abs(moved.v - v)) <= tol**0.5 * largest(jnp.abs(v))
    dual = largest(jnp.abs(form.consistent(start.point).d - d))
    return primal & (dual <= tol**0.5 * jnp.maximum(largest(jnp.abs(d)), largest(jnp.abs(form.c))))
