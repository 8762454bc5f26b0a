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
from jaxipm._problem.data import INFINITY, Problem
from jaxipm._problem.scaling import Scaler
from jaxipm._settings import Settings
from jaxipm._status import ExitReason


def verdict(
    form: Bounded, point: Point, outcome: Array, convexity: Convexity
) -> tuple[PrimalDual, Array, RelativeErrors]:
    """The answer, its `ExitReason`, and its errors. If nothing is proven, it is still running."""
    problem, settings, tol = form.problem, form.settings, form.tol
    found, errors, passes = checked(form, point, convexity)
    optimal, infeasible = passes & (outcome == Outcome.OPTIMAL), outcome == Outcome.INFEASIBLE

    def closer_look() -> tuple[PrimalDual, Array]:
        scaler = Scaler(problem, settings)
        scaled = scaler.scaled(scaler.from_data, tol, convexity.ridge)
        units, one = scaled.scaling, jnp.ones_like(tol)
        y, z = found.y * units.equality, found.z * units.inequality
        x = jnp.where(scaled.movable, found.x / units.x, 0)
        iterate = Iterate(x, y / units.objective, found.s, z / units.objective, one, 0 * one)
        spurious = made_by_rounding(scaled, iterate) | (scaler.violation(found.x) > tol)
        # A ray keeps all of its entries but for rounding.
        lag = settings.exact_error ** (1 / settings.support_exponent * (2 - scaled.is_linear))
        ray = iterate._replace(tau=lag * largest(jnp.abs(join(iterate.y, iterate.z))))
        certificate_tol = jnp.full_like(tol, settings.certificate_tols[0])
        refuted = infeasible & (
            certificate_errors(scaled, ray, certificate_tol)[0] <= certificate_tol
        )
        proof = with_certificate(found, problem, scaled, ray, jnp.zeros_like(found.active))
        terms = abs(problem.A).T @ jnp.abs(problem.blocks.multipliers(proof.y, proof.z))
        noise = problem.blocks.spread(0, settings.exact_error * terms)
        proof = proof._replace(z=jnp.where(proof.z > noise, proof.z, 0))
        cases = [(refuted, ExitReason.FARKAS_PROOF), (optimal & ~spurious, ExitReason.SOLVED)]
        return select(infeasible, proof, found), first_match(cases, ExitReason.RUNNING)

    plain = found, first_match([(optimal, ExitReason.SOLVED)], ExitReason.RUNNING)
    wanted = infeasible | optimal & _dwarfs_the_data(form, point, errors)
    answer, reason = lax.cond(wanted, closer_look, lambda: plain)
    return answer, reason, errors


def checked(
    form: Bounded, point: Point, convexity: Convexity
) -> tuple[PrimalDual, RelativeErrors, Array]:
    """The point in the user's units, its errors, and whether it passes with a clear active set."""
    problem, settings, tol, found = form.problem, form.settings, form.tol, form.as_posed(point)
    result = check(problem, found.x, found.y, found.z, None, convexity.blur, tol, settings)
    active, clear = _active_set(problem, result, settings, tol)
    found = found._replace(active=active, s=jnp.where(active, 0, found.s))
    return found, result.errors, clear & (result.errors.worst <= tol)


def _dwarfs_the_data(form: Bounded, point: Point, errors: RelativeErrors) -> Array:
    """The check's tolerances grow with the point. If v = 0 is feasible, no v hides a conflict."""
    factor, forces = form.settings.suspect_multiplier, form.c + form.P @ form.split(point.v)[0]
    reach = largest(jnp.maximum(form.lower, -form.upper))
    size = largest(jnp.abs(point.v))
    far = (reach > 0) & (size > factor * reach)
    far &= (errors.primal + form.settings.rounding) * size > form.tol * reach
    return far | (largest(jnp.abs(point.d)) > factor * largest(jnp.abs(forces)))


def _active_set(
    problem: Problem, checked: Check, settings: Settings, tol: Array
) -> tuple[Array, Array]:
    """For the derivative, and whether it is clear."""
    blocks, h, s, z = problem.blocks, problem.h, checked.s, checked.z
    finite, weak = h < INFINITY, settings.weak_multiplier
    meet = h + blocks.opposite(h, jnp.inf) <= settings.default_tol * jnp.abs(h)
    tight = finite & (meet | (s <= jnp.maximum(z, weak)))
    # Of two limits, the one with the multiplier binds, or else the lower.
    other = blocks.opposite(z, 0)
    yields = blocks.opposite(tight, False) & jnp.where(
        blocks.signed(1, 1) > 0, other >= z, other > z
    )
    unclear = (checked.products > tol) | (largest(jnp.minimum(s, z)) > settings.vanished_share)
    if problem.P is not None:
        # Only the path can tell whether a tight constraint without a multiplier could be slack.
        in_use = blocks.spread(abs(problem.A) @ jnp.ones_like(problem.c) > 0, True)
        unclear |= (tight & ~meet & in_use & (z <= weak)).any()
    return tight & ~yields, ~unclear
