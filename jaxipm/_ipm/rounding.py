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
        terms = rows * (abs(problem.A) @ jnp.abs(x))
        dwarfing = settings.dwarfing * largest(jnp.abs(problem.gradient(x, tau)))
        contradiction = (largest(rows) > dwarfing) & _is_far_and_valueless(problem, point, terms)
        # Rounding can make a new constraint of a repeated equality. That moves a QP's optimum, and
        # ends an LP's ray.
        new_constraint = largest(jnp.abs(y)) > dwarfing
        if problem.P is None:
            # An LP's large multipliers are harmless on rows whose terms are small.
            new_constraint &= terms[problem.blocks.rows :].sum() > dwarfing * largest(jnp.abs(x))
            new_constraint &= _cancels_in_the_constants(problem, y)
        return contradiction | new_constraint

    large = jnp.maximum(largest(jnp.abs(y)), largest(z)) > settings.suspect_multiplier * tau
    return lax.cond(large, closer_look, lambda: jnp.bool(False))


def has_drifted(problem: ScaledProblem, point: Iterate, earlier_y: Array) -> Array:
    """Steps beyond an answer can find that new constraint long before its multipliers dwarf the
    costs. The earlier answer, whose y is in the user's units, shows that they are not needed."""
    units = problem.scaling
    needed = 1 + largest(jnp.abs(earlier_y) * units.equality) / units.objective
    return largest(jnp.abs(point.y)) > problem.settings.drift * needed * point.tau


def _cancels_in_the_constants(problem: ScaledProblem, y: Array) -> Array:
    """A combination of repeated rows does. One of rows that are only ill-conditioned does not."""
    reach = largest(jnp.abs(problem.b)) * largest(jnp.abs(y))
    return problem.settings.dwarfing**0.5 * jnp.abs(dot(problem.b, y)) <= reach


def _is_far_and_valueless(problem: ScaledProblem, point: Iterate, row_terms: Array) -> Array:
    """Rounding can turn a contradiction into a feasible set that lies far away.

    There the rows' terms dwarf their constants, and the dual value has no digits.
    """
    (x, y, _, z, tau, _), settings = point, problem.settings
    origin = jnp.zeros_like(x)
    constants, value = problem.magnitudes(origin, y, z).gap, problem.gap(origin, y, z)
    limit = jnp.maximum(settings.dwarfing * constants, abs(value) / settings.data_eps)
    return row_terms.sum() > limit * tau
