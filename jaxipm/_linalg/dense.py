"""Dense matrices."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._linalg.pattern import owners
from jaxipm._linalg.portable import PORTABLE
from jaxipm._linalg.sums import sum_at
from jaxipm._linalg.vectors import matmul


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense:
    """Blocks of rows, and the factors that scale them.

    Blocks and factors are kept apart, so that a block which a batch shares is stored once.
    """

    blocks: tuple[Array, ...]
    factors: tuple[Array, Array] | None = None
    transposed: bool = field(default=False, metadata={"static": True})

    routines = PORTABLE

    @property
    def shape(self) -> tuple[int, int]:
        m, n = sum(block.shape[-2] for block in self.blocks), self.blocks[0].shape[-1]
        return (n, m) if self.transposed else (m, n)

    @property
    def T(self) -> Self:
        factors = None if self.factors is None else self.factors[::-1]
        return replace(self, factors=factors, transposed=not self.transposed)

    def __matmul__(self, x: Array) -> Array:
        """`x` is a vector or a matrix."""
        if self.factors is None:
            return self._unscaled_product(x)
        rows, columns = (jnp.expand_dims(factor, range(1, x.ndim)) for factor in self.factors)
        return rows * self._unscaled_product(columns * x)

    def max_times(self, x: Array) -> Array:
        return (self.toarray() * x).max(axis=-1, initial=0)

    def __abs__(self) -> Self:
        return jax.tree.map(jnp.abs, self)

    def support(self) -> Self:
        return jax.tree.map(lambda leaf: (leaf != 0).astype(leaf.dtype), self)

    def squared(self) -> Self:
        return jax.tree.map(jnp.square, self)

    def scaled(self, rows: Array, columns: Array) -> Self:
        if self.factors is not None:
            rows, columns = rows * self.factors[0], columns * self.factors[1]
        return replace(self, factors=(rows, columns))

    def mixed(self, sizes: tuple[int, ...], p: Array, q: Array) -> "Dense":
        """The rows come in groups of these sizes. Each group B becomes B + p qᵀB."""
        rows, owner = self.toarray(), owners(sizes)
        return Dense((rows + p[:, None] * sum_at(len(sizes), owner, q * rows.T).T[owner],))

    def astype(self, dtype: np.dtype) -> Self:
        return jax.tree.map(lambda leaf: leaf.astype(dtype), self)

    def above(self, other: "Dense") -> Self:
        blocks = tuple(block for block in self.blocks + other.blocks if len(block))
        return replace(self, blocks=blocks or self.blocks)

    def toarray(self) -> Array:
        stacked = jnp.concatenate(self.blocks, axis=-2)
        entries = stacked.mT if self.transposed else stacked
        if self.factors is None:
            return entries
        rows, columns = self.factors
        return rows[:, None] * entries * columns

    def _unscaled_product(self, x: Array) -> Array:
        if not self.transposed:
            return jnp.concatenate([matmul(block, x) for block in self.blocks])
        cuts = list(itertools.accumulate(len(block) for block in self.blocks[:-1]))
        first, *rest = map(matmul, (block.T for block in self.blocks), jnp.split(x, cuts))
        return sum(rest, first)
