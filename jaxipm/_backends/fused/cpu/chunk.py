"""The function that solves one chunk: it fetches each lane's data, runs, and writes the results."""

import bisect
import ctypes
from contextlib import AbstractContextManager

import numpy as np

from jaxipm._backends.fused.batch import (
    FIRST_INPUT,
    is_written,
    listed_problem,
    position_in_input,
    read_header,
)
from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import (
    BYTE,
    INT32,
    INT64,
    POINTER,
    POINTER_BYTES,
    VOID,
    Address,
    Carried,
    Function,
    Module,
    Value,
    bytes_of,
    vector_of,
)
from jaxipm._backends.fused.codegen import Generator, combination
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.graph import Node
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.operations import DTYPES
from jaxipm._backends.fused.routines.base import Tables
from jaxipm._backends.fused.schedule import Step, place_of
from jaxipm._backends.fused.sections import Section

# The next chunk's rows are fetched early if they have at most so many bytes. The processor sees
# longer ones coming by itself.
MOST_PREFETCHED = 8192
CHUNK_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)


class Chunk(Generator):
    """void chunk(void **arrays, void *arena, int64 first, int64 interrupts_seen, int64 skipped)

    Lanes past the batch's end repeat its last problem. `skipped` has a bit for each section whose
    results are at hand. If it is negative, the other sections are all that runs.
    """

    def __init__(
        self, module: Module, name: str, layout: Layout, arena: Arena, tables: Tables
    ) -> None:
        function = Function(module, name, VOID, [POINTER, POINTER, INT64, INT64, INT64])
        self._arrays, self._arena, self._first, self._seen, self._skipped = function.arguments
        # The same address, in a form that LLVM cannot tell is equal. It would turn a blend with a
        # vector's old value into a masked store, which is ten times slower on AMD's processors.
        self._alias = self._arena + self._first // 2**62
        super().__init__(function, layout, arena, tables, (self._arrays + POINTER_BYTES).follow())
        constant, stored = (read_header(self._arrays.follow(), n) for n in ("constant", "stored"))
        places = (self.tables_address + stored).pointer, self._arena.pointer
        self._ends = arena.ends
        self._kept = [
            Address(_has_bit(constant, i).select(*places)) for i in range(len(arena.ends))
        ]

    def build(
        self, sections: list[Section], steps: list[Step], outputs: list[Node], inputs: int
    ) -> None:
        for number, section in enumerate(sections):
            self._section(section, ~_has_bit(self._skipped, number))
        with self.function.when(self._skipped < 0):
            self.function.leave()
        self.run(steps)
        for number, node in enumerate(outputs):
            with self.function.when(is_written(self._arrays.follow(), number)):
                self._transfer(node, inputs + number, inward=False)
        self.function.builder.ret_void()

    def memory(self, offset: int, storing: bool = False) -> Address:
        if storing:
            return self._alias
        return [*self._kept, self._arena][bisect.bisect(self._ends, offset)]

    def load_input(self, node: Node) -> None:
        self._transfer(node, node.param, inward=True)

    def positions(self, size: int, values: list[Value]) -> AbstractContextManager[Carried]:
        stride = self.layout.stride()
        return self.function.range(0, size * stride, self.layout.step * stride, values)

    def totals(self, size: int, reductions: list[Node], partial: list[Value]) -> list[Value]:
        return list(map(self.layout.fold, map(combination, reductions), partial))

    def goes_on(self, active: Value) -> Value:
        return super().goes_on(active) & interrupts.count(self.function).equals(self._seen)

    def copy_part(self, node: Node) -> None:
        """Each lane has its own position, so these copy entry by entry."""
        function, layout = self.function, self.layout
        vector, start, part = (*node.args, node)[:3]
        stride = layout.stride(node.dtype)
        entry = INT64 if stride == 8 * layout.lanes else INT32

        def copy(source: Address, to: Address, size: int, step: int) -> None:
            with function.range(0, size, step) as loop:
                (to + loop.index).store((source + loop.index).load(entry))

        if node.op == "update" and place_of(node)[0] is node:
            size, step = (node.size or 0) * stride, stride // layout.lanes
            copy(self.address(vector), self.address(node), size, step)
        array = self.address(node if node.op == "update" else vector)
        for lane in range(layout.lanes):
            with function.when(self.active[lane]):
                position = self.scalar(start)[lane].cast("sext", INT64) * stride
                ends = [array + position, self.address(part)]
                source, to = (end + lane * stride // layout.lanes for end in ends)
                if node.op == "update":
                    source, to = to, source
                copy(source, to, (part.size or 0) * stride, stride)

    def _section(self, section: Section, wanted: Value) -> None:
        """Scalars cannot stay in registers from one call to the next."""
        slots = {
            node: self.memory(self.offsets[node]) + self.offsets[node]
            for node in section.kept
            if node.size is None
        }
        with self.function.when(wanted):
            self.run(section.steps)
            for node, slot in slots.items():
                self.layout.store(slot, self.scalar(node))
        self.scalars |= {n: self.layout.load_element(slot, n.dtype) for n, slot in slots.items()}

    def _transfer(self, node: Node, number: int, inward: bool) -> None:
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
                row = listed_problem(function, description, (first + lane).at_most(last))
                row = position_in_input(function, description, number, row) if inward else row
                rows.append(array + row * size * dtype.itemsize)
            _copy(function, layout, dtype, rows, vector, size, inward)

        if node.size:
            key = Chunk, dtype, inward
            self.function.subroutine(
                key, body, self._arrays, self.address(node), self._first, number, node.size
            )


def _has_bit(mask: Value, number: int) -> Value:
    return (mask & (1 << number)).differs(0)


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
    to_next_chunk = size * (lanes * bytes_of(entry))
    ahead = (to_next_chunk <= MOST_PREFETCHED).select(to_next_chunk, 0)
    whole = size - size % width
    for start, stop, count in ((0, whole, width), (whole, size, 1)):
        with function.range(start, stop, count) as loop:
            outside = [row + loop.index * bytes_of(entry) for row in rows]
            for address in outside:
                (address + ahead).prefetch()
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
