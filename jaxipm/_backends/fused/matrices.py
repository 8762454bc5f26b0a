"""The matrices that the method sees while it is traced for a kernel.

Each product and factorisation becomes one call of a routine, from the target's table.
"""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._backends.fused.routines.base import Combine, greater
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.pattern import Pattern, Terms
from jaxipm._linalg.routines import Routines
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import join


class KernelRoutines(Routines, Protocol):
    """A kernel has only vectors, so its table also says how a dense matrix lies in one."""

    def row_major(self, rows: int, columns: int) -> Any:
        """The storage of a matrix as the user gives it."""

    def product(self, A: "KernelDense", x: Array, combine: Combine = operator.add) -> Array: ...

    def sums(
        self, size: int, terms: Terms, combine: Combine = operator.add
    ) -> Callable[[Array, Array], Array]: ...

    def scaled(self, A: "KernelDense", rows: Array, columns: Array) -> "KernelDense": ...

    def mixed(
        self, A: "KernelDense", sizes: tuple[int, ...], p: Array, q: Array
    ) -> "KernelDense": ...


def for_kernel(A: Dense | Sparse, routines: KernelRoutines) -> "KernelDense | KernelSparse":
    if isinstance(A, Sparse):
        return KernelSparse(A.values, A.pattern, routines)
    (values,) = A.blocks
    return KernelDense(values.ravel(), routines.row_major(*A.shape), routines)


@dataclass(frozen=True)
class KernelDense:
    """The matrix that `storage` describes, or its transpose, with a function on each entry."""

    values: Array
    storage: Any
    routines: KernelRoutines
    transposed: bool = False
    entry_function: str | None = None

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.storage.rows, self.storage.columns
        return (n, m) if self.transposed else (m, n)

    @property
    def T(self) -> Self:
        return replace(self, transposed=not self.transposed)

    def __matmul__(self, x: Array) -> Array:
        return self._product(x, operator.add)

    def max_times(self, x: Array) -> Array:
        return self._product(x, greater)

    def __abs__(self) -> Self:
        return replace(self, entry_function="abs")

    def support(self) -> Self:
        return replace(self, entry_function="support")

    def squared(self) -> Self:
        return replace(self, entry_function="square")

    def scaled(self, rows: Array, columns: Array) -> "KernelDense":
        return self if 0 in self.shape else self.routines.scaled(self, rows, columns)

    def mixed(self, sizes: tuple[int, ...], p: Array, q: Array) -> "KernelDense":
        return self.routines.mixed(self, sizes, p, q)

    def astype(self, dtype: np.dtype) -> Self:
        size = self.storage.element_bytes * dtype.itemsize // self.values.itemsize
        values, storage = self.values.astype(dtype), replace(self.storage, element_bytes=size)
        return replace(self, values=values, storage=storage, routines=self.routines.of(dtype))

    def above(self, other: "KernelDense") -> Self:
        storage = self.routines.row_major(self.shape[0] + other.shape[0], self.shape[1])
        return replace(self, values=join(self.values, other.values), storage=storage)

    def toarray(self) -> Array:
        raise UnsupportedError("the kernel has no rule for a matrix as a two-dimensional array")

    def _product(self, x: Array, combine: Combine) -> Array:
        if 0 in self.shape:
            return jnp.zeros(self.shape[0], x.dtype)
        return self.routines.product(self, x, combine)


@dataclass(frozen=True)
class KernelSparse(Sparse):
    routines: KernelRoutines = field()

    def __matmul__(self, x: Array) -> Array:
        return self._product(x, operator.add)

    def max_times(self, x: Array) -> Array:
        return self._product(x, greater)

    def scaled(self, rows: Array, columns: Array) -> Self:
        values = self.values
        for pattern, factors in ((self.pattern, rows), (self.pattern.T, columns)):
            values = self.routines.sums(len(pattern), _row_scaling_terms(pattern))(values, factors)
        return replace(self, values=values)

    def astype(self, dtype: np.dtype) -> Self:
        return replace(self, values=self.values.astype(dtype), routines=self.routines.of(dtype))

    def _product(self, x: Array, combine: Combine) -> Array:
        if len(self.pattern) == 0:
            return jnp.zeros(self.shape[0], x.dtype)
        terms = _product_terms(self.pattern)
        return self.routines.sums(self.shape[0], terms, combine)(self.values, x)


# Equal patterns must give the same `Terms`, so that their routines are merged and share their code.
@functools.lru_cache(maxsize=8)
def _product_terms(pattern: Pattern) -> Terms:
    return pattern.product


@functools.lru_cache(maxsize=8)
def _row_scaling_terms(pattern: Pattern) -> Terms:
    entries = np.arange(len(pattern))
    return Terms(entries, entries, pattern.rows)
