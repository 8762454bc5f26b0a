"""Make an answer of the attempt's best point, and check it. No other stage gives status 0."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate, as_pairs, diverging
from jaxipm._ipm.multipliers import least_multipliers
from jaxipm._ipm.phases import CENTRING, CERTIFICATES, FEASIBILITY, OPTIMUM, Phase, among
from jaxipm._ipm.prepared import Prepared
from jaxipm._ipm.progress import Finding, Posed, Progress
from jaxipm._ipm.recovery import PrimalDual, solution
from jaxipm._ipm.rounding import has_drifted, made_by_rounding
from jaxipm._linalg.vectors import first_match, join, largest, select
from jaxipm._problem.check import Check
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


def needed(progress: Progress) -> Array:
    return ~progress.running


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    """Keep the answer if it is the best so far. If it leaves no doubt, the problem is finished."""
    (summary, _, state, _), finding = progress, _examine(posed, progress, wanted)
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


def _examine(posed: Posed, progress: Progress, wanted: Array) -> Finding:
    (prepared, problem, *_), (summary, attempt, state, _) = posed, progress
    settings, tol, implicit = problem.settings, problem.tol, summary.implicit_equality
    point = state.best.point
    active = state.best.active if implicit is None else _active_at_centre(problem, point, implicit)

    # Where the solution is zero, no other x passes. So try that for an x that is all noise.
    on_path = (point.kappa > 0) & (implicit is None)
    noise = jnp.where(on_path, jnp.minimum(tol, attempt.largest_gap), 0)
    noise = jnp.maximum(noise, settings.exact_error)
    is_zero = largest(jnp.abs(point.x)) <= jnp.minimum(noise, settings.out_of_scale / 2) * point.tau
    is_zero &= ~summary.pause.misled
    x = jnp.where(is_zero, 0, point.x)
    found = solution(prepared.problem, problem, point._replace(x=x), active)
    if implicit is None:
        tight = problem.present & (active | _may_be_tight(problem, point))
        least = least_multipliers(prepared.problem, found, tight, settings, wanted)
        found, checked = _first_to_pass(prepared, least, found)
    else:
        checked = prepared.check(found, problem.with_barrier(implicit))

    is_answer = among(summary.phase, OPTIMUM if implicit is None else CENTRING)
    passes = jnp.where(is_answer, checked.errors.worst, checked.errors.primal) <= tol
    # The loop may have stalled at a point that is good enough, but not at one that runs off.
    may_stall = (is_answer | among(summary.phase, FEASIBILITY)) & ~diverging(problem, point)
    passes &= (state.reason == ExitReason.SOLVED) | may_stall & ~among(state.reason, CERTIFICATES)
    no = jnp.bool(False)
    finding = Finding(found, checked, is_answer, passes, is_zero, no, no, no)
    if implicit is not None:
        return finding
    return _with_doubts(posed, progress, _with_active_set(posed, progress, finding))


def _active_at_centre(problem: ScaledProblem, point: Iterate, implicit: Array) -> Array:
    """A cone that is forced onto its boundary has no barrier, so it may end at its tip."""
    _, _, s, z, *_ = as_pairs(problem, point)
    tight = problem.present & ~problem.with_barrier(implicit) & (s < z)
    return problem.blocks.with_cones(implicit, problem.blocks.of_cones(implicit | tight))


def _first_to_pass(
    prepared: Prepared, least: PrimalDual, found: PrimalDual
) -> tuple[PrimalDual, Check]:
    """Smaller multipliers excuse less, and must cost no verdict. The loop compiles one check."""
    differs = (join(least.y, least.z) != join(found.y, found.z)).any()

    def judge(last: tuple[Array, Array, Check]) -> tuple[Array, Array, Check]:
        is_least = ~last[1]
        checked = prepared.check(select(is_least, least, found))
        return is_least & differs & ~(checked.errors.worst <= prepared.tol), is_least, checked

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(prepared.check, found))
    first = jnp.bool(True), jnp.bool(False), blank
    _, is_least, checked = lax.while_loop(lambda last: last[0], judge, first)
    return select(is_least, least, found), checked


def _may_be_tight(problem: ScaledProblem, point: Iterate) -> Array:
    share = problem.settings.vanished_factor * problem.settings.default_tol
    return point.s <= jnp.maximum(point.z, share * point.tau * (1 + jnp.abs(problem.h)))


def _with_active_set(posed: Posed, progress: Progress, finding: Finding) -> Finding:
    """Settle which constraints hold at an optimum, and whether they or the value are unclear."""
    problem, checked = posed.problem, finding.check
    point = as_pairs(problem, progress.state.best.point)
    settings, tol, present, blocks = problem.settings, problem.tol, problem.present, problem.blocks
    # Stalled steps can misread a pair whose slack is gone, and whose multiplier is not.
    gone = checked.z > jnp.maximum(settings.separation * jnp.abs(checked.s), tol)
    active = finding.point.active | gone & present & (checked.s <= tol)

    # Each active slack, and each other multiplier, must have all but vanished. The limit is tighter
    # with more or fewer constraints than a basis, which may mean a misread pair.
    held = join(active & present, problem.is_equality).sum(dtype=jnp.int32)
    factor = jnp.where(held == problem.movable.sum(dtype=jnp.int32), settings.vanished_factor, 1)
    left = largest(problem.inequalities.of_pairs(jnp.where(active, checked.s, checked.z)))
    unclear = (checked.products > tol) | (left > jnp.maximum(factor * tol, settings.vanished_share))
    unclear |= checked.value_error > tol
    if not problem.is_linear:
        # The path cannot see weak curvature, so a QP should end with an exact guess.
        unclear |= (point.kappa > 0) & ~progress.summary.pause.misled
        # A weakly active constraint counts as inactive. The solution is the same either way.
        active &= ~(present & (jnp.maximum(point.z, checked.z) <= settings.weak_multiplier))
    # But limits that agree to many digits bind as an equality does, even with no multiplier.
    h = posed.prepared.problem.h
    meet = h + blocks.opposite(h, jnp.inf) <= settings.default_tol * jnp.abs(h)
    active |= meet & present & blocks.opposite(present & ~active, False)
    found = finding.point._replace(active=active)
    if blocks.cones is not None:
        is_close = present & (checked.s < tol**settings.unsettled_exponent)
        found = found._replace(unsettled=is_close & (point.kappa > 0))
    return finding._replace(point=found, unclear=unclear & finding.is_answer)


def _with_doubts(posed: Posed, progress: Progress, finding: Finding) -> Finding:
    """An optimum may pass only because its multipliers, or its x, have grown huge."""
    (summary, _, state, _), problem, checked = progress, posed.problem, finding.check
    point, tol, answers = state.best.point, problem.tol, finding.passes & finding.is_answer
    z = largest(problem.inequalities.of_pairs(point.z))
    ran_off = answers & (summary.phase == Phase.OPTIMUM) & problem.is_linear
    ran_off &= z > problem.settings.runaway_multiplier * point.tau
    drifted = (summary.errors.worst <= tol) & has_drifted(problem, point, summary.point)
    spurious = answers & (drifted | made_by_rounding(problem, point))
    # From a pause the path goes on, since an exact guess at its end will cut the multipliers.
    ran_off |= spurious & (state.reason != ExitReason.NEAR_OPTIMUM)
    errors = checked.errors._replace(gap=jnp.where(spurious, jnp.inf, checked.errors.gap))
    if not problem.is_linear:
        # The path heeds the constants, but a guess may have leapt far beyond them.
        strained = posed.prepared.scaler.violation(finding.point.x) > tol
        finding = finding._replace(strained=answers & ~spurious & strained)
    passes = finding.passes & ~spurious
    if problem.blocks.cones is not None:
        # Points can come ever closer to cones that none meets. Their violation falls as 1/x.
        is_far = largest(jnp.abs(point.x)) * tol**problem.settings.far_exponent > point.tau
        ran_off |= passes & is_far & among(summary.phase, FEASIBILITY)
        passes &= ~ran_off
    return finding._replace(check=checked._replace(errors=errors), passes=passes, ran_off=ran_off)
