"""Routines that sweep once over a dense matrix."""

import functools
import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import Value
from jaxipm._backends.fused.routines.base import Call, Combine, Frame, Routine
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.sums import WORD, read_words

ENTRY_FUNCTIONS = {
    None: lambda a: a,
    "abs": lambda a: a.intrinsic("fabs"),
    "square": lambda a: a * a,
    "support": lambda a: a.differs(0).select(a.like(1), 0),
}
# Registers that a product leaves for the matrix's entry, the vector's, and a partial sum.
SPARE_REGISTERS = 4
# A sum of more products than this is split in two, so that it need not wait for itself.
LONGEST_CHAIN = 5


@dataclass(frozen=True)
class Product(Routine):
    """(A, x) to f(A) x or f(A)ᵀx, where f acts on each entry."""

    panels: Panels
    transposed: bool
    entry_function: str | None
    combine: Combine

    @property
    def size(self) -> int:
        return self.panels.columns if self.transposed else self.panels.rows

    @property
    def family(self) -> Hashable:
        return Product, self.panels, self.combine

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        """Take a block of rows at a time, with its part of each short vector in registers."""
        function, layout, panels = frame.function, self.layout, self.panels
        stride, step, combine = layout.stride(), layout.step, self.combine
        forward = [call for call in calls if not call.routine.transposed]
        backward = [call for call in calls if call.routine.transposed]
        registers = -(-panels.rows // step)
        blocks = -(-registers // ((layout.registers - SPARE_REGISTERS) // len(calls)))
        # A sum needs no zero to start from, unless several blocks add to it.
        from_zero = blocks > 1 or combine is not operator.add
        if from_zero:
            for call in backward:
                layout.fill_with_zeros(call.result, panels.columns)

        for start, count in function.blocks(panels.rows, -(-registers // blocks) * step):
            rows, first = range(0, count, step), start * stride
            block = panels.at(calls[0].arguments[0], start)
            weights = [
                [layout.load_first(y + row * stride, count - row) for row in rows]
                for y in (call.arguments[1] + first for call in backward)
            ]
            zeros = [function.constant(layout.register(), 0)] * (len(forward) * len(rows))
            with function.range(0, panels.columns, values=zeros) as loop:
                column, place = panels.at(block, column=loop.index), loop.index * stride
                xs = [layout.load_spread(c.arguments[1] + place) for c in forward]
                chains = 1 + (len(rows) * 2 > LONGEST_CHAIN * (1 + len(backward)))
                sums: list[list[Value]] = [[] for _ in backward]
                for r, row in enumerate(rows):
                    entry = layout.load(panels.at(column, row))
                    mapped = functools.cache(lambda name, entry=entry: ENTRY_FUNCTIONS[name](entry))
                    for i, (call, x) in enumerate(zip(forward, xs, strict=True)):
                        own, term = i * len(rows) + r, mapped(call.routine.entry_function) * x
                        loop.values[own] = combine(loop.values[own], term)
                    for call, y, partial in zip(backward, weights, sums, strict=True):
                        term = mapped(call.routine.entry_function) * y[r]
                        partial.append(term if r < chains else combine(term, partial.pop(0)))
                for call, partial in zip(backward, sums, strict=True):
                    total = layout.fold(combine, functools.reduce(combine, partial))
                    address = call.result + place
                    address.store(
                        combine(total, layout.load_element(address)) if from_zero else total
                    )
            for i, call in enumerate(forward):
                for r, row in enumerate(rows):
                    (call.result + first + row * stride).store(loop.values[i * len(rows) + r])


@dataclass(frozen=True)
class Scale(Routine):
    """(A, r, c) to diag(r) A diag(c), in other panels of the same height."""

    panels: Panels
    result: Panels

    @property
    def size(self) -> int:
        return self.result.size

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (A, r, c), result),) = calls
        function, layout, stride = frame.function, self.layout, self.layout.stride()
        for start, count in function.blocks(self.panels.rows, layout.registers // 2 * layout.step):
            rows, first = range(0, count, layout.step), r + start * stride
            factors = [layout.load_first(first + row * stride, count - row) for row in rows]
            source, target = self.panels.at(A, start), self.result.at(result, start)
            with function.range(0, self.panels.columns) as loop:
                across = layout.load_spread(c + loop.index * stride)
                old, new = (
                    self.panels.at(source, 0, loop.index),
                    self.result.at(target, 0, loop.index),
                )
                for row, factor in zip(rows, factors, strict=True):
                    scaled = layout.load(self.panels.at(old, row)) * factor * across
                    self.result.at(new, row).store(scaled)


@dataclass(frozen=True)
class Mix(Routine):
    """(A, p, q) to the matrix in which each group of columns B has become B + B q pᵀ."""

    panels: Panels
    sizes: tuple[int, ...]  # Of the groups.

    @property
    def size(self) -> int:
        return self.panels.size

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (A, p, q), result),) = calls
        function, layout, panels = frame.function, self.layout, self.panels
        ends, stride = frame.table(np.cumsum([0, *self.sizes])), layout.stride()
        for start, count in function.blocks(panels.rows, layout.registers // 2 * layout.step):
            rows = range(0, count, layout.step)
            source, target = panels.at(A, start), panels.at(result, start)
            with function.range(0, len(self.sizes)) as group:
                first, last = read_words(ends + group.index * WORD, 2)
                zeros = [function.constant(layout.register(), 0)] * len(rows)
                with function.range(first, last, values=zeros) as sums:
                    old = panels.at(source, 0, sums.index)
                    share = layout.load_spread(q + sums.index * stride)
                    for r, row in enumerate(rows):
                        sums.values[r] += layout.load(panels.at(old, row)) * share
                with function.range(first, last) as loop:
                    old, new = (panels.at(origin, 0, loop.index) for origin in (source, target))
                    share = layout.load_spread(p + loop.index * stride)
                    for row, total in zip(rows, sums.values, strict=True):
                        panels.at(new, row).store(layout.load(panels.at(old, row)) + total * share)


@dataclass(frozen=True)
class Rearrange(Routine):
    """A to the same matrix or its transpose in other panels, which zeros pad."""

    panels: Panels
    result: Panels
    transposed: bool

    @property
    def size(self) -> int:
        return self.result.size

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (A,), result),) = calls
        function, layout = frame.function, self.layout
        for start, count in function.blocks(self.result.rows, self.result.height):
            with function.range(0, self.result.columns) as loop:
                places = [(start + row, loop.index) for row in range(count)]
                entries = [
                    layout.load_element(self.panels.at(A, *place[:: -1 if self.transposed else 1]))
                    for place in places
                ]
                entries += [entries[0].like(0)] * (layout.step - count)
                self.result.at(result, start, loop.index).store(
                    function.gather(entries, layout.step)
                )
