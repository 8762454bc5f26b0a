"""The product form: a file of elementary matrices E = I − η e_rᵀ, one for each pivot.

With η_r = 1, E moves a vector along η until its entry r is zero.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import matmul


def exchange(column: Array, here: Array, pivot: Array) -> Array:
    """The eta by which the variable of this column takes the place of the one that is `here`."""
    return (column + here) * (1 / pivot)


class EtaFile(Protocol):
    """A kernel writes the file in place. So a state must not be used once a later one exists."""

    def empty(self) -> Any:
        """A pytree of arrays."""

    def appended(self, state: Any, eta: Array, row: Array, wanted: Array) -> Any:
        """Unless that is `wanted`, the same file. The caller sees to it that there is room."""

    def apply(self, state: Any, v: Array) -> Array:
        """E_k ⋯ E_1 v."""

    def transposed(self, state: Any, v: Array) -> Array: ...


class SparseLU(Protocol):
    """Of a basis of [A, −I]. As with an `EtaFile`, a new factor overwrites the last."""

    def empty(self) -> Any:
        """A placeholder for a factor."""

    def factor(self, priorities: Array, least_pivot: Array, again: bool) -> tuple[Any, Array]:
        """The factor, and which columns are basic. None is, if the factor has no room.

        It takes as many columns of priority 1 as are independent, then of priority 2, and then
        rows' own variables. A factor that is made `again` leaves the first one intact.
        """

    def change(self, factor: Any, v: Array, transposed: bool) -> Array:
        """(Z − I) v or its transpose. Z v is the null vector that has v's nonbasic entries."""

    def column(self, factor: Any, index: Array) -> Array:
        """The `change` of a unit vector."""

    def row(self, factor: Any, file: EtaFile, etas: Any, index: Array) -> Array:
        """The transposed `change` of what the transposed etas make of a unit vector."""


class _Product(NamedTuple):
    """I − UᵀV, which takes two matrix products in place of a loop."""

    U: Array
    V: Array
    length: Array


class PortableEtaFile(NamedTuple):
    capacity: int
    like: Array

    def empty(self) -> _Product:
        zeros = jnp.zeros_like(self.like, shape=(max(self.capacity, 1), len(self.like)))
        return _Product(zeros, zeros, jnp.int32(0))

    def appended(self, state: _Product, eta: Array, row: Array, wanted: Array) -> _Product:
        (U, V, count), row = state, row.astype(jnp.int32)
        new = (jnp.arange(len(eta)) == row) - matmul(U[:, row], V)
        place = jnp.where(wanted, count, len(U))
        U, V = (M.at[place].set(v, mode="drop") for M, v in ((U, eta), (V, new)))
        return _Product(U, V, count + wanted)

    def apply(self, state: _Product, v: Array) -> Array:
        return v - matmul(matmul(state.V, v), state.U)

    def transposed(self, state: _Product, v: Array) -> Array:
        return v - matmul(matmul(state.U, v), state.V)
