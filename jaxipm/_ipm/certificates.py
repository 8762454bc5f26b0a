"""How nearly an iterate proves that the problem is infeasible, or holds an improving ray."""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Iterate
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.scaled import ScaledProblem


def certificate_errors(problem: ScaledProblem, point: Iterate) -> tuple[Array, Array]:
    """Of the multipliers as a Farkas proof, and of x as a ray."""
    x, y, _, z, *_ = point
    settings, sizes, terms = problem.settings, problem.sizes, problem.magnitudes(x, y, z)

    def error(violation: Array, size: Array, objective: Array, gross: Array, term: Array) -> Array:
        # The objective must survive a change of the data in their last digits, and the rounding
        # that the violation is forgiven, times a large solution.
        forgiven = settings.ruled_out_size * settings.rounding * largest(term)
        rounding_bound = settings.data_error * gross + forgiven
        sound = (objective > rounding_bound) & jnp.isfinite(terms.gap)
        return jnp.where(sound, violation / jnp.minimum(objective, size), jnp.inf)

    def beyond_rounding(violation: Array, term: Array) -> Array:
        return largest(violation - settings.rounding * term)

    z, combination = farkas_multipliers(problem, y, z)
    farkas = error(
        violation=beyond_rounding(jnp.abs(combination), terms.dual),
        size=jnp.maximum(largest(jnp.abs(y)), largest(z)),
        objective=-dot(problem.b, y) - dot(problem.h, z),
        gross=dot(sizes.equality, jnp.abs(y)) + dot(sizes.inequality, z),
        term=terms.dual,
    )
    Ax, Gx = problem.apply(x)
    ray = error(
        violation=jnp.maximum(
            beyond_rounding(jnp.abs(Ax), terms.equality),
            beyond_rounding(jnp.where(problem.present, Gx, 0), terms.inequality),
        ),
        size=largest(jnp.abs(x)),
        objective=-dot(problem.c, x),
        gross=dot(sizes.dual, jnp.abs(x)),
        term=join(terms.equality, terms.inequality),
    )
    return farkas, ray


def farkas_multipliers(problem: ScaledProblem, y: Array, z: Array) -> tuple[Array, Array]:
    """Choose the bounds' multipliers to cancel all they can of the rows' combination.

    Returns z, and what is left of Aᵀy + Gᵀz.
    """
    blocks = problem.blocks
    rows = z[: blocks.rows]
    combination = problem.A.T @ join(rows, y)
    z = jnp.where(problem.present, jnp.maximum(blocks.stack(rows, combination, -combination), 0), 0)
    _, lower, upper = blocks.split(z)
    return z, jnp.where(problem.movable, combination - lower + upper, 0)
