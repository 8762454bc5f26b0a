"""What a layer or a loss returns for a problem that was not solved."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._api.arrays import as_array, cast


def filled(solved: Array, values: Array, fill_value: Any) -> Array:
    """`solved` has the batch axes of `values`."""
    return _selected(solved, values, as_array("fill_value", fill_value))


@jax.jit
def _selected(solved: Array, values: Array, fill: Array) -> Array:
    """Selecting, unlike a product with a mask, keeps a NaN cotangent from the data."""
    sizes = zip(fill.shape[::-1], values.shape[::-1], strict=False)
    if fill.ndim > values.ndim or any(size not in (1, wanted) for size, wanted in sizes):
        raise ValueError(
            f"fill_value must be a number or broadcast to {values.shape}; its shape is {fill.shape}"
        )
    solved = jnp.expand_dims(solved, range(solved.ndim, values.ndim))
    return jnp.where(solved, values, cast(fill, values.dtype))
