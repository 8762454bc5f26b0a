"""Read `P`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxipm._api.arrays import AnyArray, as_array, is_traced
from jaxipm._api.matrices import SparseMatrix, as_sparse, read_matrix
from jaxipm._linalg.diagonal import Diagonal


def read_quadratic(P: Any, n: int) -> Diagonal | AnyArray | None:
    """A `Diagonal` if it is known to be one, and otherwise a matrix as `read_matrix` gives it."""
    if P is None:
        return None
    if isinstance(P, list | tuple) or not hasattr(P, "shape"):
        P = as_array("P", P)
    if len(P.shape) == 0:
        return Diagonal(as_array("P", P).reshape(1))
    if len(P.shape) == 1:
        raise ValueError(
            f"P must be a matrix or one number, but its shape is {P.shape}. For a diagonal, "
            "pass jaxipm.SparseMatrix.from_diagonal(P)"
        )
    if tuple(P.shape[-2:]) != (n, n):
        raise ValueError(
            f"P must have shape (..., {n}, {n}), since c has {n} entries; its shape is {P.shape}"
        )
    P = read_matrix("P", P, n)
    diagonal = _diagonal_of(P, n)
    return P if diagonal is None else Diagonal(diagonal)


def _diagonal_of(P: AnyArray, n: int) -> AnyArray | None:
    """None unless every other entry is known to be zero."""
    if isinstance(P, SparseMatrix):
        sparse = as_sparse(P)
        values, rows = sparse.values, sparse.pattern.rows
        if not np.array_equal(rows, sparse.pattern.columns):
            return None
        if np.array_equal(rows, np.arange(n)):
            return values
        zeros = jnp.zeros_like(values, shape=(*values.shape[:-1], n))
        return zeros.at[..., rows].set(values, unique_indices=True)
    if scipy.sparse.issparse(P):
        entries = P.tocoo()
        return P.diagonal() if np.array_equal(entries.row, entries.col) else None
    if P.ndim > 2 or is_traced(P) or not getattr(P, "is_fully_addressable", True):
        return None
    P = np.asarray(P)
    return P.diagonal().copy() if np.count_nonzero(P) == np.count_nonzero(P.diagonal()) else None
