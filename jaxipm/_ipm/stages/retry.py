"""Decide what follows when the check leaves a doubt.

The attempt is *resumed* from the same iterate if only its test for stopping was at fault. It is
*restarted* if its units or its warm start were. Otherwise it has ended, and `phases` has the next.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import as_pairs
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
from jaxipm._ipm.progress import Finding, Posed, Progress, Summary
from jaxipm._ipm.recovery import with_certificate
from jaxipm._ipm.rescaling import after_failure, shrunk
from jaxipm._ipm.resumption import pause_at
from jaxipm._linalg.vectors import first_match, select
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


def needed(progress: Progress) -> Array:
    return ~progress.running & ~progress.summary.finished


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    summary = lax.cond(wanted, lambda: _following(posed, progress), lambda: progress.summary)
    return progress._replace(summary=summary)


def _following(posed: Posed, progress: Progress) -> Summary:
    """The summary holds the best answer so far, which may be the finding."""
    summary, attempt, state, finding = progress
    scaler, method = posed.prepared.scaler, posed.prepared.method
    assert finding is not None
    problem, best, pause = posed.problem, state.best.point, summary.pause
    settings, stopped = problem.settings, state.reason == ExitReason.SOLVED
    has_steps = state.steps < attempt.max_steps
    answered = summary.errors.worst <= problem.tol
    wants_more = stopped & (~finding.passes | finding.unclear)
    wants_more = (wants_more | (state.reason == ExitReason.NEAR_OPTIMUM)) & ~finding.ran_off
    # An answer that a stall or a breakdown has left unclear is worth a safeguarded attempt.
    jammed = finding.unclear & (summary.phase == Phase.OPTIMUM) & among(state.reason, BREAKDOWNS)
    # For an LP that gives room for the data's rounding, which the arithmetic's must not swamp.
    jammed &= (not problem.is_linear) | (settings.data_eps > settings.eps)
    refuted = among(summary.phase, FEASIBILITY) & (state.reason == ExitReason.FARKAS_PROOF)
    cases = [
        (refuted, ExitReason.FARKAS_PROOF),
        (finding.ran_off, ExitReason.STALLED),
        ((finding.passes | answered) & ~jammed, ExitReason.SOLVED),
        (wants_more & has_steps, ExitReason.STALLED),
        (wants_more, ExitReason.ITERATION_LIMIT),
    ]
    ending = first_match(cases, state.reason)
    active = _evident_active_set(problem, finding)
    active = jnp.where(finding.is_answer & finding.passes, active, summary.point.active)
    point = summary.point._replace(active=active)
    certificate = with_certificate(point, scaler.problem, problem, best, posed.crossed)
    point = select(among(ending, CERTIFICATES), certificate, point)

    # A zero x that passes may stand for a tiny one, which shows only in a unit of its own.
    rescales = wants_more | finding.is_answer & finding.passes & finding.is_zero
    rescales &= not method._has_schedule
    factors = select(rescales, shrunk(scaler, summary.factors, problem, best), summary.factors)
    restarts = factors.size < summary.factors.size
    summary = summary._replace(point=point, factors=factors)
    # A warm start that needed no step has no place on the path to go on from.
    resumes = wants_more & ~restarts & has_steps & (state.point.kappa > 0)
    resumes &= pause.number < settings.resumptions
    restarts |= summary.warm & (wants_more | ~among(ending, CONCLUSIVE))
    # A head start lies on the cold path. Once it has come this far, a restart would fail alike.
    stays_warm = resumes & ~answered & (posed.prepared.head_start is None)
    summary = summary._replace(warm=summary.warm & stays_warm)

    lowers_gap = stopped & finding.is_answer & (summary.implicit_equality is None)
    misled = pause.misled | ~finding.passes & (best.kappa == 0)
    misled |= finding.is_zero & (finding.check.errors.primal > problem.tol)
    guessed = problem._replace(sizes=posed.guessed_sizes)
    pause = pause_at(guessed, state, finding.check, method, pause.number + 1, lowers_gap, misled)
    ended = _ended(posed, progress._replace(summary=summary), ending, restarts, ~resumes)
    return select(resumes, summary._replace(pause=pause), ended)


def _ended(
    posed: Posed, progress: Progress, ending: Array, restarts: Array, wanted: Array
) -> Summary:
    (summary, attempt, state, finding), scaler = progress, posed.prepared.scaler
    assert finding is not None
    problem, phase, implicit = posed.problem, summary.phase, summary.implicit_equality
    following, reason = next_phase(phase, ending, summary.reason, implicit is not None)
    # Whether the constraints can be met does not depend on the costs, which made x so large.
    doubted = finding.strained & (following == Phase.DONE)
    following = first_match([(restarts, phase), (doubted, Phase.FEASIBILITY)], following)
    out_of_steps = (following != Phase.DONE) & (state.steps >= attempt.max_steps)
    answered = (summary.errors.worst <= problem.tol) & (ending != ExitReason.FARKAS_PROOF)
    cases: list[tuple[Array, Array | int]] = [
        (answered, ExitReason.SOLVED),
        (out_of_steps, ExitReason.ITERATION_LIMIT),
        (restarts, summary.reason),
    ]
    if implicit is not None:
        # The solution without costs is slack wherever any feasible point is.
        found = (following == Phase.CENTRE_OF_INTERIOR) & (ending == ExitReason.SOLVED) & ~restarts
        _, _, s, z, *_ = as_pairs(problem, state.best.point)
        implicit = jnp.where(found, problem.present & (s < z), implicit)
        # A feasible point at which a pair is slack shows that it is none.
        primal, slack = finding.check.errors.primal, finding.check.s
        shows = finding.is_answer
        if problem.blocks.cones is not None:
            # A cone's slack is that of its lesser side, which may be far below the root of the gap,
            # and so below z. The search's own point tells, unless its error explains the slack.
            clear = problem.blocks.of_cones(slack > problem.settings.separation * primal)
            shows |= found & problem.blocks.with_cones(jnp.zeros_like(implicit), clear)
        implicit &= ~(shows & (primal <= problem.tol) & (slack > problem.tol))

    shown = problem, state.point, finding.check.sizes.x, summary.pause.number > 0
    factors = lax.cond(
        wanted & ~restarts & among(following, SAFEGUARDED) & has_costs(following),
        lambda: after_failure(scaler, summary.factors, *shown),
        lambda: summary.factors,
    )
    # Where the solution lies says nothing of where a feasible point does.
    factors = select((following == Phase.FEASIBILITY) & ~restarts, scaler.from_data, factors)
    return summary._replace(
        phase=first_match([(out_of_steps, Phase.DONE)], following),
        reason=first_match(cases, reason),
        factors=factors,
        pause=summary.pause.cleared(),
        implicit_equality=implicit,
    )


def _evident_active_set(problem: ScaledProblem, finding: Finding) -> Array:
    """Stalled steps are noise, and so is what they show of a pair. So in an unclear answer, a slack
    or a multiplier that dwarfs the other decides."""
    settings, s, z = problem.settings, finding.check.s, finding.check.z
    larger, lesser = jnp.maximum(s, z), jnp.minimum(s, z)
    evident = larger > jnp.maximum(settings.separation * lesser, jnp.sqrt(problem.tol))
    return jnp.where(finding.unclear & problem.present & evident, z > s, finding.point.active)
