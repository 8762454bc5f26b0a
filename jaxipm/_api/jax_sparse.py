"""Read the sparse arrays of `jax.experimental.sparse`."""

import functools
import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.pattern import earlier_equals
from jaxipm._machine import require_memory

MODULE = "jax.experimental.sparse"


def is_jax_sparse(value: Any) -> bool:
    """Whoever holds such an array has imported the module, which takes a while."""
    return MODULE in sys.modules and isinstance(value, sys.modules[MODULE].JAXSparse)


def densified(name: str, array: Any) -> Array:
    require_memory(
        math.prod(array.shape) * array.dtype.itemsize,
        f"{name} as a dense array",
        "To keep a matrix sparse, give it concrete indices, or use jaxipm.SparseMatrix",
    )
    # Repeated entries must add up as floats, since small integers would wrap.
    (data, *indices), structure = jax.tree.flatten(array)
    return jax.tree.unflatten(structure, [data * 1.0, *indices]).todense()


def fixed_pattern(A: Any) -> tuple[Any, np.ndarray, np.ndarray, tuple[int, int]] | None:
    """`SparseMatrix`'s arguments, for a BCOO or BCSR matrix whose indices are concrete.

    A batch gets the union of its patterns. Repeated entries stay apart.
    """
    if not is_jax_sparse(A) or getattr(A, "n_sparse", None) != 2 or A.n_dense:
        return None
    if any(isinstance(index, jax.core.Tracer) for index in (A.indices, getattr(A, "indptr", 0))):
        return None
    *batch, m, n = A.shape
    rows, columns = _positions(A)
    # JAX counts a negative index from the end, and pads with indices that are out of range.
    stored = (-m <= rows) & (rows < m) & (-n <= columns) & (columns < n)
    positions, places = np.unique((rows % m * n + columns % n)[stored], return_inverse=True)
    matrices = np.flatnonzero(stored) // stored.shape[-1]
    turns = earlier_equals(matrices * len(positions) + places)
    entries, places = np.unique(turns * len(positions) + places, return_inverse=True)
    slots = len(entries) + np.indices(stored.shape)[-1]  # Past the end, and no two alike.
    slots[stored] = places
    pattern = np.divmod(positions[entries % len(positions)], n)
    return _gathered(A.data, slots, (*batch, len(entries))), *pattern, (m, n)


@functools.partial(jax.jit, static_argnames="shape")
def _gathered(data: Array, slots: Array, shape: tuple[int, ...]) -> Array:
    index = (*np.indices(shape, sparse=True)[:-1], slots)
    return jnp.zeros(shape, data.dtype).at[index].set(data, mode="drop", unique_indices=True)


def _positions(A: Any) -> tuple[np.ndarray, np.ndarray]:
    indices = np.asarray(A.indices, np.int64)
    if not hasattr(A, "indptr"):
        return indices[..., 0], indices[..., 1]
    slots = np.arange(indices.shape[-1])
    rows = np.apply_along_axis(np.searchsorted, -1, np.asarray(A.indptr), slots, side="right") - 1
    rows, columns = np.broadcast_arrays(rows, indices)
    return rows, columns
