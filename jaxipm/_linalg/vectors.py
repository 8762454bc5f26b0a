"""Arithmetic on vectors, and on pytrees of them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

Tree = TypeVar("Tree")

# The defaults on GPU and TPU (TF32, bfloat16) are too coarse for an interior-point method.
matmul = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def dot(u: Array, v: Array) -> Array:
    """Not `u @ v`, which accelerators compute in reduced precision."""
    return (u * v).sum()


def largest(v: Array) -> Array:
    """The largest entry, or 0 if there is no positive one."""
    return v.max(initial=0)


def share_of(part: Array, whole: Array) -> Array:
    """Zero of zero is none."""
    return jnp.where(part == 0, 0, part / whole)


def entry(v: Array, index: Array) -> Array:
    """An index past the end gives the last entry."""
    return lax.dynamic_index_in_dim(v, index, keepdims=False, allow_negative_indices=False)


def with_entry(v: Array, index: Array, value: ArrayLike) -> Array:
    value = jnp.asarray(value, v.dtype)
    return lax.dynamic_update_index_in_dim(v, value, index, 0, allow_negative_indices=False)


def join(*parts: Array) -> Array:
    return jnp.concatenate([part for part in parts if len(part)] or parts[:1])


def times(factor: ArrayLike, tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: factor * leaf, tree)


def advance(tree: Tree, length: ArrayLike, step: Tree) -> Tree:
    return jax.tree.map(lambda leaf, change: leaf + length * change, tree, step)


def converted(tree: Tree, dtype: np.dtype) -> Tree:
    """With each matrix and each array of floats in this precision."""

    def convert(leaf: Any) -> Any:
        is_float = jnp.issubdtype(getattr(leaf, "dtype", float), jnp.floating)
        return leaf.astype(dtype) if is_float and hasattr(leaf, "astype") else leaf

    return jax.tree.map(convert, tree, is_leaf=lambda node: hasattr(node, "astype"))


def select(condition: ArrayLike, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def first_match(cases: Sequence[tuple[ArrayLike, ArrayLike]], otherwise: ArrayLike) -> Array:
    """The integer of the first case whose condition holds."""
    chosen = jnp.int32(otherwise)
    for condition, value in reversed(cases):
        chosen = jnp.where(condition, jnp.int32(value), chosen)
    return chosen
