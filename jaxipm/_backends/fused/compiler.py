"""From a function of one problem to the IR of a kernel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm._backends.fused.batch import FIRST_INPUT
from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import Module
from jaxipm._backends.fused.cpu.chunk import Chunk
from jaxipm._backends.fused.cpu.entries import CHUNK, HANDLER
from jaxipm._backends.fused.cpu.handler import add_handler
from jaxipm._backends.fused.cpu.table import CpuRoutines
from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.matrices import KernelRoutines, for_kernel
from jaxipm._backends.fused.routines.base import Tables
from jaxipm._backends.fused.schedule import Step
from jaxipm._backends.fused.sections import OWN, Section, in_sections
from jaxipm._backends.fused.translate import Translator
from jaxipm._backends.task import widened
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.sparse import Sparse


class Program(NamedTuple):
    text: str
    tables: np.ndarray
    arena: Arena
    sections: list[frozenset[int]]  # The inputs that each depends on.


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
            lambda node: for_kernel(node, table(layout.of(REAL))) if is_matrix(node) else node,
            widened(data),
            is_leaf=is_matrix,
        )
        pairs = zip(jax.tree.leaves(function(*data)), jax.tree.leaves(results), strict=True)
        return [leaf.astype(wanted.dtype) for leaf, wanted in pairs]

    # Inside `shard_map` the ambient mesh would put sharding primitives into the jaxpr.
    with jax.enable_x64(True), jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return jax.make_jaxpr(in_float64)(data)


def schedule(
    jaxpr: Any, groups: Sequence[int] = (), lanes: int | None = None
) -> tuple[list[Section], list[Step], list[Node]]:
    """The sections for these `groups` of inputs, the other steps, and the results' vectors."""
    translator = Translator()
    outputs, groups = translator.program(jaxpr), groups or [OWN] * len(jaxpr.in_avals)
    return *in_sections(translator.graph.root, outputs, groups, lanes), outputs


def generate(
    jaxpr: Any, layout: Layout, guard: int = 0, groups: Sequence[int] = (), rare: int = 0
) -> Program:
    """`guard` is as for `Arena`, and `rare` as for `Chunk.build`."""
    sections, steps, outputs = schedule(jaxpr, groups, layout.lanes)
    arena = Arena(layout, steps, outputs, guard, sections=sections)
    tables, module, inputs = Tables(), Module(), len(jaxpr.in_avals)
    chunk = Chunk(module, CHUNK, layout, arena, tables)
    chunk.build(sections, steps, outputs, inputs, rare)
    arrays = FIRST_INPUT + inputs + len(outputs) + 1
    add_handler(module, HANDLER, chunk.function, layout.lanes, arena.size, arrays)
    return Program(str(module), tables.joined(), arena, [one.inputs for one in sections])
