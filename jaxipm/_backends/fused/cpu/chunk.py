"""The function that solves one chunk: it fetches each lane's data, runs, and writes the results."""

import bisect
from contextlib import AbstractContextManager

from jaxipm._backends.fused.batch import (
    FIRST_INPUT,
    is_written,
    read_header,
)
from jaxipm._backends.fused.buffers import Arena
from jaxipm._backends.fused.builder import Address, Carried, Function, Module, Value
from jaxipm._backends.fused.codegen import Generator, combination
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.cpu.transfer import Transfer
from jaxipm._backends.fused.graph import BOOL, Node
from jaxipm._backends.fused.ir_types import (
    INT32,
    INT64,
    POINTER,
    POINTER_BYTES,
    VOID,
)
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Tables
from jaxipm._backends.fused.schedule import Calls, Step, place_of
from jaxipm._backends.fused.sections import Section


class Chunk(Generator):
    """void chunk(void **arrays, void *arena, int64 first, int64 interrupts_seen, int64 skipped)

    `skipped` has a bit for each section whose results are at hand. If it is negative, the other
    sections are all that runs.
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
        self._transfer = Transfer(function, layout, self._arrays.follow(), self._first)
        self._kept = [
            Address(_has_bit(constant, i).select(*places)) for i in range(len(arena.ends))
        ]

    def build(
        self,
        sections: list[Section],
        steps: list[Step],
        outputs: list[Node],
        inputs: int,
        rare: int,
    ) -> None:
        """The last `rare` results matter only where the one before them is true.

        Leaving them out saves the time that it takes to touch new pages of memory.
        """
        for number, section in enumerate(sections):
            self._section(section, ~_has_bit(self._skipped, number))
        with self.function.when(self._skipped < 0):
            self.function.leave()
        self.run(steps)
        for number, node in enumerate(outputs):
            wanted = is_written(self._arrays.follow(), number)
            if number >= len(outputs) - rare:
                flag = self.layout.load_element(self.address(outputs[-rare - 1]), BOOL)
                wanted &= self.layout.any(flag)
            if node.size:
                with self.function.when(wanted):
                    places = self._array(inputs + number), self.address(node)
                    self._transfer.store(*places, node.size, node.dtype)

    def memory(self, offset: int, storing: bool = False) -> Address:
        if storing:
            return self._alias
        return [*self._kept, self._arena][bisect.bisect(self._ends, offset)]

    def step(self, step: Step) -> None:
        if isinstance(step, Calls):
            self._transfer.fetch_ahead()
        super().step(step)

    def load_input(self, node: Node) -> None:
        if node.size:
            places = self._array(node.param), self.address(node)
            self._transfer.load(node.param, *places, node.size, node.dtype)

    def positions(self, size: int, values: list[Value]) -> AbstractContextManager[Carried]:
        stride, step = self.layout.stride(), self.layout.step
        return self.function.range(0, size * stride, step * stride, values, as_written=True)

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

    def _array(self, number: int) -> Address:
        return (self._arrays + (FIRST_INPUT + number) * POINTER_BYTES).follow()


def _has_bit(mask: Value, number: int) -> Value:
    return (mask & (1 << number)).differs(0)
