"""Diagonal matrices, which need no factorisation."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diagonal:
    values: Array

    def __matmul__(self, x: Array) -> Array:
        return self.values * x

    def __abs__(self) -> Self:
        return replace(self, values=jnp.abs(self.values))

    def scaled(self, rows: Array, columns: Array) -> Self:
        return replace(self, values=rows * self.values * columns)
