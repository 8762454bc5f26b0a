"""Recover the multipliers of a row's two limits from its one marginal."""

import jax.numpy as jnp
from jax import Array

from jaxipm._api.results import Constraint
from jaxipm._problem.data import INFINITY
from jaxipm._settings import settings_for


def both_multipliers(
    rows: Constraint, b_lb: Array, b_ub: Array, mu: Array | None
) -> tuple[Array, Array]:
    """The non-negative z of each row's lower and upper limit. The marginal is their difference.

    At an optimum, one of the two is zero. At a centre, the further limit has z = μ/s. The nearer
    one need not, since other constraints may force its slack to zero.
    """
    marginals, slack = rows
    at_upper, further = marginals <= 0, jnp.zeros_like(marginals)
    if mu is not None:
        # Limits that meet within the tolerance have no barriers.
        apart = b_ub - b_lb > settings_for(slack.dtype).default_tol * jnp.abs(b_ub)
        apart &= (b_lb > -INFINITY) & (slack < INFINITY)
        width, slack = jnp.where(apart, b_ub - b_lb, 2), jnp.where(apart, slack, 1)
        at_upper = jnp.where(apart, slack <= width / 2, at_upper)
        distance = jnp.minimum(jnp.where(at_upper, width - slack, slack), width)
        further = jnp.where(apart, mu[..., None].astype(slack.dtype) / distance, 0)
    return further + jnp.where(at_upper, 0, marginals), further - jnp.where(at_upper, marginals, 0)
