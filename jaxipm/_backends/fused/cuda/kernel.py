"""Compile a task into a CUDA kernel once, and call it from XLA's program."""

import functools
import hashlib
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.batch import describe, launch
from jaxipm._backends.fused.cache import Entry, cached
from jaxipm._backends.fused.cuda import driver
from jaxipm._backends.fused.cuda.choice import choose_team, numbers_in
from jaxipm._backends.fused.cuda.launcher import make_launcher
from jaxipm._backends.fused.cuda.program import ENTRY, Program, generate, require_fit
from jaxipm._backends.fused.cuda.ptx import require_target, to_ptx
from jaxipm._backends.fused.cuda.table import CudaRoutines
from jaxipm._backends.fused.cuda.team import WARP, Team
from jaxipm._backends.fused.fingerprint import fingerprint
from jaxipm._backends.fused.layout import REAL
from jaxipm._backends.fused.registry import register
from jaxipm._backends.task import Operands, Task, batch_shape, one_problem

# Beyond this much global memory in all, the blocks solve several problems each.
MOST_WORKSPACE_BYTES = 512 * 2**20
# The driver sets local memory aside for every thread that the card can hold, outside XLA's pool.
# A history, or many right-hand sides, can take a tiny problem past this.
MOST_LOCAL_BYTES = 8 * 1024


class Kernel(NamedTuple):
    name: str  # Of its FFI target.
    program: Program

    def __call__(self, operands: Operands, results: list[Any]) -> list[Array]:
        program, shapes = self.program, [leaf.shape[: operands.rank] for leaf in operands.leaves]
        description, _ = describe(shapes, lanes=1, cores=1)
        blocks = -(-math.prod(np.broadcast_shapes(*shapes)) // program.team.per_block)
        if program.workspace_bytes:
            blocks = min(blocks, max(MOST_WORKSPACE_BYTES // program.workspace_bytes, 1))
        words = program.workspace_bytes // np.dtype(np.int32).itemsize
        workspace = jax.ShapeDtypeStruct((blocks, max(words, 1)), np.int32)
        return launch(self.name, description, program.tables, operands, [*results, workspace])


def kernel_for(task: Task, batch: Any, rank: int) -> Kernel:
    """Raises `UnsupportedError`."""
    found = driver.installed()
    program = program_for(task, batch, rank, found.capacity if found else driver.LEAST_CAPACITY)
    return Kernel(_register(program, found), program)


def program_for(task: Task, batch: Any, rank: int, capacity: driver.Capacity) -> Program:
    require_target()
    data = one_problem(batch, rank)
    require_fit(numbers_in(data[0]) * REAL.itemsize)
    leaves, structure = jax.tree.flatten(data)
    for_a = functools.partial(_generated, task, structure, tuple(leaves), capacity.shared_bytes)
    size = math.prod(batch_shape(batch, rank))
    program = for_a(choose_team(data[0], size, capacity.multiprocessors))
    return program if program.local_bytes <= MOST_LOCAL_BYTES else for_a(Team(threads=WARP))


@functools.lru_cache(maxsize=256)
def _generated(
    task: Task, structure: Any, leaves: tuple[Any, ...], shared_bytes: int, team: Team
) -> Program:
    data = jax.tree.unflatten(structure, leaves)

    def generated() -> Entry:
        jaxpr = compiler.trace(task, data, task.result_shapes(*data), team, CudaRoutines)
        text, tables, _, *sizes = generate(jaxpr, team, shared_bytes)
        return Entry({"sizes": sizes}, text.encode(), tables)

    parts = task, structure, leaves, shared_bytes, team
    facts, text, tables = cached(functools.partial(fingerprint, parts, data[0].pairs), generated)
    return Program(text.decode(), tables, team, *facts["sizes"])


def name_of(program: Program) -> str:
    """It follows from the code, so a program from JAX's compilation cache finds its kernel."""
    words = f"{program.shared_bytes}{program.text}"
    return f"{ENTRY}_{hashlib.sha256(words.encode()).hexdigest()[:24]}"


def _register(program: Program, found: driver.Driver | None) -> str:
    name = name_of(program)

    def launcher() -> int:
        ptx = cached(
            lambda: fingerprint(name), lambda: Entry({}, to_ptx(program.text).encode(), np.zeros(0))
        )
        return make_launcher(program, ptx.code.decode(), found)

    register(name, "CUDA", launcher)
    return name
