"""How many problems advance together, in what form of loop, and how they are taken from a batch."""

import enum
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._backends.task import Crossover, Task, WarmPivots, batch_shape
from jaxipm._kkt.choice import plan_for
from jaxipm._linalg.portable import PORTABLE
from jaxipm._linalg.sums import take
from jaxipm._linalg.vectors import Tree
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings

# The name of a chunk's axis under `vmap`.
LANES = "jaxipm_lanes"
# How many vectors of each length an iteration keeps alive.
LIVE_VECTORS = 24


class Schedule(enum.Enum):
    CPU = "cpu"
    ACCELERATOR = "accelerator"


# On CPU a chunk should stay near the cache. An accelerator's batch is split only to bound memory.
CHUNK_BYTES = {Schedule.CPU: 2**21, Schedule.ACCELERATOR: 2**31}
# rocBLAS's triangular solve has been silently wrong for more matrices than this.
MOST_LANES = {Schedule.CPU: 64, Schedule.ACCELERATOR: 65_535}
# A flattened loop trades a GPU's wait for the host against arithmetic: a pass of refinement that
# few steps need. That pays only while launches take longer than traffic, and for a small factor.
MOST_FLATTENED_BYTES, MOST_FLATTENED_WORDS = 2**27, 2**19
MOST_BASIS_ENTRIES = 50_000_000


def lane_count(problem: Problem, size: int, schedule: Schedule, basis: int = 0) -> int:
    """How many of `size` problems make a chunk, if each also keeps so many words of a `basis`."""
    words = _working_words(problem) + basis
    fitting = CHUNK_BYTES[schedule] // (words * problem.c.dtype.itemsize)
    most = min(max(fitting, 1), MOST_LANES[schedule])
    if schedule is Schedule.CPU and size > most:
        # XLA may round the lanes that are left over after its vectors differently from the rest.
        return 2 ** (most.bit_length() - 1)
    return math.ceil(size / math.ceil(size / most))


def basis_words(task: Task, problem: Problem) -> int:
    """The pivots keep two dense matrices for each file of etas, and a loop copies them."""
    m, n = plan_for(problem, problem.c.dtype).shape
    entries = min(m, n) * (m + n)
    if isinstance(task, WarmPivots):
        return 4 * (min(entries, Settings.most_dense) + Settings.most_updates * (m + n))
    if isinstance(task, Crossover) and entries > MOST_BASIS_ENTRIES:
        raise MemoryError(
            f"a vertex of a problem with {m:,} rows and {n:,} columns needs too large a basis for "
            f"the xla back end, whose limit is {MOST_BASIS_ENTRIES:,} entries: use the CPU kernel"
        )
    return 8 * entries * isinstance(task, Crossover)


def is_flattened(problem: Problem, lanes: int, schedule: Schedule) -> bool:
    """Only a TPU computes in float32, and it does not wait for the host."""
    if schedule is Schedule.CPU or problem.c.dtype == jnp.float32:
        return False
    words = _working_words(problem)
    small = lanes * words * problem.c.dtype.itemsize <= MOST_FLATTENED_BYTES
    return small and words <= MOST_FLATTENED_WORDS


def _working_words(problem: Problem) -> int:
    """For a problem in the dtype that it is solved in."""
    plan = plan_for(problem, problem.c.dtype)
    m, n = plan.shape
    vectors = LIVE_VECTORS * (m + 3 * n)
    if plan.sparse is None:
        return 3 * (m + plan.quadratic * n) * n + 3 * plan.order**2 + vectors
    terms, elimination = plan.sparse.elimination(PORTABLE)
    tail = elimination.growth - elimination.corner
    return 2 * elimination.slots + 2 * tail + len(terms.target) + vectors


def map_chunk(function: Callable[..., Tree], batch: Any, rank: int, ids: Array, *rows: Any) -> Tree:
    """`function(*problem, *row)` for the problems `ids` of the flattened batch.

    Each of `rows` has one row for each id. An id past the end repeats the last problem.
    """
    shape = batch_shape(batch, rank)
    ids = jnp.minimum(ids, math.prod(shape) - 1)

    def is_shared(leaf: Array) -> bool:
        return math.prod(leaf.shape[:rank]) == 1

    def gather(leaf: Array) -> Array:
        own = leaf.shape[:rank]
        flat = leaf.reshape(math.prod(own), *leaf.shape[rank:])
        if is_shared(leaf):
            return flat[0]
        if own == shape:
            return take(flat, ids)
        return take(flat, jnp.ravel_multi_index(jnp.unravel_index(ids, shape), own, mode="clip"))

    leaves, structure = jax.tree.flatten(batch)
    axes = [None if is_shared(leaf) else 0 for leaf in leaves]
    mapped = jax.vmap(
        lambda leaves, rows: function(*jax.tree.unflatten(structure, leaves), *rows),
        (axes, 0),
        axis_name=LANES,
        axis_size=len(ids),
    )
    return mapped([gather(leaf) for leaf in leaves], rows)


def write_rows(store: Tree, ids: Array, chunk: Tree) -> Tree:
    """An id past the end writes nothing."""

    def scatter(rows: Array, values: Array) -> Array:
        return rows.at[ids].set(values, mode="drop", wrap_negative_indices=False)

    return jax.tree.map(scatter, store, chunk)
