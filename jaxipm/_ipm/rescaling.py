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

    If it ran off with falling costs instead, it may be on its way to a bound that seemed loose.
    """
    x, small = point.x / point.tau, problem.settings.out_of_scale
    norm = largest(jnp.abs(x))
    far = problem.present & (problem.h > small * norm)
    speed = largest(jnp.where(far, problem.apply(x)[1] / problem.h, 0))
    blocked = (small * norm > 1) & (speed > 0) & (dot(problem.c, x) < 0)
    grown = select(blocked, scaler.resized(factors, problem.scaling.x * x / speed), factors)
    return lax.cond(near & ~blocked, lambda: scaler.from_solution(sizes), lambda: grown)
