"""Compile a task into a kernel once, and call it from XLA's program."""

import functools
import hashlib
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.batch import describe
from jaxipm._backends.fused.buffers import ALIGNMENT
from jaxipm._backends.fused.choice import choose_layout
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.target import Target, host, load
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.registry import register
from jaxipm._backends.task import Task, one_problem
from jaxipm._machine import cores


class Kernel(NamedTuple):
    name: str  # Of its FFI target.
    tables: np.ndarray
    lanes: int
    arena_bytes: int

    def __call__(self, leaves: tuple[Array, ...], rank: int, results: list[Any]) -> list[Array]:
        description, workers = describe([leaf.shape[:rank] for leaf in leaves], self.lanes, cores())
        # XLA allocates the threads' working memory, as one more result.
        lines = workers * self.arena_bytes // ALIGNMENT + 1
        arena = jax.ShapeDtypeStruct((lines, ALIGNMENT), np.uint8)
        return list(
            jax.ffi.ffi_call(self.name, [*results, arena])(description, self.tables, *leaves)
        )[:-1]


def kernel_for(task: Task, batch: Any, rank: int) -> Kernel:
    """Raises `UnsupportedError`. The batch's size plays no part."""
    target = host()
    data = one_problem(batch, rank)
    leaves, structure = jax.tree.flatten(data)
    kernel = _compiled(
        task, structure, tuple(leaves), target, choose_layout(data[0], rank > 0, target)
    )
    interrupts.watch()
    return kernel


@functools.lru_cache(maxsize=256)
def _compiled(
    task: Task, structure: Any, leaves: tuple[Any, ...], target: Target, layout: Layout
) -> Kernel:
    data = jax.tree.unflatten(structure, leaves)
    program = compiler.generate(
        compiler.trace(task, data, task.result_shapes(*data), layout), layout
    )
    return Kernel(_register(program.text, target), program.tables, layout.lanes, program.arena.size)


def _register(text: str, target: Target) -> str:
    """The name follows from the code, so a program from JAX's compilation cache finds it."""
    digest = hashlib.sha256(f"{target}{text}".encode()).hexdigest()[:24]
    name = f"{compiler.HANDLER}_{digest}"
    for symbol in (compiler.CHUNK, compiler.HANDLER):
        text = text.replace(symbol, f"{symbol}_{digest}")
    register(name, "cpu", lambda: load(target.assemble(text), name))
    return name
