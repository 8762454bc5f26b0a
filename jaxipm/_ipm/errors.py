"""When the loop should stop and have its point checked.

The check costs several products, so the loop judges its residuals against fixed sizes. At first
those are a guess from the data. If the check then fails, the loop goes on with the check's own.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Iterate
from jaxipm._linalg.vectors import dot, largest
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import Residuals, ScaledProblem


def estimated_errors(
    problem: ScaledProblem, point: Iterate, residuals: Residuals
) -> RelativeErrors:
    x, _, s, z, tau, kappa = point
    gap = jnp.maximum(jnp.abs(residuals.gap - kappa), dot(s, z) / tau)
    value = dot(problem.c, x) + problem.quadratic_form(x, x, tau) / 2 + problem.offset * tau
    dual, equality, inequality = (
        largest(jnp.abs(residual) * (1 / size)) / tau
        for residual, size in zip(residuals[:3], problem.sizes, strict=False)
    )
    objective = problem.sizes.gap * tau + jnp.abs(value)
    return RelativeErrors(jnp.maximum(equality, inequality), dual, gap / objective)


def with_room_for_rounding(problem: ScaledProblem, wanted: Array) -> ScaledProblem:
    """An LP's inequality rows are moved out by the rounding of their terms.

    Two opposite rows that were rounded cross at a tiny angle, which cuts off part of their plane.
    A QP ends with a guess, which takes such rows for dependent.
    """
    if not problem.is_linear:
        return problem
    moved = wanted & problem.present & problem.blocks.is_row
    h = problem.h + problem.settings.data_eps * jnp.where(moved, problem.sizes.inequality, 0)
    return problem._replace(inequalities=problem.inequalities._replace(h=h))


def with_room_between_limits(problem: ScaledProblem) -> tuple[ScaledProblem, Array]:
    """Also returns which limits cross their opposite by more than `tol`."""
    allowed, share = problem.tol * problem.sizes.inequality, problem.settings.least_width
    inequalities, crossed = problem.inequalities.moved_apart(allowed, share)
    return problem._replace(inequalities=inequalities), crossed
