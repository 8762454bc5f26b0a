"""Farkas proofs and improving rays: how to take them from an iterate, and when they count.

A certificate must pass three tests.

1. It is exact for some matrix within `tol` of each entry, relatively. So each row of the product
   is judged against its own terms.
2. Its objective survives a change of `tol` in the constants. So a problem that is feasible within
   `tol` is never called infeasible.
3. Its violation is so small beside its objective that any solution would dwarf the data.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Iterate
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.quadratic import Zero
from jaxipm._problem.scaled import ScaledProblem


def farkas_proof(problem: ScaledProblem, point: Iterate) -> tuple[Array, Array, Array]:
    """y, z, and Aᵀy + Gᵀz. The bounds' multipliers cancel all they can of the rows' combination."""
    blocks = problem.blocks
    lam = _diverging_part(problem, blocks.multipliers(point.y, point.z), point.tau)
    combination = problem.A.T @ lam
    z = problem.inequalities.projected(blocks.signed(lam, -combination))
    # A far bound would turn the least error of the combination into a large part of the objective.
    affordable = (problem.h <= problem.settings.far_bound) | (jnp.abs(z) <= 2 * jnp.abs(point.z))
    z = jnp.where(blocks.is_row | affordable, z, 0)
    return lam[blocks.rows :], z, jnp.where(problem.movable, combination + blocks.net(z)[1], 0)


def improving_ray(problem: ScaledProblem, point: Iterate) -> Array:
    _, blocked = problem.blocks.total(problem.present & (problem.blocks.signed(0, point.x) > 0))
    if isinstance(problem.P, Diagonal):
        blocked |= problem.P.values > 0
    return _diverging_part(problem, jnp.where(blocked, 0, point.x), point.tau)


def certificate_errors(problem: ScaledProblem, point: Iterate, tol: Array) -> tuple[Array, Array]:
    """Of the Farkas proof and of the ray, by the third test. Below `tol`, all three hold."""
    settings, sizes = problem.settings, problem.sizes
    (y, z, combination), x = farkas_proof(problem, point), improving_ray(problem, point)
    terms = problem.magnitudes(x, y, z)

    def error(violation: Array, term: Array, size: Array, objective: Array, gross: Array) -> Array:
        # Rounding in the product is forgiven, so the objective must outweigh that too, times a
        # large solution. A row that holds with room to spare needs no forgiving.
        forgiven = largest(settings.rounding * term + jnp.minimum(violation, 0))
        rounding_bound = settings.ruled_out_size * forgiven
        sound = (objective > problem.tol * gross + rounding_bound) & jnp.isfinite(terms.gap)
        error = largest(violation - settings.rounding * term) / jnp.minimum(objective, size)
        exact = (violation <= problem.tol * term).all()
        return jnp.where(sound, jnp.where(exact, error, jnp.maximum(error, 2 * tol)), jnp.inf)

    farkas = error(
        violation=jnp.abs(combination) - problem.blocks.total(z)[1],
        term=terms.dual,
        size=largest(jnp.abs(join(y, z))),
        objective=-dot(problem.b, y) - dot(problem.h, z),
        gross=dot(sizes.equality, jnp.abs(y)) + dot(sizes.inequality, jnp.abs(z)),
    )
    Ax, Gx = problem.apply(x)
    # Along a ray the objective must be linear too: P x = 0.
    ray = error(
        violation=join(jnp.abs(Ax), problem.inequalities.violation(Gx), jnp.abs(problem.P @ x)),
        term=join(terms.equality, terms.inequality, abs(problem.P) @ jnp.abs(x)),
        size=largest(jnp.abs(x)),
        objective=-dot(problem.c, x),
        gross=dot(sizes.dual, jnp.abs(x)),
    )
    return farkas, ray


def lagging_share(problem: ScaledProblem, tau: Array, size: Array) -> Array:
    """How large the entries that are no part of a certificate may be, as a share of its size.

    They stay near τ. In a QP only xᵀPx/τ stays bounded, so they fall like √τ.
    """
    share = jnp.minimum(tau / size, 1)
    return share if isinstance(problem.P, Zero) else jnp.sqrt(share)


def _diverging_part(problem: ScaledProblem, vector: Array, tau: Array) -> Array:
    """Zero the entries that stay near τ while the others grow.

    A row that only those enter would be violated by all of its terms.
    """
    size = largest(jnp.abs(vector))
    share = lagging_share(problem, tau, size) ** problem.settings.support_exponent
    return jnp.where(jnp.abs(vector) >= share * size, vector, 0)
