"""Sparse matrices: a fixed pattern, and values that may be traced."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.portable import PORTABLE
from jaxipm._linalg.sums import spread, sum_products, take
from jaxipm._linalg.vectors import join


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """There is at most one value for each position."""

    values: Array
    pattern: Pattern = field(metadata={"static": True})

    routines = PORTABLE

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape

    @property
    def T(self) -> Self:
        return replace(self, pattern=self.pattern.T)

    def __matmul__(self, x: Array) -> Array:
        return sum_products(self.shape[0], self.pattern.product, self.values, x)

    def max_times(self, x: Array) -> Array:
        # Unlike a sum, a maximum is the same in any order, so a scatter will do.
        terms = self.values * spread(x, self.pattern.columns)
        return jnp.zeros_like(terms, shape=self.shape[0]).at[self.pattern.rows].max(terms)

    def __abs__(self) -> Self:
        return replace(self, values=jnp.abs(self.values))

    def support(self) -> Self:
        return replace(self, values=(self.values != 0).astype(self.values.dtype))

    def squared(self) -> Self:
        return replace(self, values=jnp.square(self.values))

    def scaled(self, rows: Array, columns: Array) -> Self:
        if len(self.pattern) == 0:
            return self
        factors = take(rows, self.pattern.rows) * take(columns, self.pattern.columns)
        return replace(self, values=self.values * factors)

    def astype(self, dtype: np.dtype) -> Self:
        return replace(self, values=self.values.astype(dtype))

    def above(self, other: "Sparse") -> Self:
        pattern = self.pattern.above(other.pattern)
        return replace(self, values=join(self.values, other.values), pattern=pattern)

    def toarray(self) -> Array:
        zeros = jnp.zeros(self.values.shape[:-1] + self.shape, self.values.dtype)
        entries = zeros.at[..., self.pattern.rows, self.pattern.columns]
        return entries.set(self.values, unique_indices=True)
