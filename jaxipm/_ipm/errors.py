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
    value = dot(problem.c, x) + problem.quadratic_term(x, tau) / 2 + problem.offset * tau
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
    if problem.P is not None:
        return problem
    blocks, none = problem.blocks, jnp.zeros_like(problem.c)
    sizes = jnp.where(wanted & problem.present, problem.sizes.inequality, 0)[: blocks.rows]
    room = blocks.stack(problem.settings.data_eps * sizes, none, none)
    return problem._replace(h=problem.h + room)


def with_room_between_bounds(problem: ScaledProblem) -> tuple[ScaledProblem, Array]:
    """Bounds that nearly meet, or cross within `tol`, are moved apart by a negligible amount.

    Also returns whether each variable's bounds cross by more, which refutes the problem.
    """
    blocks = problem.blocks
    if not (blocks.lower and blocks.upper):
        return problem, jnp.zeros_like(problem.movable)
    rows, minus_lower, upper = blocks.split(jnp.where(problem.present, problem.h, jnp.inf))
    _, *sizes = blocks.split(problem.sizes.inequality)
    width, allowed = upper + minus_lower, problem.tol * jnp.minimum(*sizes)
    apart = jnp.maximum(problem.settings.least_width * allowed - width, 0) / 2
    h = problem.h + blocks.stack(jnp.zeros_like(rows), apart, apart)
    return problem._replace(h=h), width < -allowed
