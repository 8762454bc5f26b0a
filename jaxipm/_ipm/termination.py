"""Keep the best iterate, and decide when an attempt ends."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate, as_pairs
from jaxipm._ipm.state import Attempt, Best, Errors, State
from jaxipm._linalg.vectors import dot, first_match, select
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


def keep_best(
    problem: ScaledProblem,
    attempt: Attempt,
    before: Iterate,
    length: Array,
    state: State,
    errors: Errors,
) -> State:
    """Also count the steps without progress, and start refining once progress slows."""
    settings, best = problem.settings, state.best
    as_solution = _multiple_of_tol(problem, attempt, errors.solution)
    gap = dot(state.point.s, state.point.z) / state.point.tau**2
    as_solution = jnp.maximum(as_solution, gap / attempt.largest_gap)
    solved, was_solved = as_solution <= 1, best.proof == ExitReason.SOLVED
    cases = [
        (solved, ExitReason.SOLVED),
        (errors.farkas <= attempt.certificate_tol, ExitReason.FARKAS_PROOF),
        (errors.ray <= attempt.certificate_tol, ExitReason.IMPROVING_RAY),
    ]
    as_certificate = jnp.where(solved, 1, errors.certificate / attempt.certificate_tol)
    merit = jnp.fmin(as_solution, as_certificate)
    active = becoming_active(as_pairs(problem, before), as_pairs(problem, state.point))
    new = Best(state.point, active, errors.solution, merit, first_match(cases, ExitReason.RUNNING))
    kept = select(jnp.where(was_solved == solved, merit < best.merit, solved), new, best)

    slow = merit > best.merit / 2
    # If nothing cuts a slow step short, the regularisation is creeping along a near tie.
    creeps = attempt.aims & slow & (length >= 1)
    stall_count = jnp.where(merit < settings.progress * best.merit, 0, state.stall_count + 1)
    return state._replace(
        best=kept,
        stall_count=jnp.where(creeps, state.stall_count + settings.creeping_count, stall_count),
        refine=state.refine | slow & _near_a_proof(problem, kept, errors),
    )


def check_termination(
    problem: ScaledProblem, attempt: Attempt, before: State, state: State, errors: Errors
) -> Array:
    """A solution gets one more step if its active set is not yet clear."""
    settings, point = problem.settings, state.point
    step = as_pairs(problem, before.point), as_pairs(problem, point)
    solved = lax.cond(
        state.best.proof == ExitReason.SOLVED,
        lambda: ~unclear_pairs(*step, settings.separation).any() | jnp.isinf(attempt.dual_tol),
        lambda: jnp.bool(False),
    )
    far: Array | float = settings.huge
    near = slows_down(problem, attempt, before, state)
    if not problem.is_linear:
        # A QP's certificate converges slowly, so a first attempt leaves the rest to polishing.
        far = jnp.where(attempt.check_certificates, far, settings.polishing_divergence)
        error = jnp.maximum(state.best.errors.primal, state.best.errors.gap)
        near |= attempt.pauses & (error < attempt.guessing_error) & (state.best.merit > 1)
    cases = [
        (solved | (before.best.proof == ExitReason.SOLVED), ExitReason.SOLVED),
        (errors.farkas <= settings.certificate_tols[0], ExitReason.FARKAS_PROOF),
        (errors.ray <= settings.certificate_tols[0], ExitReason.IMPROVING_RAY),
        (point.kappa > far * point.tau, ExitReason.DIVERGED),
        (near, ExitReason.NEAR_OPTIMUM),
    ]
    return first_match(cases, check_progress(problem, attempt, state, errors))


def check_progress(problem: ScaledProblem, attempt: Attempt, state: State, errors: Errors) -> Array:
    """The ways to fail that every algorithm has."""
    settings, best = problem.settings, state.best
    close = _least_error(best, errors) < settings.close_error
    close |= best.merit * attempt.certificate_tol <= settings.certificate_tols[0]
    when_far, when_near, when_close = settings.patience
    near = _near_a_proof(problem, best, errors)
    patience = first_match(
        [(attempt.aims, when_near), (near & close, when_close), (near, when_near)],
        when_far,
    )
    cases = [
        (state.shift > settings.largest_shift, ExitReason.FACTORISATION_FAILED),
        (state.stall_count >= patience, ExitReason.STALLED),
    ]
    return first_match(cases, ExitReason.RUNNING)


def slows_down(problem: ScaledProblem, attempt: Attempt, before: State, state: State) -> Array:
    """If refinement has not helped near a solution, the guessed sizes may be what holds it up."""
    best = state.best
    near = (best.errors.worst < problem.settings.near_error) & (best.proof == ExitReason.RUNNING)
    return attempt.pauses & near & before.refine & (state.stall_count > 0)


def becoming_active(before: Iterate, after: Iterate) -> Array:
    """Whether s would lie below z after two more steps that change each by the same factor.

    Of each pair, one settles and the other falls with μ. That shows in any units, and long before
    their order does (Tapia's indicators).
    """
    return after.s * (after.s * before.z) ** 2 < after.z * (after.z * before.s) ** 2


def unclear_pairs(before: Iterate, after: Iterate, factor: float) -> Array:
    """Those whose ratio two such steps would not widen to this factor.

    The lesser must be the one that falls, since a warm start sees only their order.
    """
    ratio = after.z / after.s
    ahead = ratio * (ratio * before.s / before.z) ** 2
    return jnp.where(ratio > 1, ahead < factor, ahead > 1 / factor)


def _multiple_of_tol(problem: ScaledProblem, attempt: Attempt, errors: RelativeErrors) -> Array:
    dual = jnp.maximum(errors.dual, errors.gap)
    return jnp.maximum(errors.primal / problem.tol, dual / attempt.dual_tol)


def _least_error(best: Best, errors: Errors) -> Array:
    return jnp.fmin(best.errors.worst, errors.certificate)


def _near_a_proof(problem: ScaledProblem, best: Best, errors: Errors) -> Array:
    near = _least_error(best, errors) < problem.settings.near_error
    return near | (best.proof != ExitReason.RUNNING)
