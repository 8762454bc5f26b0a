"""Solve one problem: make attempts until one decides it."""

import jax.numpy as jnp
from jax import lax

from jaxipm._ipm.errors import with_room_between_limits, with_room_for_rounding
from jaxipm._ipm.history import Recorder, empty_history
from jaxipm._ipm.phases import (
    FEASIBILITY,
    SAFEGUARDED,
    Phase,
    among,
    attempt_in,
    first_point,
    has_costs,
)
from jaxipm._ipm.prepared import Prepared
from jaxipm._ipm.progress import Posed, Progress, Summary
from jaxipm._ipm.recovery import Answer, PrimalDual, within_bounds
from jaxipm._ipm.resumption import no_pause, resumed
from jaxipm._ipm.stages import stages
from jaxipm._linalg.vectors import first_match, select
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import Residuals
from jaxipm._status import ExitReason


def solve(prepared: Prepared, history_length: int | None = None) -> Answer:
    """A back end that schedules the work itself calls the functions below instead."""

    def attempt(summary: Summary) -> Summary:
        posed = pose(prepared, summary)
        return through_stages(posed, begin(posed, summary)).summary

    first = start(prepared, history_length)
    return answer(prepared, lax.while_loop(lambda summary: ~summary.finished, attempt, first))


def through_stages(posed: Posed, progress: Progress) -> Progress:
    """A problem that is finished already needs none."""
    unfinished = ~progress.summary.finished
    for stage in stages(posed.prepared.problem):
        progress = stage.run(posed, progress, unfinished & stage.needed(progress))
    return progress


def start(prepared: Prepared, history_length: int | None = None) -> Summary:
    problem, smoothed = prepared.problem, prepared.problem.mu is not None
    cases = [
        (problem.invalid, ExitReason.INVALID_INPUT),
        (~prepared.convexity.holds, ExitReason.NOT_CONVEX),
        (prepared.maxiter == 0, ExitReason.ITERATION_LIMIT),
    ]
    reason = first_match(cases, ExitReason.RUNNING)
    first = Phase.CENTRE if smoothed else Phase.OPTIMUM
    x, y, z = (jnp.zeros_like(data) for data in (problem.c, problem.b_eq, problem.h))
    infinite = jnp.full_like(prepared.tol, jnp.inf)
    cold = Summary(
        phase=first_match([(reason == ExitReason.RUNNING, first)], Phase.DONE),
        reason=reason,
        nit=jnp.int32(0),
        point=PrimalDual(within_bounds(problem, x), y, z, z, z > 0).settled(problem),
        errors=RelativeErrors(infinite, infinite, infinite),
        factors=prepared.scaler.from_data,
        pause=no_pause(Residuals(x, y, z, prepared.tol)),
        warm=jnp.bool(problem.warm_start is not None),
        implicit_equality=z > 0 if smoothed else None,
        history=None if history_length is None else empty_history(history_length, x),
    )
    if (head := prepared.head_start) is None:
        return cold
    # An implicit equality shows in how its multiplier grows, so the way to a centre starts cold.
    usable = (head.error < prepared.settings.head_start_error) & (not smoothed)
    return cold._replace(nit=head.steps, warm=usable, history=head.history)


def pose(prepared: Prepared, summary: Summary) -> Posed:
    phase, pause = summary.phase, summary.pause
    scaled = prepared.scaled(summary.factors, has_costs(phase))
    problem = scaled._replace(sizes=select(pause.number > 0, pause.sizes, scaled.sizes))
    problem, crossed = with_room_between_limits(problem)
    # The room can keep a value that cancels from passing, so it only improves on an answer.
    second_opinion = (phase == Phase.SAFEGUARDED_OPTIMUM) & (summary.errors.worst <= problem.tol)
    problem = with_room_for_rounding(problem, second_opinion)
    recorder = Recorder(problem, prepared.method.direction, summary.nit - pause.steps)
    return Posed(prepared, problem, recorder, crossed, scaled.sizes)


def begin(posed: Posed, summary: Summary) -> Progress:
    """At a cold start, or where the attempt has paused."""
    (prepared, problem, recorder, *_), phase, pause = posed, summary.phase, summary.pause
    given, method, paused = prepared.problem, prepared.method, pause.number > 0
    attempt = attempt_in(
        problem, phase, prepared.maxiter - recorder.first_row, given.mu is not None
    )
    attempt = attempt._replace(
        dual_tol=jnp.maximum(attempt.dual_tol, prepared.convexity.blur),
        pauses=~paused,
        largest_gap=jnp.where(paused, pause.largest_gap, jnp.inf),
    )
    refine = among(phase, SAFEGUARDED + FEASIBILITY) | method._refines_from_the_start(problem)
    first = first_point(given, problem, phase)
    if prepared.head_start is not None:
        first = select(summary.warm, prepared.head_start.joining(problem, first), first)
    state = resumed(problem, pause, first, refine, method, given.warm_start is None)
    reason = first_match([(posed.crossed.any(), ExitReason.FARKAS_PROOF)], state.reason)
    return Progress(summary, attempt, state._replace(reason=reason, history=summary.history))


def answer(prepared: Prepared, summary: Summary) -> Answer:
    convexity, (_, reason, nit, point, errors, *_) = prepared.convexity, summary
    point = point._replace(ridge=convexity.ridge)
    return Answer(point, reason, nit, errors, summary.history, convexity.least_eigenvalue)
