"""Solve with the factor of `lu`, and remember the rows and columns of its tableau.

The scenarios of a batch that share a basis ask for the same few. Each is solved for by itself, from
the factor alone, so no answer shows whether it was remembered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxipm._backends.fused.builder import DOUBLE, INT64, Address, Function, Value
from jaxipm._backends.fused.layout import REAL, Layout, any_of
from jaxipm._backends.fused.routines.base import Call, Frame, Routine, Workspace
from jaxipm._backends.fused.routines.lu import NONE, OPERATION, Factor, Words, capacity
from jaxipm._linalg.pattern import Pattern

# The memory has at most this many bytes, and is of no use unless they hold so many vectors.
MEMORY_BYTES, FEWEST_REMEMBERED = 8 * 2**20, 128
# A vector with more entries than this is quicker to solve for than to put together.
MOST_COMBINED = 12


@dataclass(frozen=True)
class _Tableau(Routine):
    """The memory holds how many vectors it has, the place of each index's, and then those."""

    length: int

    @property
    def slots(self) -> int:
        return min(self.length, MEMORY_BYTES // (REAL.itemsize * self.length))

    @property
    def header(self) -> int:
        return self.layout.padded(1 + self.length)

    def forget(self, function: Function, memory: Address) -> None:
        Words(memory)[0] = 0
        with function.range(1, 1 + self.length) as loop:
            Words(memory)[loop.index] = NONE


class Forget(_Tableau):
    """(memory, a new factor) to a number that later calls wait for."""

    volatile: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (memory, factor), result),) = calls
        self.forget(frame.function, memory)
        result.store(factor.load(DOUBLE))


@dataclass(frozen=True)
class Substitute(_Tableau):
    """(v, the first operations, later ones, whether those count, their number, memory) to a vector.

    An index is basic or not, so the rows and the columns can share the memory.
    """

    transposed: bool
    remembers: bool

    @property
    def size(self) -> int:
        return self.layout.padded(self.length)

    @property
    def scratch(self) -> int:
        return MOST_COMBINED + self.layout.step

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (given, first, later, flag, count, memory), v),) = calls
        function, layout, is_later = frame.function, self.layout, flag.load(DOUBLE) > 0
        operations = Address(is_later.select(later.pointer, first.pointer))
        end = count.load(DOUBLE).cast("fptosi", INT64) * OPERATION
        if self.remembers:
            with function.when(~is_later):
                entries = self._nonzeros(function, given, Words(frame.scratch))
                with function.when(entries <= MOST_COMBINED):
                    layout.fill_with_zeros(v, self.size)
                    with function.range(0, entries) as loop:
                        j = Words(frame.scratch)[loop.index]
                        known = self._remembered(function, memory, j, operations, end)
                        self._add(function, layout.load_spread(given + j * REAL.itemsize), known, v)
                    function.leave()
        with function.range(0, self.length * REAL.itemsize, layout.step * REAL.itemsize) as loop:
            (v + loop.index).store(layout.load(given + loop.index))
        self._run(function, operations, end, v)

    def _run(self, function: Function, operations: Address, end: Value, v: Address) -> None:
        with function.range(0, end, OPERATION) as loop:
            at = operations + (end - OPERATION - loop.index if self.transposed else loop.index)
            # One load brings both offsets, since loads are what limits this loop.
            both = at.load(INT64)
            target, source = (v + both % 2**32, v + both // 2**32)[:: -1 if self.transposed else 1]
            target.store(target.load(DOUBLE) + (at + 8).load(DOUBLE) * source.load(DOUBLE))

    def _nonzeros(self, function: Function, v: Address, indices: Words) -> Value:
        """Their number. If that is at most `MOST_COMBINED`, they are listed."""
        layout, count = self.layout, function.local(8)
        count.store(function.value(0))
        for start, size in function.blocks(self.length, layout.step):
            nonzero = layout.load_first(v + start * REAL.itemsize, size).differs(0)
            with function.when(any_of(nonzero)):
                for offset in range(size):
                    indices[count.load(INT64).at_most(MOST_COMBINED)] = function.value(
                        start + offset
                    )
                    count.store(count.load(INT64) + nonzero[offset].cast("zext", INT64))
        return count.load(INT64)

    def _remembered(
        self, function: Function, memory: Address, j: Value, operations: Address, end: Value
    ) -> Address:
        """The solution for the unit vector j. A memory that is full is emptied."""
        words = Words(memory)

        def vector() -> Address:
            return memory + (words[1 + j] * self.size + self.header) * REAL.itemsize

        with function.when(words[1 + j] < 0):
            with function.when(words[0] >= self.slots):
                self.forget(function, memory)
            words[1 + j] = words[0]
            words[0] += 1
            self.layout.fill_with_zeros(new := vector(), self.size)
            Words(new, DOUBLE)[j] = 1
            self._run(function, operations, end, new)
        return vector()

    def _add(self, function: Function, factor: Value, source: Address, v: Address) -> None:
        layout = self.layout
        with function.range(0, self.size * REAL.itemsize, layout.step * REAL.itemsize) as loop:
            total = layout.load(v + loop.index) + factor * layout.load(source + loop.index)
            (v + loop.index).store(total)


class KernelLU:
    """For a layout of one lane. A factor is whether it is a later one, and its operations' count."""

    def __init__(self, layout: Layout, pattern: Pattern, values: Array, remembers: bool) -> None:
        self._layout, self._values, self._factor = layout, values, Factor(layout, pattern)
        size = capacity(pattern) * OPERATION // REAL.itemsize
        self._lists = [Workspace(layout, size).reserved() for _ in range(2)]
        self._forget = forget = Forget(layout, sum(pattern.shape))
        self._remembers = remembers and forget.slots >= min(forget.length, FEWEST_REMEMBERED)
        size = forget.header + forget.slots * layout.padded(forget.length)
        self._memory = Workspace(layout, size if self._remembers else 1).reserved()

    def empty(self) -> tuple[Array, Array]:
        return jnp.zeros((), REAL), jnp.zeros((), REAL)

    def factor(self, priorities: Array, least_pivot: Array, again: bool) -> tuple[Any, Array]:
        found = self._factor(self._lists[again], self._values, priorities, least_pivot)
        count = self._forget(self._memory, found[-1:]) if self._remembers and not again else found
        return (jnp.array(again, REAL), count[-1]), found[:-1] > 0

    def solve(self, factor: Any, v: Array, transposed: bool) -> Array:
        routine = Substitute(self._layout, len(v), transposed, self._remembers)
        return routine(v, *self._lists, *factor, self._memory)[: len(v)]
