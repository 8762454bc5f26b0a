"""Solve the linearised KKT conditions of a batch."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._backends.dispatch import Backend, run
from jaxipm._backends.task import Task, batch_shape
from jaxipm._batching.boosting import boosted_batch, only_if


def run_boosted(task: Task, batch: Any, rank: int, backend: Backend) -> Array:
    problem, (solution, sides) = batch

    def solved(boosts: Array | None = None) -> Array:
        posed = boosted_batch(problem, boosts, rank), (solution._replace(boosts=None), sides)
        return _sharing_factors(task, posed, rank, backend)

    if (boosts := solution.boosts) is None:
        return solved()
    return only_if((boosts != 1).any(), backend, lambda: solved(boosts), solved)


def _sharing_factors(task: Task, batch: Any, rank: int, backend: Backend) -> Array:
    """Along an axis where only the sides vary, as under `jacfwd`, one factorisation serves all."""
    problem, (solution, sides) = batch
    shape, system_shape = batch_shape(batch, rank), batch_shape((problem, solution), rank)
    sides = jnp.broadcast_to(sides, shape + sides.shape[rank:])
    if math.prod(shape) == 0:
        return sides
    shared = tuple(axis for axis in range(rank) if system_shape[axis] != shape[axis])
    kept, count = rank - len(shared), math.prod(shape[axis] for axis in shared)
    last = tuple(range(kept, rank))
    problem, solution = jax.tree.map(lambda leaf: leaf.squeeze(shared), (problem, solution))
    moved = jnp.moveaxis(sides, shared, last)
    rows = moved.reshape(*moved.shape[:kept], count, moved.shape[-1])
    steps = run(task, (problem, (solution, rows)), kept, backend)
    return jnp.moveaxis(steps.reshape(moved.shape), last, shared)
