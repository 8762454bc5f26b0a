"""Rough logarithms and comparisons, and exact powers of two, read from the bits of a float."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def _in_float32_on_tpu(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A TPU emulates float64 with the range of float32, and has no bits of it to read."""

    def narrowed(values: Array) -> Array:
        return function(values.astype(jnp.float32)).astype(values.dtype)

    @functools.wraps(function)
    def on_any_platform(values: Array) -> Array:
        if values.dtype == jnp.float32:
            return function(values)
        return lax.platform_dependent(values, tpu=narrowed, default=function)

    return on_any_platform


@_in_float32_on_tpu
def logarithm(values: Array) -> Array:
    """Roughly, and up to a shift and a factor: the bits of a positive float, read as a number."""
    bits = _bits(values)
    if values.dtype == jnp.float64:
        bits = lax.shift_right_logical(bits, jnp.int64(32))
    return bits.astype(jnp.int32).astype(values.dtype)


@_in_float32_on_tpu
def exponential(logarithms: Array) -> Array:
    bits = logarithms.astype(jnp.int32)
    if logarithms.dtype == jnp.float64:
        bits = bits.astype(jnp.int64) << 32
    return lax.bitcast_convert_type(bits, logarithms.dtype)


@_in_float32_on_tpu
def power_of_two(values: Array) -> Array:
    """The power of two nearest to each positive value, by clearing the mantissa."""
    mantissa = (1 << jnp.finfo(values.dtype).nmant) - 1
    return lax.bitcast_convert_type(_bits(values * 2**0.5) & ~mantissa, values.dtype)


@_in_float32_on_tpu
def reciprocal(values: Array) -> Array:
    """Without a division: exact for a power of two, and up to an eighth too large otherwise."""
    return lax.bitcast_convert_type(
        2 * _bits(jnp.ones((), values.dtype)) - _bits(values), values.dtype
    )


def roughly_argmax(scores: Array, index: Array) -> Array:
    """The first index of the greatest positive score, or the length if there is none.

    The index takes the place of each score's last bits, so one sweep finds it.
    """
    size, mask = len(scores), (1 << len(scores).bit_length()) - 1

    def packed() -> Array:
        key = ((_bits(scores) | mask) - index).max()
        return jnp.where(key > mask, mask - (key & mask), size)

    def plain() -> Array:
        return jnp.where((scores == scores.max()) & (scores > 0), index, size).min()

    return lax.platform_dependent(tpu=plain, default=packed) if scores.itemsize == 8 else plain()


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, f"int{jnp.finfo(values.dtype).bits}")
