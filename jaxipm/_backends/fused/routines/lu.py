"""A sparse LU factorisation of a basis of [A, −I], whose pattern is known only at run time.

The factor is a list of operations v[target] += value · v[source], which give the basic entries of
a null vector from the others. Run backwards, with target and source swapped, they are the
transpose. A row's own variable holds that row's residual on the way.

Each pivot is in a column with the fewest entries, and there in the row with the fewest among those
whose entry is large enough. Entries lie in linked lists by row and by column.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import Address, Carried, Index, Value
from jaxipm._backends.fused.ir_types import DOUBLE, INT32, INT64, Type, vector_of
from jaxipm._backends.fused.routines.base import Call, Frame, Routine
from jaxipm._backends.fused.routines.sums import WORD, read_word, read_words
from jaxipm._linalg.pattern import Pattern

# A pivot is at least this share of the largest entry in its column.
THRESHOLD = 0.1
# There is room for this many times the entries and the columns of [A, −I].
FILL = 30
# Columns with more entries than this count as equally long.
LONGEST = 32
# An entry is taken for zero if it has cancelled down to this share of what it was.
CANCELLED = 1e-14
OPERATION = 16  # Bytes: the target's offset, the source's, and the value.
PAIR = vector_of(INT64, 2)
NONE = -1


def capacity(pattern: Pattern) -> int:
    """The most entries. No column of a dense factor needs more than one for each row."""
    m, n = pattern.shape
    return min(FILL * (len(pattern) + m + n), (m + 2) * (m + n))


@dataclass(frozen=True)
class Words:
    """Of 8-byte integers or floats."""

    start: Address
    kind: Type = INT64

    def __getitem__(self, index: Index) -> Value:
        return (self.start + index * 8).load(self.kind)

    def __setitem__(self, index: Index, value: Value | float) -> None:
        function = self.start.base.function
        value = value if isinstance(value, Value) else function.constant(self.kind, value)
        (self.start + index * 8).store(value)


@dataclass(frozen=True)
class Factor(Routine):
    """(operations, values, priorities, least pivot) to the basis and the operations' count."""

    pattern: Pattern

    @property
    def size(self) -> int:
        return sum(self.pattern.shape) + 1

    @property
    def lengths(self) -> dict[str, int]:
        (m, n), entries = self.pattern.shape, capacity(self.pattern)
        of_entries = "value", "row", "column", "below", "beside", "queued", "next_queued"
        return {
            **dict.fromkeys(of_entries, entries),
            **dict.fromkeys(("row_head", "row_count", "place"), m),
            **dict.fromkeys(("column_head", "column_count"), n),
            "queues": 2 * LONGEST + 1,
            "counters": 5,
            "operations": entries * OPERATION // 8,
        }

    @property
    def scratch(self) -> int:
        return sum(self.lengths.values())

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        _Elimination(self, frame, calls[0]).run()


class _Elimination:
    """A row or a column that has left the active matrix has the count `NONE`."""

    # The counters: of entries, of queued columns, and of operations from the front and the back of
    # their list; and the first queue that may hold a column.
    ENTRIES, QUEUED, FRONT, BACK, FIRST_QUEUE = range(5)

    def __init__(self, routine: Factor, frame: Frame, call: Call) -> None:
        self.frame, self.function, self.pattern = frame, frame.function, routine.pattern
        (self.m, self.n), self.capacity = routine.pattern.shape, capacity(routine.pattern)
        self.result, *given = call.arguments
        self.given, self.priorities, self.least = (Words(address, DOUBLE) for address in given)
        self.basic = Words(call.result, DOUBLE)
        starts = np.cumsum([0, *routine.lengths.values()]).tolist()
        arrays = [Words(frame.scratch + start * 8) for start in starts[:-1]]
        self.value = Words(arrays[0].start, DOUBLE)
        self.row, self.column, self.below, self.beside, self.queued, self.next_queued = arrays[1:7]
        self.row_head, self.row_count, self.place, self.column_head, self.column_count = arrays[
            7:12
        ]
        self.queues, self.counters, self.operations = arrays[12], arrays[13], arrays[14].start
        self.spare = arrays[1:5]

    def run(self) -> None:
        function, counters = self.function, self.counters
        self._start()
        with function.when(True) as search:
            number = counters[self.FIRST_QUEUE]
            with function.when(self.queues[number] >= 0):
                column = self.queued[self.queues[number]]
                self.queues[number] = self.next_queued[self.queues[number]]
                count = self.column_count[column]
                with function.when((count >= 0) & self._queue_for(column).equals(number)):
                    self._eliminate(column)
            number = counters[self.FIRST_QUEUE]
            counters[self.FIRST_QUEUE] = number + (self.queues[number] < 0).cast("zext", INT64)
            search.again = counters[self.FIRST_QUEUE] < 2 * LONGEST
        self._finish()

    def _start(self) -> None:
        """Columns without priority only add to the rows' residuals."""
        function, n = self.function, self.n
        for counter in (self.ENTRIES, self.QUEUED, self.FRONT, self.FIRST_QUEUE):
            self.counters[counter] = 0
        self.counters[self.BACK] = self.capacity
        with function.range(0, 2 * LONGEST + 1) as loop:
            self.queues[loop.index] = NONE
        with function.range(0, self.m) as loop:
            i = loop.index
            self.row_head[i], self.place[i], self.basic[n + i] = NONE, NONE, 1
            self.row_count[i] = self.priorities[n + i].equals(1).select(function.value(NONE), 0)
        with function.range(0, n) as loop:
            j = loop.index
            self.column_head[j], self.column_count[j], self.basic[j] = NONE, 0, 0
        rows, columns = self.frame.table(self.pattern.rows), self.frame.table(self.pattern.columns)
        with function.range(0, function.value(len(self.pattern))) as loop:
            i, j = (read_word(table + loop.index * WORD) for table in (rows, columns))
            value = self.given[loop.index]
            with function.when(value.differs(0)):
                is_active = (self.priorities[j] > 0) & (self.row_count[i] >= 0)
                with function.when(is_active):
                    self._insert(i, j, value)
                with function.when(self.priorities[j].equals(0)):
                    self._record(self.FRONT, n + i, j, -value)
                with function.when((self.priorities[j] > 0) & ~is_active):
                    self._record(self.BACK, n + i, j, -value)
        with function.range(0, n) as loop, function.when(self.priorities[loop.index] > 0):
            self._enqueue(loop.index)

    def _eliminate(self, column: Value) -> None:
        function, n = self.function, self.n
        chosen = self._pivot_in(column)
        self.column_count[column] = NONE
        self._require_room(self.m + 1)
        with self._down(column) as (entry, i, _):
            self.row_count[i] -= 1
            with function.when((chosen < 0) & self.value[entry].differs(0)):
                self._record(self.FRONT, n + i, column, -self.value[entry])
        with function.when(chosen >= 0):
            row, inverse = self.row[chosen], 1 / self.value[chosen]
            self.row_count[row], self.basic[n + row], self.basic[column] = NONE, 0, 1
            first = self.counters[self.FRONT]
            with self._down(column) as (entry, i, _):
                self._record(self.FRONT, n + i, n + row, -self.value[entry] * inverse)
            self._record(self.BACK, column, n + row, inverse)
            with self._along(self.row_head[row], self.beside) as (entry, _):
                j, value = self.column[entry], self.value[entry]
                with function.when(self.column_count[j] >= 0):
                    self._require_room(self.m + 1)
                    self.column_count[j] -= 1
                    with function.when(value.differs(0)):
                        self._record(self.BACK, column, j, -value * inverse)
                    with function.when(value.differs(0) & (first < self.counters[self.FRONT])):
                        self._update(j, value, first)
                    self._enqueue(j)

    def _pivot_in(self, column: Value) -> Value:
        """The entry, or `NONE` if the column depends on those before it."""
        function = self.function
        with self._down(column, [function.constant(DOUBLE, 0)]) as (entry, _, found):
            size = self.value[entry].intrinsic("fabs")
            found.values = [(size > found.values[0]).select(size, found.values[0])]
        (largest,), none = found.values, function.value(NONE)
        with self._down(column, [none, function.constant(DOUBLE, np.inf)]) as (entry, i, found):
            share = self.value[entry].intrinsic("fabs") / largest
            cost = self.row_count[i].cast("sitofp", DOUBLE) - share / 2
            better = (share >= THRESHOLD) & (cost < found.values[1])
            found.values = list(map(better.select, (entry, cost), found.values))
        return (largest > self.least[0]).select(found.values[0], none)

    def _update(self, column: Value, factor: Value, first: Value) -> None:
        """Add the pivot's row, in the multiples that the operations from `first` on have."""
        function = self.function
        with self._down(column) as (entry, i, _):
            self.place[i] = entry
        with function.range(first, self.counters[self.FRONT]) as loop:
            operation = self._operation(loop.index)
            i, change = read_word(operation) // 8 - self.n, factor * (operation + 8).load(DOUBLE)
            entry = self.place[i]
            with function.when(entry >= 0):
                new = self.value[entry] + change
                is_noise = new.intrinsic("fabs") < CANCELLED * change.intrinsic("fabs")
                self.value[entry] = is_noise.select(0, new)
            with function.when(entry < 0):
                self._insert(i, column, change)
        with self._down(column) as (_, i, _):
            self.place[i] = NONE

    def _finish(self) -> None:
        """Join the two ends of the list. A basic row's variable is its residual, negated."""
        function, counters, n = self.function, self.counters, self.n
        self._require_room(self.m)
        front, back = counters[self.FRONT], counters[self.BACK]
        with function.range(back, self.capacity) as loop:
            self._operation(front + loop.index - back).store(self._operation(loop.index).load(PAIR))
        counters[self.FRONT] = front + self.capacity - back
        with function.range(n, n + self.m) as loop, function.when(self.basic[loop.index] > 0):
            self._record(self.FRONT, loop.index, loop.index, function.constant(DOUBLE, -2))
        self.basic[n + self.m] = counters[self.FRONT].cast("sitofp", DOUBLE)
        self._sort(counters[self.FRONT])

    def _sort(self, count: Value) -> None:
        """By level, so that neighbours don't wait for each other. The entries' memory is free."""
        function, level, starts, written, read = self.function, *self.spare
        with function.range(0, self.n + self.m) as loop:
            written[loop.index] = read[loop.index] = 0
        with function.range(0, count + 1) as loop:
            starts[loop.index] = 0
        with function.range(0, count) as loop:
            target, source = (word // 8 for word in read_words(self._operation(loop.index), 2))
            own = level[loop.index] = _greater(
                _greater(written[target], read[target]), written[source]
            )
            written[target], read[source] = own + 1, _greater(read[source], own + 1)
            starts[own + 1] += 1
        with function.range(0, count) as loop:
            starts[loop.index + 1] += starts[loop.index]
        with function.range(0, count) as loop:
            place = starts[level[loop.index]]
            starts[level[loop.index]] = place + 1
            (self.result + place * OPERATION).store(self._operation(loop.index).load(PAIR))

    def _operation(self, number: Value) -> Address:
        return self.operations + number * OPERATION

    def _require_room(self, count: int) -> None:
        """Without room for so many more of everything, give up."""
        function, counters = self.function, self.counters
        fits = counters[self.FRONT] + count <= counters[self.BACK]
        for counter in (self.ENTRIES, self.QUEUED):
            fits &= counters[counter] + count <= self.capacity
        with function.when(~fits):
            with function.range(0, self.n + self.m + 1) as loop:
                self.basic[loop.index] = 0
            function.leave()

    def _record(self, end: int, target: Index, source: Index, value: Value) -> None:
        """Operations at the back run last, and in the reverse of this order."""
        number = self.counters[end] - int(end == self.BACK)
        self.counters[end] = number + int(end == self.FRONT)
        operation = self._operation(number)
        for word, index in enumerate((target, source)):
            (operation + word * WORD).store(self.function.value(index * 8).cast("trunc", INT32))
        (operation + 8).store(value)

    def _insert(self, row: Value, column: Value, value: Value) -> None:
        entry = self.counters[self.ENTRIES]
        self.counters[self.ENTRIES] = entry + 1
        self.value[entry], self.row[entry], self.column[entry] = value, row, column
        self.below[entry], self.beside[entry] = self.column_head[column], self.row_head[row]
        self.column_head[column] = self.row_head[row] = entry
        self.column_count[column] += 1
        self.row_count[row] += 1

    def _queue_for(self, column: Value) -> Value:
        length = self.column_count[column].at_most(LONGEST - 1)
        return (self.priorities[column] > 1).select(length + LONGEST, length)

    def _enqueue(self, column: Value) -> None:
        """It stays in its old queue too, where it is passed over."""
        number, item = self._queue_for(column), self.counters[self.QUEUED]
        self.queued[item], self.next_queued[item] = column, self.queues[number]
        self.queues[number], self.counters[self.QUEUED] = item, item + 1
        self.counters[self.FIRST_QUEUE] = self.counters[self.FIRST_QUEUE].at_most(number)

    @contextmanager
    def _along(
        self, head: Value, following: Words, values: Sequence[Value] = ()
    ) -> Iterator[tuple[Value, Carried]]:
        with self.function.when(head >= 0, [head, *values]) as loop:
            carried = Carried(loop.values[1:])
            yield loop.values[0], carried
            loop.values = [following[loop.values[0]], *carried.values]
            loop.again = loop.values[0] >= 0
        carried.values = loop.values[1:]

    @contextmanager
    def _down(
        self, column: Value, values: Sequence[Value] = ()
    ) -> Iterator[tuple[Value, Value, Carried]]:
        """A column's entries in active rows, with those rows."""
        with self._along(self.column_head[column], self.below, values) as (entry, carried):
            with self.function.when(self.row_count[self.row[entry]] >= 0, carried.values) as live:
                carried.values = live.values
                yield entry, self.row[entry], carried
                live.values = carried.values
            carried.values = live.values


def _greater(a: Value, b: Value) -> Value:
    return (a > b).select(a, b)
