"""The function that solves one chunk: it fetches each lane's data, runs, and writes the results."""

import numpy as np

from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import (
    BYTE,
    INT64,
    POINTER,
    VOID,
    Address,
    Function,
    Module,
    Value,
    bytes_of,
    vector_of,
)
from jaxipm._backends.fused.codegen import Generator
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.batch import position_in_input, read_header
from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.operations import DTYPES
from jaxipm._backends.fused.routines.base import Tables
from jaxipm._backends.fused.schedule import Step

POINTER_BYTES = 8
# The batch's description and the tables come before the inputs.
FIRST_INPUT = 2


class Chunk:
    """void chunk(void **arrays, void *arena, int64 first_problem, int64 interrupts_seen)

    Lanes past the batch's end repeat its last problem.
    """

    def __init__(self, module: Module, name: str, layout: Layout) -> None:
        self.function = Function(module, name, VOID, [POINTER, POINTER, INT64, INT64])
        self.layout = layout
        self._arrays, self.arena, self._first, self._seen = self.function.arguments
        self.arena_alias = self.arena + self._first // 2**62
        self.tables = self._array(1)

    def build(
        self, steps: list[Step], outputs: list[Node], inputs: int, arena: Arena, tables: Tables
    ) -> None:
        generator = Generator(self, self.layout, arena, tables)
        generator.run(steps)
        for number, node in enumerate(outputs):
            self._transfer(node, generator.address(node), inputs + number, inward=False)
        self.function.builder.ret_void()

    def load_input(self, node: Node, to: Address) -> None:
        self._transfer(node, to, node.param, inward=True)

    def uninterrupted(self) -> Value:
        return interrupts.count(self.function).equals(self._seen)

    def _array(self, number: int) -> Address:
        return (self._arrays + number * POINTER_BYTES).follow()

    def _transfer(self, node: Node, vector: Address, number: int, inward: bool) -> None:
        layout, dtype = self.layout, node.dtype

        def body(
            function: Function,
            arrays: Address,
            vector: Address,
            first: Value,
            number: Value,
            size: Value,
        ) -> None:
            description, array = (
                arrays.follow(),
                (arrays + (number + FIRST_INPUT) * POINTER_BYTES).follow(),
            )
            last, rows = read_header(description, "size") - 1, []
            for lane in range(layout.lanes):
                row = (first + lane < last).select(first + lane, last)
                row = position_in_input(function, description, number, row) if inward else row
                rows.append(array + row * size * dtype.itemsize)
            _copy(function, layout, dtype, rows, vector, size, inward)

        if node.size:
            key = Chunk, dtype, inward
            self.function.subroutine(
                key, body, self._arrays, vector, self._first, number, node.size
            )


def _copy(
    function: Function,
    layout: Layout,
    dtype: np.dtype,
    rows: list[Address],
    vector: Address,
    size: Value,
    inward: bool,
) -> None:
    """Between one row for each lane and a vector of elements, in square blocks and then singly."""
    entry = BYTE if dtype.kind == "b" else DTYPES[dtype]
    lanes, stride = layout.lanes, layout.stride(dtype)
    width = lanes * layout.step
    whole = size - size % width
    for start, stop, count in ((0, whole, width), (whole, size, 1)):
        with function.range(start, stop, count) as loop:
            outside = [row + loop.index * bytes_of(entry) for row in rows]
            first = vector + loop.index * stride
            inside = [first + index * stride for index in range(count if lanes > 1 else 1)]
            if inward:
                values = _transposed([row.load(vector_of(entry, count)) for row in outside], lanes)
                for address, value in zip(inside, values, strict=True):
                    layout.store(address, value.differs(0) if entry == BYTE else value)
            else:
                values = [
                    layout.load(address, dtype, count if lanes == 1 else 1) for address in inside
                ]
                values = [value.cast("zext", BYTE) if entry == BYTE else value for value in values]
                for address, value in zip(outside, _transposed(values, lanes), strict=True):
                    address.store(value)


def _transposed(vectors: list[Value], lanes: int) -> list[Value]:
    if lanes == 1:
        return vectors
    if len(vectors) == 1:
        return [vectors[0][lane] for lane in range(lanes)]
    if vectors[0].width == 1:
        return [vectors[0].function.gather(vectors, lanes)]
    # Swap the off-diagonal blocks of size 1, then 2, and so on.
    vectors, block = list(vectors), 1
    while block < lanes:
        low = [i if i & block == 0 else lanes + i - block for i in range(lanes)]
        for i in range(lanes):
            if i & block == 0:
                a, b = vectors[i], vectors[i + block]
                vectors[i], vectors[i + block] = (
                    a.shuffle(b, low),
                    a.shuffle(b, [j + block for j in low]),
                )
        block *= 2
    return vectors
