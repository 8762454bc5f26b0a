"""New units for another attempt, where the data have misled the first about the size of x."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate
from jaxipm._linalg.vectors import dot, largest, select
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Factors, Scaler


def shrunk(scaler: Scaler, factors: Factors, problem: ScaledProblem, point: Iterate) -> Factors:
    """The unit follows x down if x is so small that the loop may have missed what decides it."""
    own = scaler.resized(factors, problem.scaling.unscaled_x(point.x / point.tau))
    return select(own.size < problem.settings.out_of_scale * factors.size, own, factors)


def after_failure(
    scaler: Scaler,
    factors: Factors,
    problem: ScaledProblem,
    point: Iterate,
    sizes: Array,
    near: Array,
) -> Factors:
    """If the attempt came `near` a solution, the check's `sizes` of x show each variable's unit.

    If it ran off with falling costs instead, it may be on its way to a bound that seemed loose, or
    to where weak curvature stops it.
    """
    x, small = point.x / point.tau, problem.settings.out_of_scale
    norm = largest(jnp.abs(x))
    far = problem.present & (problem.h > small * norm)
    cost = dot(problem.c, x)
    speed = largest(jnp.where(far & (cost < 0), problem.apply(x)[1] / problem.h, 0))
    # Along a ray, only the entries that lag behind meet any curvature.
    bend = problem.quadratic_form(x, x)
    curved = bend > small * largest(problem.P_sizes) * norm**2
    speed = jnp.maximum(speed, jnp.where(curved, bend / jnp.abs(cost), 0))
    blocked = (small * norm > 1) & (speed > 0)
    grown = select(blocked, scaler.resized(factors, problem.scaling.x * x / speed), factors)
    return lax.cond(near & ~blocked, lambda: scaler.from_solution(sizes), lambda: grown)
