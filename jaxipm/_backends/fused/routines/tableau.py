"""Solve with the factor of `lu`, and remember the rows and columns of its tableau.

The scenarios of a batch that share a basis ask for the same few.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._backends.fused.builder import Address, Function, Index, Value
from jaxipm._backends.fused.ir_types import DOUBLE, INT64
from jaxipm._backends.fused.layout import REAL, Layout, any_of
from jaxipm._backends.fused.routines.base import Call, Frame, Workspace
from jaxipm._backends.fused.routines.etas import EtaRoutine
from jaxipm._backends.fused.routines.lu import OPERATION, Factor, Words, capacity
from jaxipm._backends.fused.routines.memory import Memory, Remembering
from jaxipm._linalg.pattern import Pattern

# A vector with more entries than this is quicker to solve for than to put together.
MOST_COMBINED = 12


@dataclass(frozen=True)
class SparseVector:
    """A sparse vector: the number of its terms, and then the index and the value of each."""

    words: Words

    @classmethod
    def at(cls, address: Address) -> "SparseVector":
        return cls(Words(address, DOUBLE))

    @property
    def count(self) -> Value:
        return self.words[0].cast("fptosi", INT64)

    def add(self, index: Value, value: Value) -> None:
        place = 2 * self.count
        self.words[place + 1], self.words[place + 2] = index.cast("sitofp", DOUBLE), value
        self.words[0] += 1

    @contextmanager
    def each(self, function: Function) -> Iterator[tuple[Value, Value]]:
        with function.range(0, 2 * self.count, 2) as loop:
            yield self.words[loop.index + 1].cast("fptosi", INT64), self.words[loop.index + 2]


@dataclass(frozen=True)
class TransposedUnit(EtaRoutine):
    """(file, count, index) to the transposed etas times that unit vector, as a `SparseVector`.

    Each eta adds at most one term, so none has to be swept.
    """

    capacity: int

    @property
    def size(self) -> int:
        return 3 + 2 * self.capacity

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (file, length, unit), result),) = calls
        function, terms = frame.function, SparseVector.at(result)
        total = Words(function.local(8), DOUBLE)
        terms.words[0], count, index = 0, self.integer(length), self.integer(unit)
        with function.when(index < self.length):
            terms.add(index, function.constant(DOUBLE, 1))
        with function.range(0, count) as loop:
            eta, total[0] = self.eta(file, count - 1 - loop.index), 0
            with terms.each(function) as (j, value):
                total[0] -= Words(eta, DOUBLE)[j] * value
            with function.when(total[0].differs(0)):
                terms.add(self.row(eta).load(INT64) // REAL.itemsize, total[0])


@dataclass(frozen=True)
class Substitute(Remembering):
    """(v, memory, the first operations, later ones, whether those count, their number, the basis)
    to the result of `SparseLU.change`. If v is `listed`, it is a `SparseVector`."""

    transposed: bool
    remembers: bool
    listed: bool

    @property
    def size(self) -> int:
        return self.layout.padded(self.length)

    @property
    def scratch(self) -> int:
        return self.size + 2 * (MOST_COMBINED + self.layout.step) + 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        _Substitution(self, frame, calls[0]).run()


class _Substitution:
    """An index is basic or not, so the rows and the columns can share the memory."""

    def __init__(self, routine: Substitute, frame: Frame, call: Call) -> None:
        self.routine, self.function, self.layout = routine, frame.function, routine.layout
        self.given, self.memory, first, later, flag, count, self.basic = call.arguments
        self.result, self.dense, self.is_later = call.result, frame.scratch, flag.load(DOUBLE) > 0
        self.operations = Address(self.is_later.select(later.pointer, first.pointer))
        self.end = count.load(DOUBLE).cast("fptosi", INT64) * OPERATION

    def run(self) -> None:
        function, listed = self.function, self.routine.listed
        if self.routine.remembers:
            with function.when(~self.is_later):
                terms = SparseVector.at(self.given) if listed else self._first_terms()
                with function.when(terms.count <= MOST_COMBINED):
                    self._combine(terms)
                    function.leave()
        if listed:
            self.layout.fill_with_zeros(self.dense, self.routine.size)
            with SparseVector.at(self.given).each(function) as (j, value):
                Words(self.dense, DOUBLE)[j] += value
        self._solve(self.dense if listed else self.given, self.result)

    def _solve(self, v: Address, to: Address) -> None:
        function, layout, transposed = self.function, self.layout, self.routine.transposed
        with self._registers() as at:
            sides = (layout.load(v + at), 0)[:: 1 if transposed else -1]
            (to + at).store((layout.load(self.basic + at) > 0).select(*sides))
        with function.range(0, self.end, OPERATION) as loop:
            at = self.operations + (self.end - OPERATION - loop.index if transposed else loop.index)
            # One load brings both offsets, since loads are what limits this loop.
            both = at.load(INT64)
            target, source = (to + both % 2**32, to + both // 2**32)[:: -1 if transposed else 1]
            target.store(target.load(DOUBLE) + (at + 8).load(DOUBLE) * source.load(DOUBLE))
        with self._registers() as at:
            given, solved = layout.load(v + at), layout.load(to + at)
            sides = (-given, solved) if transposed else (solved - given, 0)
            (to + at).store((layout.load(self.basic + at) > 0).select(*sides))

    def _first_terms(self) -> SparseVector:
        """Of the given vector: all of them, or else more than `MOST_COMBINED`."""
        function, layout = self.function, self.layout
        terms = SparseVector.at(self.dense + self.routine.size * REAL.itemsize)
        terms.words[0] = 0
        for start, size in function.blocks(self.routine.length, layout.step):
            nonzero = layout.load_first(self.given + start * REAL.itemsize, size).differs(0)
            with (
                function.when(any_of(nonzero)),
                function.when(terms.count <= MOST_COMBINED),
                function.range(0, function.value(size)) as loop,
            ):
                value = Words(self.given, DOUBLE)[loop.index + start]
                with function.when(value.differs(0)):
                    terms.add(loop.index + start, value)
        return terms

    def _combine(self, terms: SparseVector) -> None:
        function, layout, result = self.function, self.layout, self.result
        basic, started = Words(self.basic, DOUBLE), Words(function.local(8))
        started[0] = 0
        with terms.each(function) as (j, value):
            has_vector = basic[j] > 0 if self.routine.transposed else basic[j].equals(0)
            with function.when(has_vector):
                known, factor = self._remembered(j), layout.spread(value)
                with function.when(started[0] > 0), self._registers() as at:
                    (result + at).store(layout.load(result + at) + factor * layout.load(known + at))
                with function.when(started[0].equals(0)), self._registers() as at:
                    (result + at).store(factor * layout.load(known + at))
                started[0] = 1
        with function.when(started[0].equals(0)):
            layout.fill_with_zeros(result, self.routine.size)
        if not self.routine.transposed:
            with terms.each(function) as (j, value), function.when(basic[j] > 0):
                Words(result, DOUBLE)[j] -= value

    def _remembered(self, j: Value) -> Address:
        """The result for the unit vector j."""

        def solve(to: Address) -> None:
            self.layout.fill_with_zeros(self.dense, self.routine.size)
            Words(self.dense, DOUBLE)[j] = 1
            self._solve(self.dense, to)

        return self.routine.remembered(self.function, self.memory, j, solve)

    @contextmanager
    def _registers(self) -> Iterator[Index]:
        end, step = self.routine.size * REAL.itemsize, self.layout.step * REAL.itemsize
        with self.function.range(0, end, step) as loop:
            yield loop.index


class KernelLU:
    """For a layout of one lane. A factor is whether it is a later one, its operations' count, and
    a flag for each basic column."""

    def __init__(self, layout: Layout, pattern: Pattern, values: Array, remembers: bool) -> None:
        self._layout, self._values, self._factor = layout, values, Factor(layout, pattern)
        size = capacity(pattern) * OPERATION // REAL.itemsize
        self._lists = [Workspace(layout, size).reserved() for _ in range(2)]
        self._length = sum(pattern.shape)
        self._memory = Memory(layout, self._length, remembers)

    def empty(self) -> tuple[Array, Array, Array]:
        return jnp.zeros((), REAL), jnp.zeros((), REAL), jnp.zeros(self._length, REAL)

    def factor(self, priorities: Array, least_pivot: Array, again: bool) -> tuple[Any, Array]:
        found = self._factor(self._lists[again], self._values, priorities, least_pivot)
        count = found[-1] if again else self._memory.emptied(found[-1])
        return (jnp.array(again, REAL), count, found[:-1]), found[:-1] > 0

    def change(self, factor: Any, v: Array, transposed: bool) -> Array:
        return self._substituted(factor, v, transposed, listed=False)

    def column(self, factor: Any, index: Array) -> Array:
        count = (index < self._length).astype(REAL)
        terms = jnp.hstack([count, index.astype(REAL), jnp.ones(1, REAL)])
        return self._substituted(factor, terms, transposed=False, listed=True)

    def row(self, factor: Any, file: Any, etas: Array, index: Array) -> Array:
        routine = TransposedUnit(self._layout, self._length, file.capacity)
        terms = routine(file.workspace, etas, index.astype(REAL))
        return self._substituted(factor, terms, transposed=True, listed=True)

    def _substituted(self, factor: Any, v: Array, transposed: bool, listed: bool) -> Array:
        length = self._length
        routine = Substitute(self._layout, length, transposed, self._memory.is_used, listed)
        return routine(v, self._memory.workspace, *self._lists, *factor)[:length]
