"""Routines that sweep once over a dense matrix."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

from jaxipm._backends.fused.builder import Address, Index, Value
from jaxipm._backends.fused.cuda.team import GLOBAL, Threads, power_of_two_from
from jaxipm._backends.fused.ir_types import pointer_to
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Combine, Frame, Routine
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.products import ENTRY_FUNCTIONS

# Global memory is read in sectors and lines of so many float64 numbers.
SECTOR, LINE = 4, 16


class Strided(Panels):
    """How a dense matrix lies in memory: each row is a panel."""

    @classmethod
    def padded(cls, rows: int, columns: int, layout: Layout) -> Self:
        """Neighbours lie along the shorter side, as the threads that form A D Aᵀ read them.

        An odd stride spreads the longer side over all the banks too.
        """
        if rows < columns:
            return cls.padded(columns, rows, layout).T
        return cls(rows, columns, 1, columns | 1, 1, layout.stride())

    def entry(self, threads: Threads, A: Address, row: Value, column: Index) -> Value:
        return threads.entry(threads.at(A, row * self.panel_stride), column * self.column_stride)


@dataclass(frozen=True)
class Product(Routine):
    """(A, x) to f(A) x, where f acts on each entry."""

    matrix: Strided
    entry_function: str | None
    combine: Combine

    @property
    def size(self) -> int:
        return self.matrix.rows

    @property
    def family(self) -> Hashable:
        return Product, self.matrix, self.combine

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        threads, matrix = Threads(frame.function, self.layout), self.matrix
        group = threads.group_for(matrix.rows, matrix.columns)
        if matrix.column_stride == 1 and calls[0].arguments[0].base.type is pointer_to(GLOBAL):
            together = min(max(power_of_two_from(matrix.columns // LINE), SECTOR), LINE)
            group = max(group, min(together, threads.warp, power_of_two_from(matrix.columns // 2)))

        def terms(row: Value, column: Value) -> list[Value]:
            a = matrix.entry(threads, calls[0].arguments[0], row, column)
            mapped = functools.cache(lambda name: ENTRY_FUNCTIONS[name](a))
            return [
                mapped(c.routine.entry_function) * threads.entry(c.arguments[1], column)
                for c in calls
            ]

        sums = threads.sums(
            (0, matrix.rows), lambda _: (0, matrix.columns), len(calls), terms, group, self.combine
        )
        with sums as (row, totals):
            for call, total in zip(calls, totals, strict=True):
                threads.at(call.result, row).store(total)


@dataclass(frozen=True)
class Scale(Routine):
    """(A, r, c) to diag(r) A diag(c), in padded storage."""

    matrix: Strided

    @property
    def result(self) -> Strided:
        return Strided.padded(self.matrix.rows, self.matrix.columns, self.layout)

    @property
    def size(self) -> int:
        return self.result.size

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (A, r, c), result),) = calls
        matrix, storage = self.matrix, self.result
        if matrix.rows < matrix.columns:
            matrix, storage, r, c = matrix.T, storage.T, c, r
        pitch = storage.panel_stride
        threads = Threads(frame.function, self.layout)
        with threads.each(self.size) as loop:
            # The padding repeats the last column, so that a pass may read the whole result.
            row, column = loop.index // pitch, (loop.index % pitch).at_most(matrix.columns - 1)
            scaled = (
                matrix.entry(threads, A, row, column)
                * threads.entry(r, row)
                * threads.entry(c, column)
            )
            threads.at(result, loop.index).store(scaled)
