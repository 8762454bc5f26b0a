"""Compile a task into a kernel once, and call it from XLA's program."""

import functools
import hashlib
import math
from collections.abc import Set
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.batch import describe, launch
from jaxipm._backends.fused.buffers import ALIGNMENT, Arena
from jaxipm._backends.fused.choice import choose_layout
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.chunk import CHUNK_FUNCTION
from jaxipm._backends.fused.cpu.target import Target, address_of, host, load
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.registry import register
from jaxipm._backends.fused.sections import MEMORY, OWN
from jaxipm._backends.task import Operands, Pivots, Task, one_problem
from jaxipm._ipm.prepared import Limits
from jaxipm._machine import cores
from jaxipm._problem.data import Problem

OFTEN_SHARED = ("A_ub", "A_eq", "P", "P_diagonal"), ("warm_start",), ("lower", "upper")


class Kernel(NamedTuple):
    name: str  # Of its FFI target.
    tables: np.ndarray
    lanes: int
    arena: Arena
    sections: list[frozenset[int]]  # The inputs that each depends on.

    def __call__(self, operands: Operands, results: list[Any]) -> list[Array]:
        shapes = [leaf.shape[: operands.rank] for leaf in operands.leaves]
        shared = self._within({MEMORY, *(i for i, one in enumerate(shapes) if math.prod(one) == 1)})
        constant, tables = self._within(dict(operands.constants).keys()), self.tables
        tables = np.pad(tables, (0, -len(tables) % (ALIGNMENT // tables.itemsize)))
        header = {"shared": shared, "constant": constant, "stored": tables.nbytes}
        if constant:
            tables = np.append(tables, self._precomputed(constant, operands).view(tables.dtype))
        description, workers = describe(shapes, self.lanes, cores(), **header)
        # XLA allocates the threads' working memory, as one more result.
        lines = workers * self.arena.size // ALIGNMENT + 1
        arena = jax.ShapeDtypeStruct((lines, ALIGNMENT), np.uint8)
        return launch(self.name, description, tables, operands, [*results, arena], self.lanes)

    def _within(self, inputs: Set[int]) -> int:
        """A bit for each section that depends on no other inputs."""
        return sum(1 << number for number, read in enumerate(self.sections) if read <= inputs)

    def _precomputed(self, sections: int, operands: Operands) -> np.ndarray:
        """Run these sections now, while the program is compiled. Returns what they keep."""
        count, known = len(operands.leaves), {i: one.values for i, one in operands.constants}
        arrays = [describe([()] * count, self.lanes, 1)[0], self.tables]
        arrays += [np.array(known.get(i, ())) for i in range(count)]
        pointers = np.array([array.ctypes.data for array in arrays], np.uintp)
        arena = np.zeros(self.arena.size, np.uint8)
        chunk = CHUNK_FUNCTION(address_of(self.name.replace(compiler.HANDLER, compiler.CHUNK)))
        seen = interrupts.so_far()
        chunk(pointers.ctypes.data, arena.ctypes.data, 0, seen, ~sections)
        if interrupts.so_far() != seen:
            raise KeyboardInterrupt
        return arena[: self.arena.ends[sections.bit_length() - 1]]


def kernel_for(task: Task, batch: Any, rank: int) -> Kernel:
    """Raises `UnsupportedError`. The batch's size plays no part."""
    target = host()
    data = one_problem(batch, rank)
    leaves, structure = jax.tree.flatten(data)
    layout = choose_layout(data[0], rank > 0, target, isinstance(task, Pivots))
    kernel = _compiled(task, structure, tuple(leaves), target, layout)
    interrupts.watch()
    return kernel


@functools.lru_cache(maxsize=256)
def _compiled(
    task: Task, structure: Any, leaves: tuple[Any, ...], target: Target, layout: Layout
) -> Kernel:
    data = jax.tree.unflatten(structure, leaves)
    jaxpr = compiler.trace(task, data, task.result_shapes(*data), layout)
    text, tables, arena, sections = compiler.generate(jaxpr, layout, groups=_groups(*data))
    return Kernel(_register(text, target), tables, layout.lanes, arena, sections)


def _groups(problem: Problem, extra: Any) -> list[int]:
    """For each input, as `sections` wants them."""

    def group(name: str) -> int:
        return next((1 << bit for bit, names in enumerate(OFTEN_SHARED) if name in names), OWN)

    of_problem = [group(name) for name, a in problem._asdict().items() for _ in jax.tree.leaves(a)]
    return of_problem + [0 if isinstance(extra, Limits) else OWN] * len(jax.tree.leaves(extra))


def _register(text: str, target: Target) -> str:
    """The name follows from the code, so a program from JAX's compilation cache finds it."""
    digest = hashlib.sha256(f"{target}{text}".encode()).hexdigest()[:24]
    name = f"{compiler.HANDLER}_{digest}"
    for symbol in (compiler.CHUNK, compiler.HANDLER):
        text = text.replace(symbol, f"{symbol}_{digest}")
    register(name, "cpu", lambda: load(target.assemble(text), name))
    return name
