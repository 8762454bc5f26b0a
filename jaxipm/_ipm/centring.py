"""Steps to a μ-centre, and the distance from it.

They are Newton's own, because a φ direction converges only linearly to a centre. `products` are
those that each pair would have at the centre, and a pair without a `barrier` goes to zero instead.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Complementarity, Iterate
from jaxipm._ipm.newton import Newton
from jaxipm._ipm.state import Step
from jaxipm._ipm.step_length import products_after, step_lengths, take_step
from jaxipm._linalg.vectors import largest, times
from jaxipm._problem.cones import Cones
from jaxipm._problem.scaled import ScaledProblem


def step_to_centre(newton: Newton, products: Array, barrier: Array) -> Step:
    """Mehrotra's predictor and corrector, with the distance from the centre in place of μ."""
    problem, settings = newton.problem, newton.problem.settings
    blocks, (sz, still) = problem.blocks, newton.products
    centre = blocks.diagonal(jnp.where(barrier, products, 0))
    linear, wanted = times(-1, newton.residuals), centre - sz
    predictor = newton.solve(linear, Complementarity(wanted, still))

    predicted = products_after(newton, predictor, *step_lengths(newton, predictor)).sz
    distance = jnp.abs(wanted).sum()
    left = jnp.abs(centre - predicted).sum() / jnp.maximum(distance, settings.eps**2)
    left = jnp.clip(left, 1 - settings.longest_step_fraction, 1)
    each = blocks.diagonal(jnp.full_like(sz, distance / problem.pairs))
    lift = left**3 * jnp.where(barrier, each, sz)

    # The second-order term must not ask a product that has vanished to fall, or steps jam.
    change = wanted + lift - newton.products_of(predictor).sz
    change = blocks.amended(jnp.maximum(change, -2 * sz), _at_least, change, -2 * sz)
    step = newton.refined(newton.solve(linear, Complementarity(change, still)), linear)
    return take_step(newton, step, jnp.maximum(1 - left, settings.safe_step_fraction))


def off_centre(problem: ScaledProblem, point: Iterate, products: Array, barrier: Array) -> Array:
    """The largest relative error of a product."""
    _, _, s, z, *_ = point
    errors = jnp.where(
        barrier,
        jnp.abs(s * z * (1 / products) - 1),
        s * z / (products + z * problem.sizes.inequality),
    )

    def of_cones(cones: Cones, s: Array, z: Array, centre: Array, least: Array) -> Array:
        """A product is the difference of far larger terms."""
        slack, multiplier = cones.split(s), cones.split(z)
        t, u = cones.product(slack, multiplier)
        error = jnp.abs(t - cones.split(centre).t) + cones.norm(u)
        rounding = problem.settings.rounding * slack.t * multiplier.t
        return cones.joined(error / (cones.split(least).t + rounding / problem.tol), 0)

    least = products + jnp.where(barrier, 0, z * problem.sizes.inequality)
    errors = problem.blocks.amended(errors, of_cones, s, z, jnp.where(barrier, products, 0), least)
    return largest(problem.inequalities.of_pairs(errors))


def _at_least(cones: Cones, v: Array, least: Array) -> Array:
    return least + cones.projected(v - least)
