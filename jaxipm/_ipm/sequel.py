"""What follows when the loop stops without a clear answer.

The attempt is *resumed* from the same iterate if only its test for stopping was at fault. It is
*restarted* if its units or its warm start were. Otherwise it has ended, and `phases` has the next.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.centring import implicit_equalities
from jaxipm._ipm.examination import Finding, evident_active_set
from jaxipm._ipm.method import Method
from jaxipm._ipm.phases import (
    BREAKDOWNS,
    CERTIFICATES,
    CONCLUSIVE,
    FEASIBILITY,
    SAFEGUARDED,
    Phase,
    among,
    has_costs,
    next_phase,
)
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.recovery import with_certificate
from jaxipm._ipm.rescaling import after_failure, shrunk
from jaxipm._ipm.resumption import pause_at
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import first_match, select
from jaxipm._problem.scaling import Scaler
from jaxipm._status import ExitReason


def sequel(
    posed: Posed, progress: Progress, state: State, finding: Finding, scaler: Scaler, method: Method
) -> Progress:
    """`progress` holds the best answer so far, which may be `finding`."""
    problem, best, pause = posed.problem, state.best.point, progress.pause
    settings, stopped = problem.settings, state.reason == ExitReason.SOLVED
    has_steps = state.steps < posed.attempt.max_steps
    answered = progress.errors.worst <= problem.tol
    wants_more = stopped & (~finding.passes | finding.unclear)
    wants_more = (wants_more | (state.reason == ExitReason.NEAR_OPTIMUM)) & ~finding.ran_off
    # An answer that a stall or a breakdown has left unclear is worth a safeguarded attempt.
    jammed = finding.unclear & (progress.phase == Phase.OPTIMUM) & among(state.reason, BREAKDOWNS)
    if problem.is_linear and settings.data_eps <= settings.eps:
        # Room for the data's rounding would be lost in the arithmetic's, so it must be far off.
        jammed &= finding.check.products > settings.close_factor * problem.tol
    refuted = among(progress.phase, FEASIBILITY) & (state.reason == ExitReason.FARKAS_PROOF)
    cases = [
        (refuted, ExitReason.FARKAS_PROOF),
        (finding.ran_off, ExitReason.STALLED),
        ((finding.passes | answered) & ~jammed, ExitReason.SOLVED),
        (wants_more & has_steps, ExitReason.STALLED),
        (wants_more, ExitReason.ITERATION_LIMIT),
    ]
    ending = first_match(cases, state.reason)
    active = evident_active_set(problem, finding)
    active = jnp.where(finding.is_answer & finding.passes, active, progress.point.active)
    point = progress.point._replace(active=active)
    certificate = with_certificate(point, scaler.problem, problem, best, posed.crossed)
    point = select(among(ending, CERTIFICATES), certificate, point)

    # A zero x that passes may stand for a tiny one, which shows only in a unit of its own.
    rescales = wants_more | finding.is_answer & finding.passes & finding.is_zero
    rescales &= (progress.rescalings < settings.rescalings) & (not method._has_schedule)
    factors = select(rescales, shrunk(scaler, progress.factors, problem, best), progress.factors)
    restarts = factors.size < progress.factors.size
    progress = progress._replace(
        point=point, factors=factors, rescalings=progress.rescalings + restarts
    )
    # A warm start that needed no step has no place on the path to go on from.
    resumes = wants_more & ~restarts & has_steps & (state.point.kappa > 0)
    resumes &= pause.number < settings.resumptions
    if progress.warm is not None:
        restarts |= progress.warm & (wants_more | ~among(ending, CONCLUSIVE))
        progress = progress._replace(warm=jnp.bool(False))

    lowers_gap = stopped & finding.is_answer & (progress.implicit_equality is None)
    misled = pause.misled | ~finding.passes & (best.kappa == 0)
    misled |= finding.is_zero & (finding.check.errors.primal > problem.tol)
    guessed = problem._replace(sizes=posed.guessed_sizes)
    pause = pause_at(guessed, state, finding.check, method, pause.number + 1, lowers_gap, misled)
    ended = _ended(posed, progress, state, finding, scaler, ending, restarts, ~resumes)
    return select(resumes, progress._replace(pause=pause), ended)


def _ended(
    posed: Posed,
    progress: Progress,
    state: State,
    finding: Finding,
    scaler: Scaler,
    ending: Array,
    restarts: Array,
    wanted: Array,
) -> Progress:
    problem, phase, implicit = posed.problem, progress.phase, progress.implicit_equality
    following, reason = next_phase(phase, ending, progress.reason, implicit is not None)
    # Whether the constraints can be met does not depend on the costs, which made x so large.
    doubted = finding.strained & (following == Phase.DONE)
    following = first_match([(restarts, phase), (doubted, Phase.FEASIBILITY)], following)
    out_of_steps = (following != Phase.DONE) & (state.steps >= posed.attempt.max_steps)
    answered = (progress.errors.worst <= problem.tol) & (ending != ExitReason.FARKAS_PROOF)
    cases: list[tuple[Array, Array | int]] = [
        (answered, ExitReason.SOLVED),
        (out_of_steps, ExitReason.ITERATION_LIMIT),
        (restarts, progress.reason),
    ]
    if implicit is not None:
        found = (following == Phase.CENTRE_OF_INTERIOR) & (ending == ExitReason.SOLVED) & ~restarts
        implicit = jnp.where(found, implicit_equalities(problem, state.best.point), implicit)
        # A feasible point at which a pair is slack shows that it is none.
        feasible = finding.is_answer & (finding.check.errors.primal <= problem.tol)
        implicit &= ~(feasible & (finding.check.s > problem.tol))

    shown = problem, state.point, finding.check.sizes.x, progress.pause.number > 0
    factors = lax.cond(
        wanted & ~restarts & among(following, SAFEGUARDED) & has_costs(following),
        lambda: after_failure(scaler, progress.factors, *shown),
        lambda: progress.factors,
    )
    # Where the solution lies says nothing of where a feasible point does.
    factors = select((following == Phase.FEASIBILITY) & ~restarts, scaler.from_data, factors)
    return progress._replace(
        phase=first_match([(out_of_steps, Phase.DONE)], following),
        reason=first_match(cases, reason),
        factors=factors,
        pause=progress.pause.cleared(),
        implicit_equality=implicit,
    )
