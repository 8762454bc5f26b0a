"""Make an answer of the attempt's best point, and check it. Nothing else gives status 0."""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import diverging
from jaxipm._ipm.phases import CENTRING, CERTIFICATES, FEASIBILITY, OPTIMUM, Phase, among
from jaxipm._ipm.progress import Finding, Posed, Progress
from jaxipm._ipm.recovery import solution
from jaxipm._ipm.rounding import has_drifted, made_by_rounding
from jaxipm._linalg.vectors import first_match, join, largest, select
from jaxipm._status import ExitReason


def needed(progress: Progress) -> Array:
    return ~progress.running


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    """Keep the answer if it is the best so far. If it leaves no doubt, the problem is finished."""
    (summary, _, state, _), finding = progress, _examine(posed, progress)
    if posed.prepared.method._has_schedule:
        no = jnp.bool(False)
        finding = finding._replace(unclear=no, ran_off=no, strained=no)
    errors = finding.check.errors
    nearer = (posed.problem.tol < errors.worst) & (errors.worst <= summary.errors.worst)
    kept = wanted & finding.is_answer & (finding.passes | nearer)
    point, errors = select(kept, (finding.point, errors), (summary.point, summary.errors))
    done = kept & finding.passes & (state.reason == ExitReason.SOLVED)
    done &= ~(finding.unclear | finding.is_zero | finding.ran_off | finding.strained)
    summary = summary._replace(
        phase=first_match([(done, Phase.DONE)], summary.phase),
        reason=first_match([(done, ExitReason.SOLVED)], summary.reason),
        nit=jnp.where(wanted, posed.recorder.first_row + state.steps, summary.nit),
        point=point,
        errors=errors,
        history=select(wanted, state.history, summary.history),
    )
    return progress._replace(summary=summary, finding=finding)


def _examine(posed: Posed, progress: Progress) -> Finding:
    (prepared, problem, *_), (summary, attempt, state, _) = posed, progress
    settings, tol, implicit = problem.settings, problem.tol, summary.implicit_equality
    point, active = state.best.point, state.best.active if implicit is None else implicit

    # Where the solution is zero, no other x passes. So try that for an x that is all noise.
    on_path = (point.kappa > 0) & (implicit is None)
    noise = jnp.where(on_path, jnp.minimum(tol, attempt.largest_gap), 0)
    noise = jnp.maximum(noise, settings.exact_error)
    is_zero = largest(jnp.abs(point.x)) <= jnp.minimum(noise, settings.out_of_scale / 2) * point.tau
    is_zero &= ~summary.pause.misled
    x = jnp.where(is_zero, 0, point.x)
    found = solution(prepared.problem, problem, point._replace(x=x), active)
    checked = prepared.check(found, None if implicit is None else problem.present & ~implicit)

    if implicit is None:
        # Stalled steps can misread a pair whose slack is gone, and whose multiplier is not.
        gone = checked.z > jnp.maximum(settings.separation * jnp.abs(checked.s), tol)
        gone &= problem.present & (checked.s <= tol)
        active, found = active | gone, found._replace(active=found.active | gone)

    # Each active slack, and each other multiplier, must have all but vanished. The limit is tighter
    # with more or fewer constraints than a basis, which may mean a misread pair.
    held = join(active & problem.present, problem.is_equality).sum(dtype=jnp.int32)
    factor = jnp.where(held == problem.movable.sum(dtype=jnp.int32), settings.vanished_factor, 1)
    left = largest(problem.inequalities.of_pairs(jnp.where(active, checked.s, checked.z)))
    in_doubt = left > jnp.maximum(factor * tol, settings.vanished_share)
    unclear = ((checked.products > tol) | in_doubt) & (implicit is None)
    if not problem.is_linear and implicit is None:
        # The path cannot see weak curvature, so a QP should end with an exact guess.
        unclear |= on_path & ~summary.pause.misled
        # A weakly active constraint counts as inactive. The solution is the same either way.
        weak = problem.present & (jnp.maximum(point.z, checked.z) <= settings.weak_multiplier)
        found = found._replace(active=found.active & ~weak)
    if implicit is None:
        # But limits that agree to many digits bind as an equality does, even with no multiplier.
        h = prepared.problem.h
        meet = h + problem.blocks.opposite(h, jnp.inf) <= settings.default_tol * jnp.abs(h)
        meet &= problem.present & problem.blocks.opposite(problem.present & ~found.active, False)
        found = found._replace(active=found.active | meet)

    is_answer = among(summary.phase, OPTIMUM if implicit is None else CENTRING)
    passes = jnp.where(is_answer, checked.errors.worst, checked.errors.primal) <= tol
    # The loop may have stalled at a point that is good enough, but not at one that runs off.
    may_stall = (is_answer | among(summary.phase, FEASIBILITY)) & ~diverging(problem, point)
    passes &= (state.reason == ExitReason.SOLVED) | may_stall & ~among(state.reason, CERTIFICATES)
    ran_off = passes & is_answer & (summary.phase == Phase.OPTIMUM)
    z = problem.inequalities.of_pairs(point.z)
    ran_off &= problem.is_linear & (largest(z) > settings.runaway_multiplier * point.tau)
    if implicit is None:
        drifted = (summary.errors.worst <= tol) & has_drifted(problem, point, summary.point)
        spurious = passes & is_answer & (drifted | made_by_rounding(problem, point))
        # From a pause the path goes on, since an exact guess at its end will cut the multipliers.
        ran_off |= spurious & (state.reason != ExitReason.NEAR_OPTIMUM)
        passes &= ~spurious
        gap = jnp.where(spurious, jnp.inf, checked.errors.gap)
        checked = checked._replace(errors=checked.errors._replace(gap=gap))
    strained = jnp.bool(False)
    if not problem.is_linear and implicit is None:
        # The path heeds the constants, but a guess may have leapt far beyond them.
        strained = passes & is_answer & (prepared.scaler.violation(found.x) > tol)
    unclear &= is_answer
    return Finding(found, checked, is_answer, passes, is_zero, unclear, ran_off, strained)
