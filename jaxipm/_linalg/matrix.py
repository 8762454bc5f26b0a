"""What the solver asks of a matrix. A back end may bring kinds of its own."""

from typing import Any, Protocol, Self

import numpy as np
from jax import Array

from jaxipm._linalg.routines import Routines


class Matrix(Protocol):
    @property
    def routines(self) -> Routines:
        """Its target's table, from which `factorisations` takes what it needs."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def T(self) -> Self: ...

    def __matmul__(self, x: Array) -> Array: ...

    def max_times(self, x: Array) -> Array:
        """A product with the maximum in place of the sum: each row's largest aᵢⱼ xⱼ, or else 0."""

    def __abs__(self) -> Self: ...

    def support(self) -> Self:
        """1 for each entry that is not zero."""

    def squared(self) -> Self:
        """The square of each entry."""

    def scaled(self, rows: Array, columns: Array) -> Self:
        """diag(rows) · A · diag(columns)."""

    def astype(self, dtype: np.dtype) -> Self:
        """Its products and factors are then in that precision too."""

    def above(self, other: Any) -> Self:
        """This matrix on top of another of its kind. Neither is scaled or transposed."""

    def toarray(self) -> Array: ...
