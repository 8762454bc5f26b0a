"""Add up the values that share a position, whose sizes say nothing of their sum's."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._api.arrays import AnyArray, is_traced
from jaxipm._linalg.pattern import Integers, Pattern
from jaxipm._linalg.sums import sum_at


def summed(values: AnyArray, pattern: Pattern) -> tuple[AnyArray, Pattern]:
    """The same matrix with one value for each position. Sums are taken in the widest float."""
    merged, places = distinct(pattern)
    if len(merged) == len(pattern):
        return values, pattern
    # NumPy has float64 even with x64 off. JAX's floats gain too little from it to be fetched.
    if is_traced(values) or (
        isinstance(values, Array) and jnp.issubdtype(values.dtype, jnp.floating)
    ):
        return _on_device(values, pattern), merged
    sums = np.zeros((*values.shape[:-1], len(merged)))
    np.add.at(sums.T, places, np.asarray(values, float).T)
    return sums, merged


@functools.partial(jax.jit, static_argnames="pattern")
def _on_device(values: Array, pattern: Pattern) -> Array:
    merged, places = distinct(pattern)
    return sum_at(len(merged), places, values.astype(float))


@functools.lru_cache(maxsize=16)
def distinct(pattern: Pattern) -> tuple[Pattern, Integers]:
    """The pattern without repeats, and each entry's place in it."""
    n = pattern.shape[1]
    keys, places = np.unique(
        pattern.rows.astype(np.int64) * n + pattern.columns, return_inverse=True
    )
    return Pattern(*np.divmod(keys, n), pattern.shape), places
