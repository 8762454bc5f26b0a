"""Judge what the pivots have found, by the tests that the path's answers pass."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.certificates import certificate_errors
from jaxipm._ipm.convexity import Convexity
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.recovery import PrimalDual, with_certificate
from jaxipm._ipm.rounding import made_by_rounding
from jaxipm._linalg.vectors import first_match, join, largest, select
from jaxipm._pivots.bounded import Bounded, Point
from jaxipm._pivots.state import Outcome
from jaxipm._problem.check import Check, RelativeErrors, check
from jaxipm._problem.data import INFINITY
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Scaler
from jaxipm._status import ExitReason


def verdict(
    form: Bounded, point: Point, posed: PrimalDual, outcome: Array, convexity: Convexity
) -> tuple[PrimalDual, Array, RelativeErrors]:
    """The answer, its `ExitReason`, and its errors. If nothing is proven, it is still running.

    `posed` is the point in the user's units.
    """
    found, errors, passes = checked(form, posed, convexity)
    optimal, infeasible = passes & (outcome == Outcome.OPTIMAL), outcome == Outcome.INFEASIBLE

    def closer_look() -> tuple[PrimalDual, Array]:
        scaler = Scaler(form.problem, form.settings)
        scaled = scaler.scaled(scaler.from_data, form.tol, convexity.ridge)
        units, one = scaled.scaling, jnp.ones_like(form.tol)
        # On the path, the upper side of a row with equal limits has the multiplier of both.
        z = scaled.inequalities.projected(scaled.blocks.signed(*scaled.blocks.net(found.z)))
        y, z = found.y * units.equality, z * units.inequality
        x = jnp.where(scaled.movable, found.x / units.x, 0)
        iterate = Iterate(x, y / units.objective, found.s, z / units.objective, one, 0 * one)
        spurious = made_by_rounding(scaled, iterate) | (scaler.violation(found.x) > form.tol)
        proof, holds = _proof(form, scaled, iterate, found)
        cases = [
            (infeasible & holds, ExitReason.FARKAS_PROOF),
            (optimal & ~spurious, ExitReason.SOLVED),
        ]
        return select(infeasible, proof, found), first_match(cases, ExitReason.RUNNING)

    plain = found, first_match([(optimal, ExitReason.SOLVED)], ExitReason.RUNNING)
    wanted = infeasible | optimal & _dwarfs_the_data(form, point, errors)
    answer, reason = lax.cond(wanted, closer_look, lambda: plain)
    return answer, reason, errors


def checked(
    form: Bounded, point: PrimalDual, convexity: Convexity
) -> tuple[PrimalDual, RelativeErrors, Array]:
    """The point with its active set, its errors, and whether it passes and that set is clear."""
    x, y, s, z, may_bind, *_ = point
    result = check(form.problem, x, y, z, None, convexity.blur, form.tol, form.settings)
    active, clear = _active_set(form, result, may_bind)
    point = point._replace(active=active, s=jnp.where(active, 0, s))
    return point, result.errors, clear & (result.errors.worst <= form.tol)


def _proof(
    form: Bounded, scaled: ScaledProblem, point: Iterate, found: PrimalDual
) -> tuple[PrimalDual, Array]:
    """The Farkas proof without the entries that are only rounding, and whether it holds."""
    problem, settings = form.problem, form.settings
    # On the path, entries are dropped below a power of this τ.
    lag = settings.exact_error ** ((2 - scaled.is_linear) / settings.support_exponent)
    ray = point._replace(tau=lag * largest(jnp.abs(join(point.y, point.z))))
    tol = jnp.full_like(form.tol, settings.certificate_tols[0])
    proof = with_certificate(found, problem, scaled, ray, jnp.zeros_like(found.active))
    terms = abs(problem.A).T @ jnp.abs(problem.blocks.multipliers(proof.y, proof.z))
    z = jnp.where(proof.z > problem.blocks.spread(0, settings.exact_error * terms), proof.z, 0)
    return proof._replace(z=z), certificate_errors(scaled, ray, tol)[0] <= tol


def _dwarfs_the_data(form: Bounded, point: Point, errors: RelativeErrors) -> Array:
    """The check's tolerances grow with the point. If v = 0 is feasible, no v hides a conflict."""
    factor, forces = form.settings.suspect_multiplier, form.c + form.P @ form.split(point.v)[0]
    reach, size = largest(jnp.maximum(form.lower, -form.upper)), largest(jnp.abs(point.v))
    far = (reach > 0) & (size > factor * reach)
    far &= (errors.primal + form.settings.rounding) * size > form.tol * reach
    return far | (largest(jnp.abs(point.d)) > factor * largest(jnp.abs(forces)))


def _active_set(form: Bounded, checked: Check, may_bind: Array) -> tuple[Array, Array]:
    """For the derivative, and whether it is clear."""
    problem, settings, s, z = form.problem, form.settings, checked.s, checked.z
    blocks, h, weak = problem.blocks, problem.h, settings.weak_multiplier
    meet = h + blocks.opposite(h, jnp.inf) <= settings.default_tol * jnp.abs(h)
    tight = (h < INFINITY) & (meet | may_bind & (s <= jnp.maximum(z, weak)))
    # Of two limits, the one with the multiplier binds, or else the lower.
    other = blocks.opposite(z, 0)
    outweighed = jnp.where(blocks.signed(1, 1) > 0, other >= z, other > z)
    unclear = (checked.products > form.tol) | (largest(jnp.minimum(s, z)) > settings.vanished_share)
    if problem.P is not None:
        # Only the path can tell whether a tight constraint without a multiplier could be slack.
        in_use = blocks.spread(abs(problem.A) @ jnp.ones_like(problem.c) > 0, True)
        unclear |= (tight & ~meet & in_use & (z <= weak)).any()
    return tight & ~(blocks.opposite(tight, False) & outweighed), ~unclear
