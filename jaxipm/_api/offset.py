"""The constant term of a model's objective, which the solver never sees."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._api.arrays import common_batch
from jaxipm._api.results import LinprogResult


def with_offset(result: LinprogResult, offset: Array) -> LinprogResult:
    """It is added to `fun`, and may bring batch axes of its own."""
    batch = common_batch({"the data": result.status.shape, "offset": offset.shape})
    rank = result.status.ndim
    result = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape[rank:]), result)
    # An unsolved problem has no derivative, and the offset must not give it one.
    offset = jnp.where(result.success, offset, lax.stop_gradient(offset))
    return dataclasses.replace(result, fun=result.fun + offset.astype(result.fun.dtype))
