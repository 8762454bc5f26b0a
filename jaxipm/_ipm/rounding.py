"""Recognise an optimum that only the rounding of the data has made. The check cannot see that."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.scaled import ScaledProblem


def made_by_rounding(problem: ScaledProblem, point: Iterate) -> Array:
    """It takes multipliers that dwarf the costs, so most points need no closer look."""
    (x, y, _, z, tau, _), settings = point, problem.settings

    def closer_look() -> Array:
        rows = jnp.abs(join(z[: problem.blocks.rows], y))
        dwarfing = settings.dwarfing * largest(jnp.abs(problem.gradient(x, tau)))
        contradiction = (largest(rows) > dwarfing) & _is_far_and_valueless(problem, point, rows)
        if problem.P is None:
            return contradiction
        # Rounding can make a new constraint of a repeated equality, which moves a QP's optimum.
        return contradiction | (largest(jnp.abs(y)) > dwarfing)

    large = jnp.maximum(largest(jnp.abs(y)), largest(z)) > settings.suspect_multiplier * tau
    return lax.cond(large, closer_look, lambda: jnp.bool(False))


def _is_far_and_valueless(problem: ScaledProblem, point: Iterate, row_multipliers: Array) -> Array:
    """Rounding can turn a contradiction into a feasible set that lies far away.

    There the rows' terms dwarf their constants, and the dual value has no digits.
    """
    (x, y, _, z, tau, _), settings = point, problem.settings
    origin = jnp.zeros_like(x)
    constants, value = problem.magnitudes(origin, y, z).gap, problem.gap(origin, y, z)
    terms = dot(row_multipliers, abs(problem.A) @ jnp.abs(x))
    return terms > jnp.maximum(settings.dwarfing * constants, abs(value) / settings.data_eps) * tau
