"""Turn a near miss into a certificate.

Along a ray the KKT system's condition number grows like κ², so steps can stall at an error of
√eps. By then it is clear which constraints the certificate holds with equality, and projecting
onto those is well conditioned.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.certificates import certificate_errors, farkas_proof, improving_ray, lagging_share
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.phases import BREAKDOWNS, among
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._kkt.active_set import ActiveSystem, Parts, Solve
from jaxipm._kkt.cone_rows import ConeRows
from jaxipm._linalg.vectors import first_match, join, largest, select
from jaxipm._problem.blocks import Blocks
from jaxipm._problem.cone_scaling import Weight, on_faces
from jaxipm._problem.cones import Cones
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


class _Polishing(NamedTuple):
    point: Iterate
    proof: Array
    rounds: Array


def needed(progress: Progress) -> Array:
    return among(progress.state.reason, BREAKDOWNS)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    """Try to make a Farkas proof of the best point, and then a ray."""
    problem, (_, attempt, state, _) = posed.problem, progress
    best, each = state.best, problem.settings.polishing_rounds

    def improve(polishing: _Polishing) -> _Polishing:
        point, _, rounds = polishing
        point = _projected(problem, select(rounds == each, best.point, point), rounds >= each)
        farkas, ray = certificate_errors(problem, point, attempt.certificate_tol)
        cases = [
            (farkas <= attempt.certificate_tol, ExitReason.FARKAS_PROOF),
            (ray <= attempt.certificate_tol, ExitReason.IMPROVING_RAY),
        ]
        return _Polishing(point, first_match(cases, ExitReason.RUNNING), rounds + 1)

    point, proof, _ = lax.while_loop(
        lambda last: wanted & (last.proof == ExitReason.RUNNING) & (last.rounds < 2 * each),
        improve,
        _Polishing(best.point, jnp.int32(ExitReason.RUNNING), jnp.int32(0)),
    )
    found = proof != ExitReason.RUNNING
    best = best._replace(point=select(found, point, best.point))
    state = state._replace(best=best, reason=jnp.where(found, proof, state.reason))
    return progress._replace(state=state)


def _projected(problem: ScaledProblem, point: Iterate, is_ray: Array) -> Iterate:
    """Change each entry by the least share of itself that makes the nearly zero products zero."""
    settings, blocks = problem.settings, problem.blocks
    x, (y, z, violation) = improving_ray(problem, point), farkas_proof(problem, point)
    multipliers, terms = blocks.multipliers(y, z), problem.magnitudes(x, y, z)
    size = jnp.where(is_ray, largest(jnp.abs(x)), largest(jnp.abs(multipliers)))
    nearly = jnp.sqrt(jnp.maximum(lagging_share(problem, point.tau, size), settings.eps))

    products = problem.A @ x
    tight = problem.inequalities.violation(blocks.signed(products, x)) > -nearly * terms.inequality
    tight_rows = join(blocks.total(tight & (terms.inequality > 0))[0], terms.equality > 0)
    combination = problem.A.T @ multipliers
    tight_columns = (terms.dual > 0) & ((violation != 0) | (abs(combination) < nearly * terms.dual))

    # An entry that is zero stays so, and each of the others weighs 1/entry².
    least, squares = 1 / settings.huge, problem.A.squared()
    of_x, of_rows = (jnp.maximum((entries / size) ** 2, least) for entries in (x, multipliers))
    ray = (
        Parts(problem.movable & (x != 0), tight_rows),
        Parts(1 / of_x, blocks.amended(squares @ of_x, Cones.mean) + least),
    )
    farkas = Parts(tight_columns, multipliers != 0), Parts(squares.T @ of_rows + least, 1 / of_rows)
    masks, weights = select(is_ray, ray, farkas)
    # A ray also needs P x = 0. With f = −P x, the solution of least norm brings that about.
    weight = 1 / largest(problem.P_sizes * (x / size) ** 2)
    problem = problem.weighted(jnp.where(is_ray & (weight < settings.huge), weight, 0))
    f, g = jnp.where(is_ray, -(problem.P @ x), -combination), jnp.where(is_ray, -products, 0)

    if blocks.cones is None:
        dx, change = _solved(problem, masks, weights, Parts(f, g), size)
    else:
        rows = ConeRows(problem, _tangents(blocks, -products, tight & is_ray))
        masks = masks._replace(u=rows.padded(masks.u))
        weights = Parts(rows.padded(weights.u, 1), weights.lam)
        sides = Parts(*rows.sides(f, g))
        dx, change = rows.solution(*_solved(rows.problem, masks, weights, sides, size))
    lam = jnp.where(is_ray, 0, multipliers + change)
    of_rows = problem.inequalities.projected(blocks.signed(lam, 0))
    z = jnp.where(blocks.is_row, of_rows, z)
    return point._replace(x=jnp.where(is_ray, x + dx, 0), y=lam[blocks.rows :], z=z)


def _solved(
    problem: ScaledProblem, masks: Parts, weights: Parts, sides: Parts, size: Array
) -> Parts:
    def attempt(solve: Solve) -> tuple[Parts, Array]:
        u, lam, residual, _ = solve(*sides, size)
        return Parts(u, lam), residual

    return ActiveSystem(problem, masks, weights=weights).solved(attempt, sides, size > 0)[0]


def _tangents(blocks: Blocks, s: Array, tight: Array) -> Weight:
    """Where only a cone's lesser eigenvalue is tight, its head row becomes the tangent plane."""
    cones = blocks.cones
    assert cones is not None
    (t, u), tight = cones.split(blocks.of_cones(s)), blocks.of_cones(tight).astype(s.dtype)
    head, tail = cones.split(tight)
    on_boundary = (head > 0) & (cones.dot(tail, tail) == 0)
    return on_faces(cones, on_boundary, ~on_boundary, u, t, t)
