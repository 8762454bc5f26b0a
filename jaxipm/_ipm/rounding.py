"""Recognise an optimum that only the rounding of the data has made. The check cannot see that."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._linalg.vectors import dot, join, largest
from jaxipm._problem.scaled import ScaledProblem


def made_by_rounding(problem: ScaledProblem, point: Iterate) -> Array:
    """It takes multipliers that dwarf the costs, so most points need no closer look."""
    (x, y, _, z, tau, _), settings = point, problem.settings

    def closer_look() -> Array:
        rows, of_equalities = (
            jnp.abs(problem.blocks.multipliers(y, z)),
            _of_equalities(problem, y, z),
        )
        terms = rows * (abs(problem.A) @ jnp.abs(x))
        dwarfing = settings.dwarfing * largest(jnp.abs(problem.gradient(x, tau)))
        contradiction = (largest(rows) > dwarfing) & _is_far_and_valueless(problem, point, terms)
        # Rounding can make a new constraint of a repeated equality. That moves a QP's optimum, and
        # ends an LP's ray.
        new_constraint = largest(jnp.abs(of_equalities)) > dwarfing
        if problem.is_linear:
            # An LP's large multipliers are harmless on rows whose terms are small.
            gross = jnp.where(problem.is_equality, terms, 0).sum()
            new_constraint &= gross > dwarfing * largest(jnp.abs(x))
            new_constraint &= _cancels_in_the_constants(problem, of_equalities)
        return contradiction | new_constraint

    large = largest(jnp.abs(join(y, z))) > settings.suspect_multiplier * tau
    return lax.cond(large, closer_look, lambda: jnp.bool(False))


def has_drifted(problem: ScaledProblem, point: Iterate, earlier: PrimalDual) -> Array:
    """Steps beyond an answer can find that new constraint long before its multipliers dwarf the
    costs. The earlier answer, which is in the user's units, shows that they are not needed."""
    units = problem.scaling
    before = _of_equalities(problem, earlier.y * units.equality, earlier.z * units.inequality)
    needed = 1 + largest(jnp.abs(before)) / units.objective
    now = largest(jnp.abs(_of_equalities(problem, point.y, point.z)))
    return now > problem.settings.multiplier_limit * needed * point.tau


def _of_equalities(problem: ScaledProblem, y: Array, z: Array) -> Array:
    """For each row of A, and zero for an inequality."""
    return jnp.where(problem.is_equality, problem.blocks.multipliers(y, z), 0)


def _cancels_in_the_constants(problem: ScaledProblem, y: Array) -> Array:
    """A combination of repeated rows does. One of rows that are only ill-conditioned does not."""
    b = _of_equalities(problem, problem.b, problem.h)
    reach = largest(jnp.abs(b)) * largest(jnp.abs(y))
    return problem.settings.dwarfing**0.5 * jnp.abs(dot(b, y)) <= reach


def _is_far_and_valueless(problem: ScaledProblem, point: Iterate, row_terms: Array) -> Array:
    """Rounding can turn a contradiction into a feasible set that lies far away.

    There the rows' terms dwarf their constants, and the dual value has no digits.
    """
    (x, y, _, z, tau, _), settings = point, problem.settings
    origin = jnp.zeros_like(x)
    constants, value = problem.magnitudes(origin, y, z).gap, problem.gap(origin, y, z)
    limit = jnp.maximum(settings.dwarfing * constants, abs(value) / settings.data_eps)
    return row_terms.sum() > limit * tau
