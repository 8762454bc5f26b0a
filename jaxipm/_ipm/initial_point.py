"""Where an attempt starts."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxipm._ipm.embedding import Iterate
from jaxipm._problem.scaled import ScaledProblem


def initial_point(problem: ScaledProblem, products: ArrayLike = 1.0) -> Iterate:
    """The paper's x = s = e, moved inside the bounds, with these products s·z.

    A far bound starts with a large s and a small z, and so stays out of the way.
    """
    blocks, one = problem.blocks, jnp.ones((), problem.c.dtype)
    rows, minus_lower, upper = blocks.split(jnp.where(problem.present, problem.h, jnp.inf), jnp.inf)
    margin = jnp.minimum((upper + minus_lower) / 2, jnp.ones_like(problem.c))
    x = jnp.clip(0, margin - minus_lower, upper - margin)
    to_bounds = (jnp.maximum(gap, margin) for gap in (x + minus_lower, upper - x))
    s = jnp.where(problem.present, blocks.stack(jnp.maximum(rows, 1), *to_bounds), 1)
    z = jnp.where(problem.present, products / s, 0)
    return Iterate(x, jnp.zeros_like(problem.b), s, z, one, one)
