"""Batch axes: how leading axes and `jax.vmap` come to mean the same thing."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxipm._backends.task import batch_shape


def absorb_vmap(run: Callable[[Any, int], Any], batch: Any, rank: int) -> Any:
    """`run(batch, rank)`, where each enclosing `vmap` adds an axis in front of the batch."""

    @jax.custom_batching.custom_vmap
    def call(batch: Any) -> Any:
        return run(batch, rank)

    @call.def_vmap
    def call_with_one_more_axis(_: int, mapped: list[Any], batch: Any) -> tuple[Any, Any]:
        batch = jax.tree.map(lambda has, leaf: leaf if has else leaf[None], mapped[0], batch)
        result = absorb_vmap(run, batch, rank + 1)
        return result, jax.tree.map(lambda _: True, result)

    return call(batch)


def each(function: Callable[..., Any], rank: int, *batch: Any) -> Any:
    """Apply a function of one problem to a batch. Every result has the whole batch shape."""
    if rank == 0:
        return function(*batch)
    (size,) = batch_shape(batch, 1)
    leaves, structure = jax.tree.flatten(batch)
    axes = [0 if len(leaf) == size else None for leaf in leaves]

    def inner(*leaves: Array) -> Any:
        return each(function, rank - 1, *jax.tree.unflatten(structure, leaves))

    leaves = [leaf[0] if axis is None else leaf for leaf, axis in zip(leaves, axes, strict=True)]
    return jax.vmap(inner, axes)(*leaves)
