"""The default step rule: Mehrotra's predictor, and a corrector along the φ direction."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.method import Method, in_step_with, towards
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.state import Step
from jaxipm._ipm.step_length import products_after, step_lengths, take_step
from jaxipm._linalg.vectors import advance, select, times
from jaxipm.directions import Direction, power


@dataclass(frozen=True)
class PredictorCorrector(Method):
    """The default method, on the homogeneous self-dual embedding.

    Args:
        direction: From `jaxipm.directions`. It is rescaled so that a full step aims at the
            target, and then drives the corrector.
    """

    direction: Direction = field(default=power(2))

    def _step(self, newton: HomogeneousNewton, steps: Array) -> Step:
        problem, settings = newton.problem, newton.problem.settings
        predictor = newton.solve(times(-1, newton.residuals), times(-1, newton.products))

        # The further the predictor gets, the less centring the corrector needs.
        predicted = products_after(newton, predictor, *step_lengths(newton, predictor))
        left = predicted.total(problem) / jnp.maximum(
            newton.products.total(problem), settings.eps**2
        )
        sigma = jnp.clip(left, 1 - settings.longest_step_fraction, 1) ** 3
        target = sigma * newton.mu

        change = towards(self._rescaled, newton, target)
        linear = in_step_with(newton, change)
        step = newton.solve(linear, advance(change, -1, newton.products_of(predictor)))
        if min(problem.A.shape) >= settings.corrections_from_size:
            step = lax.fori_loop(
                0, settings.corrections, lambda _, d: correct_centrality(newton, d, target), step
            )
        fraction = jnp.clip(1 - sigma, settings.step_fraction, settings.longest_step_fraction)
        return take_step(newton, newton.refined(step, linear), fraction)

    def _rescaled(self, v: Array) -> Array:
        """The direction times the limit of −v/p_v, if that is finite and positive."""
        far = jnp.asarray(jnp.finfo(v.dtype).eps ** -0.75, v.dtype)
        near_limit, limit = (-probe / self.direction(probe) for probe in (far, 4 * far))
        settled = (limit > 0) & (jnp.abs(limit - near_limit) < 1e-3 * limit)
        return jnp.where(settled, limit, 1) * self.direction(v)


def correct_centrality(newton: HomogeneousNewton, step: Iterate, target: Array) -> Iterate:
    """Gondzio's correction: pull the products of a longer step towards the target.

    The result is kept if it goes further.
    """
    settings = newton.problem.settings
    primal, dual = step_lengths(newton, step)
    longer = (jnp.minimum(length + settings.correction_aim, 1) for length in (primal, dual))
    change = products_after(newton, step, *longer).mapped(
        newton.problem,
        lambda products: jnp.maximum(target - products, -target),
    )
    unchanged = jax.tree.map(jnp.zeros_like, newton.residuals)
    corrected = advance(step, 1, newton.solve(unchanged, change))
    further = sum(step_lengths(newton, corrected)) > primal + dual
    return select(further, corrected, step)
