"""Read the values that a layer is called with."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._api.arrays import converted, unshared

# The name and the shape of each parameter.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def read_values(
    shapes: Shapes, values: Sequence[Any]
) -> tuple[list[Array], tuple[int, ...], np.dtype]:
    """The values with their own axes flattened, their common batch shape and their dtype."""
    names = [name for name, _ in shapes]
    if len(values) == 1 and isinstance(values[0], Mapping):
        values = _in_order(names, values[0])
    if len(values) != len(names):
        raise TypeError(
            f"the layer takes one value for each parameter ({', '.join(names) or 'it has none'}), "
            f"but got {len(values)}"
        )
    arrays = [_flattened(*shape, value) for shape, value in zip(shapes, values, strict=True)]
    try:
        batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    except ValueError:
        pairs = zip(names, arrays, strict=True)
        listing = ", ".join(f"{name} has {a.shape[:-1]}" for name, a in pairs if a.ndim > 1)
        raise ValueError(f"the batch axes do not broadcast: {listing}") from None
    # As in `linprog`, lists and Python numbers follow the arrays.
    typed = (array for array, value in zip(arrays, values, strict=True) if hasattr(value, "dtype"))
    dtype = np.dtype(jnp.promote_types(jnp.result_type(float, *typed), jnp.float32))
    return [array.astype(dtype) for array in arrays], batch, dtype


def _in_order(names: list[str], given: Mapping[Any, Any]) -> list[Any]:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"several parameters are named {repeated[0]}: rename them, or pass values by position"
        )
    listing = ", ".join(names) or "it has none"
    for key in given:
        if not isinstance(key, str):
            raise TypeError(f"the keys must be names ({listing}), not of type {type(key).__name__}")
        if key not in names:
            raise ValueError(f"{key!r} is not among the layer's parameters ({listing})")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"the dict lacks a value for {', '.join(missing)}")
    return [given[name] for name in names]


def _flattened(name: str, shape: tuple[int, ...], value: Any) -> Array:
    name = f"the value of {name}"
    try:
        array = jnp.asarray(unshared(converted(name, value)))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must hold real numbers, but its dtype is {array.dtype}")
    rank = array.ndim - len(shape)
    if rank < 0 or array.shape[rank:] != shape:
        raise ValueError(
            f"{name} must have shape {shape} after any batch axes; its shape is {array.shape}"
        )
    return array.reshape(*array.shape[:rank], np.prod(shape, dtype=int))
