"""The matrix P of a quadratic objective: its symmetric part, and the size of its rows."""

import functools
from typing import Protocol, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Indices, Pattern
from jaxipm._linalg.sparse import Sparse


class Quadratic(Protocol):
    """`Zero`, a `Diagonal`, or a `Matrix` of the same kind as the constraints'."""

    def __matmul__(self, x: Array) -> Array: ...

    def __abs__(self) -> Self: ...

    def scaled(self, rows: Array, columns: Array) -> Self: ...


class Zero:
    """The P of an LP. The compilers drop the arithmetic on its products."""

    def __matmul__(self, x: Array) -> Array:
        return jnp.zeros_like(x)

    def __abs__(self) -> Self:
        return self

    def scaled(self, rows: Array, columns: Array) -> Self:
        return self


def symmetric_part(P: Quadratic, n: int) -> Quadratic:
    """(P + Pᵀ)/2 for a batch, with one value for each position."""
    if isinstance(P, Diagonal):
        return Diagonal(jnp.broadcast_to(P.values, (*P.values.shape[:-1], n)))
    if isinstance(P, Dense):
        (entries,) = P.blocks
        return Dense((entries / 2 + entries.mT / 2,))
    assert isinstance(P, Sparse)
    pattern, place, mirror = _with_transpose(P.pattern)
    half = jnp.zeros_like(P.values, shape=(*P.values.shape[:-1], len(pattern)))
    half = half.at[..., place].set(P.values / 2, unique_indices=True)
    return Sparse(half + half[..., mirror], pattern)


def diagonal_of(P: Quadratic) -> Array:
    """For a batch."""
    if isinstance(P, Diagonal):
        return P.values
    if isinstance(P, Dense):
        return jnp.linalg.diagonal(P.blocks[0])
    assert isinstance(P, Sparse)
    (places,) = np.nonzero(P.pattern.rows == P.pattern.columns)
    zeros = jnp.zeros_like(P.values, shape=(*P.values.shape[:-1], P.shape[0]))
    return zeros.at[..., P.pattern.rows[places]].set(P.values[..., places], unique_indices=True)


def row_sizes(P: Quadratic, diagonal: Array) -> Array:
    """A diagonal R for which R ± P are positive semidefinite, whatever the variables' units.

    It is Gershgorin's bound for P scaled to a unit diagonal.
    """
    if isinstance(P, Zero | Diagonal):
        return jnp.abs(diagonal)
    roots = jnp.sqrt(jnp.abs(diagonal))
    return roots * (abs(P) @ jnp.where(roots > 0, 1 / roots, 0))


@functools.lru_cache(maxsize=8)
def _with_transpose(pattern: Pattern) -> tuple[Pattern, Indices, Indices]:
    """The symmetric pattern, each old entry's place in it, and each new entry's mirror image."""
    n = pattern.shape[0]
    own, turned = (p.rows.astype(np.int64) * n + p.columns for p in (pattern, pattern.T))
    keys = np.union1d(own, turned)
    rows, columns = np.divmod(keys, n)
    place, mirror = (np.searchsorted(keys, k).astype(np.int32) for k in (own, columns * n + rows))
    return Pattern(rows, columns, pattern.shape), place, mirror
