"""Compile a task into a kernel once, and call it from XLA's program."""

import functools
import hashlib
import math
from collections.abc import Set
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxipm._backends.fused.batch import describe, launch
from jaxipm._backends.fused.buffers import ALIGNMENT
from jaxipm._backends.fused.cache import Entry, cached
from jaxipm._backends.fused.choice import choose_layout
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.entries import CHUNK, CHUNK_FUNCTION, HANDLER
from jaxipm._backends.fused.cpu.target import Target, address_of, host, load
from jaxipm._backends.fused.fingerprint import fingerprint
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.registry import register
from jaxipm._backends.fused.sections import MEMORY, OWN
from jaxipm._backends.task import Fast, Operands, Task, one_problem
from jaxipm._ipm.prepared import Limits
from jaxipm._machine import cores
from jaxipm._problem.data import Problem

OFTEN_SHARED = (
    ("A_ub", "A_soc", "A_eq", "P", "P_diagonal", "x_sizes"),
    ("warm_start",),
    ("lower", "upper"),
)


class Kernel(NamedTuple):
    name: str  # Of its FFI target.
    tables: np.ndarray
    lanes: int
    arena_bytes: int  # For each thread.
    section_ends: list[int]  # In the arena, of what each keeps.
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
        lines = workers * self.arena_bytes // ALIGNMENT + 1
        arena = jax.ShapeDtypeStruct((lines, ALIGNMENT), np.uint8)
        return launch(self.name, description, tables, operands, [*results, arena], self.lanes)

    def _within(self, inputs: Set[int]) -> int:
        """A bit for each section that depends on no other inputs."""
        return sum(1 << number for number, read in enumerate(self.sections) if read <= inputs)

    def _precomputed(self, sections: int, operands: Operands) -> np.ndarray:
        """Run these sections now, while the program is compiled. Returns what they keep."""
        count, known = len(operands.leaves), {i: one.values for i, one in operands.constants}
        arrays = [describe([()] * count, self.lanes, 1)[0], self.tables, np.zeros(0)]
        arrays += [np.array(known.get(i, ())) for i in range(count)]
        pointers = np.array([array.ctypes.data for array in arrays], np.uintp)
        arena = np.zeros(self.arena_bytes, np.uint8)
        chunk = CHUNK_FUNCTION(address_of(self.name.replace(HANDLER, CHUNK)))
        seen = interrupts.so_far()
        chunk(pointers.ctypes.data, arena.ctypes.data, 0, seen, ~sections)
        if interrupts.so_far() != seen:
            raise KeyboardInterrupt
        return arena[: self.section_ends[sections.bit_length() - 1]]


def kernel_for(task: Task, batch: Any, rank: int) -> Kernel:
    """Raises `UnsupportedError`. The batch's size plays no part."""
    target = host()
    data = one_problem(batch, rank)
    leaves, structure = jax.tree.flatten(data)
    layout = choose_layout(data[0], rank > 0, target, task)
    kernel = _compiled(task, structure, tuple(leaves), target, layout)
    interrupts.watch()
    return kernel


@functools.lru_cache(maxsize=256)
def _compiled(
    task: Task, structure: Any, leaves: tuple[Any, ...], target: Target, layout: Layout
) -> Kernel:
    data = jax.tree.unflatten(structure, leaves)
    key = functools.partial(fingerprint, (task, structure, leaves, target, layout), data[0].pairs)
    facts, code, tables = cached(key, lambda: _assembled(task, data, target, layout))
    name, sections = facts["name"], list(map(frozenset, facts["sections"]))
    register(name, "cpu", lambda: load(code, name))
    return Kernel(name, tables, layout.lanes, facts["arena"], facts["ends"], sections)


def _assembled(task: Task, data: Any, target: Target, layout: Layout) -> Entry:
    """The name follows from the code, so a program from JAX's compilation cache finds it."""
    from jaxipm._backends.fused import compiler  # A process that finds its kernels needs none.

    results = task.result_shapes(*data)
    jaxpr = compiler.trace(task, data, results, layout)
    rare = len(jax.tree.leaves(results[-1])) if isinstance(task, Fast) else 0
    text, tables, arena, sections = compiler.generate(jaxpr, layout, 0, _groups(*data), rare)
    digest = hashlib.sha256(f"{target}{text}".encode()).hexdigest()[:24]
    for symbol in (CHUNK, HANDLER):
        text = text.replace(symbol, f"{symbol}_{digest}")
    facts = {"name": f"{HANDLER}_{digest}", "arena": arena.size, "ends": arena.ends}
    return Entry(facts | {"sections": list(map(sorted, sections))}, target.assemble(text), tables)


def _groups(problem: Problem, extra: Any) -> list[int]:
    """For each input, as `sections` wants them."""

    def group(name: str) -> int:
        return next((1 << bit for bit, names in enumerate(OFTEN_SHARED) if name in names), OWN)

    of_problem = [group(name) for name, a in problem._asdict().items() for _ in jax.tree.leaves(a)]
    parts = jax.tree.leaves(extra, is_leaf=lambda node: isinstance(node, Limits))
    of_extra = [0 if isinstance(a, Limits) else OWN for a in parts for _ in jax.tree.leaves(a)]
    return of_problem + of_extra
