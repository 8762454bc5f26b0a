"""Make an answer of the loop's best point, and have it checked."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import diverging
from jaxipm._ipm.phases import CENTRING, CERTIFICATES, FEASIBILITY, OPTIMUM, Phase, among
from jaxipm._ipm.progress import Posed
from jaxipm._ipm.recovery import PrimalDual, solution
from jaxipm._ipm.rounding import has_drifted, made_by_rounding
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import join, largest
from jaxipm._problem.check import Check
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Scaler
from jaxipm._status import ExitReason


class Finding(NamedTuple):
    point: PrimalDual
    check: Check
    # Whether this phase looks for the answer. The others need only a feasible point.
    is_answer: Array
    passes: Array
    is_zero: Array  # Whether x is.
    # Whether more steps could still improve x or its active set, though the check may pass.
    unclear: Array
    # Whether the check holds, but with multipliers so large that the next attempt should be made.
    ran_off: Array
    # Whether the check holds only because x dwarfs the constants, which may contradict each other.
    strained: Array


def examine(
    scaler: Scaler, posed: Posed, state: State, check: Callable[[PrimalDual, Array | None], Check]
) -> Finding:
    progress, problem, *_ = posed
    settings, tol, implicit = problem.settings, problem.tol, progress.implicit_equality
    point, active = state.best.point, state.best.active if implicit is None else implicit

    # Where the solution is zero, no other x passes. So try that for an x that is all noise.
    on_path = (point.kappa > 0) & (implicit is None)
    noise = jnp.where(
        on_path, settings.zero_margin * jnp.minimum(tol, posed.attempt.largest_gap), 0
    )
    noise = jnp.maximum(noise, settings.exact_error)
    is_zero = largest(jnp.abs(point.x)) <= jnp.minimum(noise, settings.out_of_scale / 2) * point.tau
    is_zero &= ~progress.pause.misled
    x = jnp.where(is_zero, 0, point.x)
    found = solution(scaler.problem, problem, point._replace(x=x), active)
    checked = check(found, None if implicit is None else problem.present & ~implicit)

    if implicit is None:
        # Stalled steps can misread a pair whose slack is gone, and whose multiplier is not.
        gone = checked.z > jnp.maximum(settings.separation * jnp.abs(checked.s), tol)
        gone &= problem.present & (checked.s <= tol)
        active, found = active | gone, found._replace(active=found.active | gone)

    unclear = ((checked.products > tol) | _in_doubt(problem, active, checked)) & (implicit is None)
    if not problem.is_linear and implicit is None:
        # The path cannot see weak curvature, so a QP should end with an exact guess.
        unclear |= on_path & ~progress.pause.misled
        # A weakly active constraint counts as inactive. The solution is the same either way.
        weak = problem.present & (jnp.maximum(point.z, checked.z) <= settings.weak_multiplier)
        found = found._replace(active=found.active & ~weak)

    is_answer = among(progress.phase, OPTIMUM if implicit is None else CENTRING)
    passes = jnp.where(is_answer, checked.errors.worst, checked.errors.primal) <= tol
    # The loop may have stalled at a point that is good enough, but not at one that runs off.
    may_stall = (is_answer | among(progress.phase, FEASIBILITY)) & ~diverging(problem, point)
    passes &= (state.reason == ExitReason.SOLVED) | may_stall & ~among(state.reason, CERTIFICATES)
    ran_off = passes & is_answer & (progress.phase == Phase.OPTIMUM)
    of_lp, of_qp = settings.runaway_multiplier
    z = problem.inequalities.of_pairs(point.z)
    ran_off &= largest(z) > (of_lp if problem.is_linear else of_qp) * point.tau
    if implicit is None:
        drifted = (progress.errors.worst <= tol) & has_drifted(problem, point, progress.point)
        spurious = passes & is_answer & (drifted | made_by_rounding(problem, point))
        # From a pause the path goes on, since an exact guess at its end will cut the multipliers.
        ran_off |= spurious & (state.reason != ExitReason.NEAR_OPTIMUM)
        passes &= ~spurious
        gap = jnp.where(spurious, jnp.inf, checked.errors.gap)
        checked = checked._replace(errors=checked.errors._replace(gap=gap))
    strained = jnp.bool(False)
    if not problem.is_linear and implicit is None:
        # The path heeds the constants, but a guess may have leapt far beyond them.
        strained = passes & is_answer & (scaler.violation(found.x) > tol)
    unclear &= is_answer
    return Finding(found, checked, is_answer, passes, is_zero, unclear, ran_off, strained)


def evident_active_set(problem: ScaledProblem, finding: Finding) -> Array:
    """Stalled steps are noise, and so is what they show of a pair. So in an unclear answer, a slack
    or a multiplier that dwarfs the other decides."""
    settings, s, z = problem.settings, finding.check.s, finding.check.z
    larger, lesser = jnp.maximum(s, z), jnp.minimum(s, z)
    evident = larger > jnp.maximum(settings.separation * lesser, jnp.sqrt(problem.tol))
    return jnp.where(finding.unclear & problem.present & evident, z > s, finding.point.active)


def _in_doubt(problem: ScaledProblem, active: Array, checked: Check) -> Array:
    """Each active slack, and each other multiplier, must have all but vanished.

    More or fewer constraints than a basis mean degeneracy or ties, or else a misread pair, so the
    limit is then tighter.
    """
    settings, tol = problem.settings, problem.tol
    held = join(active & problem.present, problem.is_equality).sum(dtype=jnp.int32)
    left = largest(jnp.where(problem.present, jnp.where(active, checked.s, checked.z), 0))
    is_basis = held == problem.movable.sum(dtype=jnp.int32)
    limit = jnp.where(is_basis, settings.vanished_factor * tol, tol)
    return left > jnp.maximum(limit, settings.vanished_share)
