"""The program that each thread runs.

All threads of a team compute the same scalars, bit for bit, so they take the same branches. They
share out the entries of each vector, and meet at a barrier after each step that touches memory.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from jaxipm._backends.fused.batch import (
    FIRST_INPUT,
    is_wanted,
    is_written,
    position_in_input,
    read_header,
)
from jaxipm._backends.fused.buffers import ALIGNMENT, Arena, read_by_routines_alone
from jaxipm._backends.fused.builder import Address, Carried, Function, Module, Value
from jaxipm._backends.fused.codegen import Generator, combination
from jaxipm._backends.fused.compiler import schedule
from jaxipm._backends.fused.cuda import elementary
from jaxipm._backends.fused.cuda.routines.products import Scale
from jaxipm._backends.fused.cuda.team import (
    GLOBAL,
    LOCAL,
    SHARED,
    WARP,
    Team,
    Threads,
    power_of_two_from,
    special_register,
)
from jaxipm._backends.fused.errors import TooLargeError
from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.ir_types import BYTE, INT32, INT64, VOID, pointer_to
from jaxipm._backends.fused.layout import REAL
from jaxipm._backends.fused.routines.base import Tables, Workspace
from jaxipm._backends.fused.schedule import Calls, Pass, Repeat, Step, place_of

ENTRY, SHARED_MEMORY = "jaxipm_solve", "jaxipm_shared"
# A larger problem can keep a whole card busy by itself, which one block cannot.
MOST_BYTES = 2 * 2**20
# A multiprocessor has four files of registers. A warp lies in one, and takes them in units.
REGISTER_FILES, FILE_REGISTERS, REGISTER_UNIT = 4, 16_384, 8
# With fewer than the first, a thread spills too much. It cannot have more than the second.
LEAST_REGISTERS, MOST_REGISTERS = 96, 255
# What the system takes of the shared memory for each block.
RESERVED_BYTES = 1024


class Program(NamedTuple):
    """Its parameters are those that `batch` names, then the inputs, results and workspace."""

    text: str
    tables: np.ndarray
    team: Team
    parameters: int
    local_bytes: int  # For each thread, if it is a team by itself.
    shared_bytes: int
    workspace_bytes: int  # Of global memory for each block, for what shared memory cannot hold.


def generate(jaxpr: Any, team: Team, most_shared: int) -> Program:
    _, steps, outputs = schedule(jaxpr)
    # Shared memory starts with a place for each warp's part of each reduction.
    exchange = (
        (team.threads > WARP) * team.threads // WARP * _most_reductions(steps) * REAL.itemsize
    )
    exchange += -exchange % ALIGNMENT
    room = (most_shared - exchange) // ALIGNMENT * ALIGNMENT * team.on_chip
    boundary = room if team.threads > 1 else MOST_BYTES
    # A matrix is read where it lies, since the iterations use its scaled copies.
    outside = read_by_routines_alone(steps, outputs) if team.threads > 1 else []
    cold = _for_the_finish(steps) if team.threads > 1 else []
    arena = Arena(team, steps, outputs, boundary=boundary, outside=outside, cold=cold)
    near, far = arena.size_before_boundary, max(arena.size - boundary, 0)
    require_fit(near + far)

    tables, inputs = Tables(), len(jaxpr.in_avals)
    body = _Body(team, arena, tables, inputs + len(outputs), exchange, outside)
    body.build(steps, dict(enumerate(outputs, start=inputs)))
    module = body.function.module
    elementary.define(module)
    for function in module.subroutines.values():
        function.attributes.append("convergent")  # They hold barriers, which must not be moved.
    local, shared = (0, exchange + near) if team.threads > 1 else (near, 0)
    registers = _most_registers(team, shared, most_shared)
    limits = f'!{{ptr @{ENTRY}, !"maxntidx", i32 {team.block}, !"maxnreg", i32 {registers}}}'
    module.globals |= {"!nvvm.annotations": "!{!0}", "!0": limits}
    return Program(
        str(module), tables.joined(), team, len(body.function.arguments), local, shared, far
    )


def require_fit(size: int) -> None:
    if size > MOST_BYTES:
        raise TooLargeError(
            f"a problem takes at least {size / 2**20:.2f} MiB, "
            f"and the CUDA kernel's limit is {MOST_BYTES / 2**20:.0f} MiB"
        )


def _most_registers(team: Team, shared: int, most_shared: int) -> int:
    """For each thread, so that they leave room for as many blocks as the shared memory does."""
    if team.threads == 1:
        return MOST_REGISTERS
    blocks = (most_shared + RESERVED_BYTES) // (shared + RESERVED_BYTES)
    warps = -(-blocks * team.threads // WARP // REGISTER_FILES)
    share = FILE_REGISTERS // (warps * WARP) // REGISTER_UNIT * REGISTER_UNIT
    return min(max(share, LEAST_REGISTERS), MOST_REGISTERS)


def _for_the_finish(steps: list[Step]) -> list[Node]:
    """What the fast path's steps in float32 never read: the matrices in float64, and the etas."""
    calls = list(_calls(steps))
    if all(call.dtype == REAL for call in calls):
        return []
    return [call for call in calls if isinstance(call.param, Scale | Workspace)]


def _calls(steps: list[Step]) -> Iterator[Node]:
    for step in steps:
        if isinstance(step, Repeat):
            yield from _calls(step.steps)
        elif isinstance(step, Calls):
            yield from step.nodes


def _most_reductions(steps: list[Step]) -> int:
    inner = [_most_reductions(step.steps) for step in steps if isinstance(step, Repeat)]
    own = [sum(n.op == "reduce" for n in step.nodes) for step in steps if isinstance(step, Pass)]
    return max([0, *inner, *own])


class _Body(Generator):
    def __init__(
        self,
        team: Team,
        arena: Arena,
        tables: Tables,
        arrays: int,
        exchange: int,
        outside: list[Node],
    ) -> None:
        parameters = [pointer_to(GLOBAL)] * (FIRST_INPUT + arrays + 1)
        function = Function(Module(), ENTRY, VOID, parameters, "ptx_kernel")
        self.description, tables_address, self.wanted, *self.arrays, workspace = function.arguments
        super().__init__(function, team, arena, tables, tables_address)

        self.team, self.threads, self.boundary = team, Threads(function, team), arena.boundary
        self.outside = dict.fromkeys(outside, workspace)  # Until `load_input` has found each.
        self.block = special_register(function, "ctaid").cast("zext", INT64)
        self.exchange = _shared(function) if team.threads > 1 else _local(function, arena.size)
        self.near = self.exchange + exchange
        self.far = workspace + self.block * (arena.size - arena.boundary) + -arena.boundary

    def build(self, steps: list[Step], outputs: dict[int, Node]) -> None:
        """If the grid is smaller than the batch, each team solves several problems in turn."""
        function, per_block = self.function, self.team.per_block
        thread, blocks = (
            special_register(function, name).cast("zext", INT64) for name in ("tid", "nctaid")
        )
        first = self.block * per_block + thread // self.team.threads
        size = read_header(self.description, "size")
        with function.when(first < size, [first]) as loop:
            (self.problem,) = loop.values
            with function.when(is_wanted(function, self.description, self.wanted, self.problem)):
                self.run(steps)
                for result, (number, node) in enumerate(outputs.items()):
                    with function.when(is_written(self.description, result)):
                        self._transfer(node, number, inward=False)
                self.threads.barrier()
            loop.values = [loop.values[0] + blocks * per_block]
            loop.again = loop.values[0] < size

    def step(self, step: Step) -> None:
        super().step(step)
        if isinstance(step, Pass | Calls) or (
            isinstance(step, Node) and (step.size or step.op == "element")
        ):
            self.threads.barrier()

    def memory(self, offset: int, storing: bool = False) -> Address:
        return self.near if offset < self.boundary else self.far

    def load_input(self, node: Node) -> None:
        if node not in self.outside:
            self._transfer(node, node.param, inward=True)
            return
        number = self.function.value(node.param)
        row = position_in_input(self.function, self.description, number, self.problem)
        self.outside[node] = self.arrays[node.param] + row * (
            (node.size or 0) * node.dtype.itemsize
        )

    def address(self, node: Node, storing: bool = False) -> Address:
        owner, offset = place_of(node)
        if owner in self.outside:
            return self.outside[owner] + offset * node.dtype.itemsize
        return super().address(node, storing)

    @contextmanager
    def positions(self, size: int, values: list[Value]) -> Iterator[Carried]:
        with self.threads.each(size, values=values) as loop:
            in_bytes = Carried(loop.values, index=loop.index * REAL.itemsize)
            yield in_bytes
            loop.values = in_bytes.values
        in_bytes.values = loop.values

    def totals(self, size: int, reductions: list[Node], partial: list[Value]) -> list[Value]:
        """Every thread takes the same thread's results, so that none goes another way."""
        threads, combines = self.threads, [combination(node) for node in reductions]
        partial = threads.fold(combines, partial, min(threads.warp, power_of_two_from(size)))
        if threads.count <= WARP or not reductions:
            return [threads.broadcast(value, 0) for value in partial]

        count, warps = len(partial), min(threads.count // WARP, -(-size // WARP))
        with self.function.when((threads.index % WARP).equals(0)):
            for number, value in enumerate(partial):
                self.layout.store(
                    threads.at(self.exchange, threads.index // WARP * count + number), value
                )
        threads.barrier()
        return [
            functools.reduce(
                combine,
                (
                    self.layout.load(threads.at(self.exchange, warp * count + number), node.dtype)
                    for warp in range(warps)
                ),
            )
            for number, (node, combine) in enumerate(zip(reductions, combines, strict=True))
        ]

    def copy_part(self, node: Node) -> None:
        vector, start, part = (*node.args, node)[:3]
        stride = self.layout.stride(node.dtype)

        def copy(source: Address, to: Address, size: int | None) -> None:
            with self.threads.each(size or 0) as loop:
                place = loop.index * stride
                self.layout.store(to + place, self.layout.load(source + place, node.dtype))

        position = self.scalar(start) * stride
        if node.op == "dynamic_slice":
            copy(self.address(vector) + position, self.address(node), node.size)
            return
        if place_of(node)[0] is node:
            copy(self.address(vector), self.address(node), node.size)
            self.threads.barrier()
        copy(self.address(part), self.address(node) + position, part.size)

    def _transfer(self, node: Node, number: int, inward: bool) -> None:
        team, dtype = self.team, node.dtype

        def body(
            function: Function,
            description: Address,
            array: Address,
            vector: Address,
            problem: Value,
            number: Value,
            size: Value,
        ) -> None:
            row = position_in_input(function, description, number, problem) if inward else problem
            array += row * size * dtype.itemsize
            with Threads(function, team).each(size.cast("trunc", INT32)) as loop:
                outside = array + loop.index * dtype.itemsize
                inside = vector + loop.index * team.stride(dtype)
                if dtype.kind != "b":
                    source, to = (outside, inside) if inward else (inside, outside)
                    to.store(team.load(source, dtype))
                elif inward:
                    team.store(inside, outside.load(BYTE).differs(0))
                else:
                    outside.store(team.load(inside, dtype).cast("zext", BYTE))

        if node.size:
            places = self.description, self.arrays[number], self.address(node)
            self.function.subroutine(
                "transfer", (dtype, inward), body, *places, self.problem, number, node.size
            )


def _shared(function: Function) -> Address:
    """The block's dynamic shared memory, whose size the launch gives."""
    definition = f"external addrspace({SHARED}) global [0 x i8], align {REAL.itemsize}"
    function.module.globals[f"@{SHARED_MEMORY}"] = definition
    return function.address_of(SHARED_MEMORY, pointer_to(SHARED))


def _local(function: Function, size: int) -> Address:
    """The hardware interleaves the threads' local memory, so a warp's accesses coalesce."""
    return Address(function.local(size).pointer.cast("addrspacecast", pointer_to(LOCAL)))
