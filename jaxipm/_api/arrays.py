"""Read arguments as arrays, and check their shapes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxipm._api.jax_sparse import densified, is_jax_sparse

# NumPy input stays NumPy until the compiled call, so that reading it dispatches nothing.
AnyArray = Any


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def as_array(name: str, value: Any) -> AnyArray:
    try:
        value = converted(name, value)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    except RuntimeError as error:
        raise TypeError(
            f"{name} cannot be read as an array (for PyTorch tensors that need gradients, use "
            f"jaxipm.torch.wrap): {error}"
        ) from None
    if not _is_real(value.dtype):
        raise TypeError(f"{name} must hold real numbers, but its dtype is {value.dtype}")
    return value


def converted(name: str, value: Any) -> AnyArray:
    """A dense array, whose integers JAX can take without wrapping them."""
    if scipy.sparse.issparse(value):
        value = widened(value).toarray()
    elif is_jax_sparse(value):
        value = densified(name, value)
    if isinstance(value, jax.core.Tracer):
        return value
    if not isinstance(value, jax.Array):
        if is_traced(value):
            # JAX would fit the integers of a list into the dtype of its tracers.
            return jnp.asarray(jax.tree.map(lambda leaf: leaf * 1.0, value))
        value = np.asarray(value)
        if value.dtype == object and not any(item is None for item in value.flat):
            value = value.astype(float)
    # With x64 off, JAX wraps 64-bit integers, where it only rounds floats.
    too_wide = value.dtype.itemsize > 4 and not jax.config.read("jax_enable_x64")
    return np.asarray(value, float) if too_wide and _is_real(value.dtype) else value


def unshared(array: AnyArray) -> AnyArray:
    """JAX may read a NumPy array in place after a call returns, when its owner may refill it."""
    return array.copy() if isinstance(array, np.ndarray) else array


def widened(A: Any) -> Any:
    """A SciPy matrix whose repeated entries will add up in float64, and so cannot wrap."""
    if A.dtype == np.float64 or getattr(A, "has_canonical_format", True):
        return A
    return A * np.float64(1)  # `astype` may add them up first.


def vector(name: str, value: Any, length: int | None = None, because: str = "") -> AnyArray:
    array = as_array(name, value)
    if array.ndim == 0 and length in (None, 1):
        array = array.reshape(1)
    if array.ndim == 0 or length not in (None, array.shape[-1]):
        raise ValueError(
            f"{name} must have shape (..., {length}), since {because}; its shape is {array.shape}"
        )
    return array


def working_dtype(*arguments: Any) -> np.dtype:
    """JAX's promotion, and at least float32. Lists and integers follow the arrays."""
    dtypes = map(_dtype, jax.tree.leaves(arguments, is_leaf=_is_list))
    floats = [
        dtype for dtype in dtypes if dtype is not None and jnp.issubdtype(dtype, jnp.floating)
    ]
    wide = not floats or any(np.dtype(dtype).itemsize > 4 for dtype in floats)
    return jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32)


def cast(array: AnyArray, dtype: np.dtype) -> AnyArray:
    if array.dtype == dtype and not getattr(array, "weak_type", False):
        return array
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def common_batch(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch axes do not broadcast: {listing}") from None


def _dtype(leaf: Any) -> np.dtype | None:
    """PyTorch and pandas have dtypes of their own."""
    dtype = getattr(leaf, "dtype", None)
    if dtype is None or isinstance(dtype, np.dtype):
        return dtype
    try:
        return np.asarray(leaf).dtype
    except (TypeError, RuntimeError):
        return None  # Reading the argument will say what is wrong.


@functools.cache
def _is_real(dtype: np.dtype) -> bool:
    return any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer, bool))


def _is_list(value: Any) -> bool:
    return isinstance(value, list) and not is_traced(value)
