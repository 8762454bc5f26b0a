"""From a function of one problem to the IR of a kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import Module
from jaxipm._backends.fused.cpu.chunk import Chunk
from jaxipm._backends.fused.cpu.handler import add_handler
from jaxipm._backends.fused.cpu.table import CpuRoutines
from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.matrices import KernelRoutines, for_kernel
from jaxipm._backends.fused.routines.base import Tables
from jaxipm._backends.fused.schedule import Scheduler, Step
from jaxipm._backends.fused.translate import Translator
from jaxipm._backends.task import widened
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.sparse import Sparse

# The names of the two entry points. `kernel` makes them unique before loading.
CHUNK, HANDLER = "jaxipm_chunk", "jaxipm_handler"


class Program(NamedTuple):
    text: str
    tables: np.ndarray
    arena: Arena


def trace(
    function: Callable[..., Any],
    data: Any,
    results: Any,
    layout: Layout,
    table: Callable[[Any], KernelRoutines] = CpuRoutines,
) -> Any:
    """The jaxpr of `function(*data)` in float64, whatever the dtypes of its data and results.

    On a CPU, float64 costs little more than float32, and decides far more problems.
    Its matrices call the routines of `table(layout)`.
    """

    def in_float64(data: Any) -> list[jax.Array]:
        def is_matrix(node: Any) -> bool:
            return isinstance(node, Dense | Sparse)

        data = jax.tree.map(
            lambda node: for_kernel(node, table(layout)) if is_matrix(node) else node,
            widened(data),
            is_leaf=is_matrix,
        )
        pairs = zip(jax.tree.leaves(function(*data)), jax.tree.leaves(results), strict=True)
        return [leaf.astype(wanted.dtype) for leaf, wanted in pairs]

    # Inside `shard_map` the ambient mesh would put sharding primitives into the jaxpr.
    with jax.enable_x64(True), jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return jax.make_jaxpr(in_float64)(data)


def schedule(jaxpr: Any) -> tuple[list[Step], list[Node]]:
    """The steps, and the vectors that they leave the results in."""
    translator = Translator()
    outputs = translator.program(jaxpr)
    return Scheduler(outputs).steps(translator.graph.root), outputs


def generate(jaxpr: Any, layout: Layout, guard: int = 0) -> Program:
    """`guard` is as for `Arena`."""
    steps, outputs = schedule(jaxpr)
    arena, tables, module = Arena(layout, steps, outputs, guard), Tables(), Module()
    chunk = Chunk(module, CHUNK, layout, arena, tables)
    chunk.build(steps, outputs, len(jaxpr.in_avals))
    add_handler(module, HANDLER, chunk.function.ir, layout.lanes, arena.size)
    return Program(str(module.ir), tables.joined(), arena)
