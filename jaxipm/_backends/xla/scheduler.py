"""Run a batch chunk by chunk, and keep stragglers from holding up the rest.

A solve sweeps over the unfinished problems until none is left. In each sweep a problem makes one
attempt. A chunk pauses once only its stragglers still run, and they resume in the next sweep,
where they share chunks with each other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._backends.task import Solve, Task, batch_shape, one_problem, widened
from jaxipm._backends.xla.chunks import (
    LANES,
    Schedule,
    basis_words,
    is_flattened,
    lane_count,
    map_chunk,
    write_rows,
)
from jaxipm._ipm import solver
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.progress import Progress
from jaxipm._linalg.sums import take
from jaxipm._linalg.vectors import select
from jaxipm._problem.data import Problem

# The problems that still run are stragglers once they are this share of their chunk.
STRAGGLER_SHARE = 1 / 8


class Record(NamedTuple):
    """Of one problem, between sweeps."""

    started: Array
    paused: Array
    progress: Progress
    results: Any


class Queue(NamedTuple):
    records: Record
    waiting: Array  # The unfinished problems' ids, then ids past the end.
    length: Array


def run_in_chunks(task: Task, batch: Any, rank: int, schedule: Schedule, wide: bool = False) -> Any:
    """If `wide`, each chunk is brought to float64, and so are the results."""
    convert = widened if wide else lambda data: data
    shape, data = batch_shape(batch, rank), jax.eval_shape(convert, one_problem(batch, rank))
    size = math.prod(shape)
    lanes = lane_count(data[0], size, schedule, basis_words(task, data[0]))
    ids = jnp.arange(lanes * math.ceil(size / lanes), dtype=jnp.int32)
    if isinstance(task, Solve):
        task = replace(task, flattened=is_flattened(data[0], lanes, schedule))

    def adapted(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: function(*convert(arguments))

    if rank == 0:
        return adapted(task)(*batch)
    if lanes == size:
        rows = map_chunk(adapted(task), batch, rank, ids)
    elif isinstance(task, Solve):
        rows = _in_sweeps(task, adapted(advance), batch, data, rank, ids, lanes)
    else:
        chunks = lax.map(partial(map_chunk, adapted(task), batch, rank), ids.reshape(-1, lanes))
        rows = jax.tree.map(lambda leaf: leaf.reshape(len(ids), *leaf.shape[2:])[:size], chunks)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), rows)


def where_wanted(
    solved: Callable[[Any], list[Array]], batch: Any, wanted: Array, earlier: Sequence[Array]
) -> list[Array]:
    """The other problems get no iterations, and keep their `earlier` results."""
    problem, limits = batch

    def merged(new: Array, old: Array) -> Array:
        return jnp.where(jnp.expand_dims(wanted, range(wanted.ndim, old.ndim)), new, old)

    def solve() -> list[Array]:
        own = limits._replace(maxiter=jnp.where(wanted, limits.maxiter, 0))
        return list(map(merged, solved((problem, own)), earlier))

    return lax.cond(wanted.any(), solve, lambda: list(earlier))


def advance(
    task: Solve, problem: Problem, limits: Limits, record: Record, may_pause: Array
) -> Record:
    """Start, resume or follow up one problem's attempt. It runs under `vmap`, in a chunk."""
    prepared = task.prepared(problem, limits)
    first = solver.start(prepared, task.history_length)
    summary = select(record.started, record.progress.summary, first)
    posed = solver.pose(prepared, summary)
    progress = solver.begin(posed, summary)
    progress = progress._replace(state=select(record.paused, record.progress.state, progress.state))
    stragglers = jnp.where(may_pause, int(STRAGGLER_SHARE * lax.axis_size(LANES)), 0)
    first_step = progress.state.steps

    def allow(running: Array, steps: Array) -> Array:
        few = lax.psum(running.astype(jnp.int32), LANES) <= stragglers
        return running & ~(few & (steps > first_step))

    progress = solver.through_stages(posed._replace(allow=allow), progress)._replace(finding=None)
    results = task.results(prepared.problem, solver.answer(prepared, progress.summary))
    return Record(jnp.bool(True), progress.running & ~summary.finished, progress, results)


def blank_record(task: Solve, problem: Problem, limits: Limits) -> Record:
    """Only its shapes and its flags mean anything."""
    prepared, no = task.prepared(problem, limits), jnp.bool(False)
    summary = solver.start(prepared, task.history_length)
    return Record(no, no, solver.begin(solver.pose(prepared, summary), summary), None)


def _in_sweeps(
    task: Solve,
    advance: Callable[..., Record],
    batch: Any,
    data: Any,
    rank: int,
    ids: Array,
    lanes: int,
) -> Any:
    """`data` has the shapes of one problem, in the dtype that it is solved in."""
    size = math.prod(batch_shape(batch, rank))

    def sweep(queue: Queue) -> Queue:
        may_pause = queue.length > lanes

        def solve_chunk(index: Array, records: Record) -> Record:
            chunk = lax.dynamic_slice_in_dim(queue.waiting, index * lanes, lanes)
            # Spare lanes repeat the chunk's first problem, so they keep nobody waiting.
            read = jnp.where(chunk < size, chunk, chunk[0])
            before = jax.tree.map(lambda leaf: take(leaf, read), records._replace(results=None))
            after = map_chunk(
                lambda *one: advance(task, *one, may_pause), batch, rank, read, before
            )
            return write_rows(records, chunk, after)

        chunks = (queue.length + lanes - 1) // lanes
        records = lax.fori_loop(jnp.int32(0), chunks, solve_chunk, queue.records)
        finished = records.progress.summary.finished
        place = jnp.cumsum(~finished, dtype=jnp.int32)
        slots = jnp.where(finished, len(ids), place - 1)
        waiting = jnp.full_like(ids, size).at[slots].set(ids[:size], mode="drop")
        return Queue(records, waiting, place[-1])

    shapes = jax.eval_shape(partial(blank_record, task), *data)
    shapes = shapes._replace(results=task.result_shapes(*data))
    records = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), shapes)
    start = Queue(records, ids, jnp.int32(size))
    return lax.while_loop(lambda queue: queue.length > 0, sweep, start).records.results
