"""Batch axes: how leading axes and `jax.vmap` come to mean the same thing."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxipm._backends.hooks import with_vmap_rule
from jaxipm._backends.task import batch_shape


def absorb_vmap(run: Callable[[Any, int], Any], batch: Any, rank: int) -> Any:
    """`run(batch, rank)`, where each enclosing `vmap` adds an axis in front of the batch."""
    return with_vmap_rule(
        lambda batch: run(batch, rank), lambda batch: absorb_vmap(run, batch, rank + 1), batch
    )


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
