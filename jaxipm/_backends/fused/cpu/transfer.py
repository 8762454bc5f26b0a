"""Copy between XLA's arrays, which have a row for each problem, and a chunk's vectors."""

import numpy as np

from jaxipm._backends.fused.batch import listed_problem, position_in_input, read_header
from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import (
    BYTE,
    DOUBLE,
    FLOAT,
    INT64,
    POINTER_BYTES,
    bytes_of,
    vector_of,
)
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines.panels import CACHE_LINE

# The next chunk's rows are fetched with this one's if they have at most so many bytes. Longer ones
# would stall the processor, and are asked for a few lines at a time.
MOST_PREFETCHED, LINES_AT_ONCE = 8192, 8
ROW_NUMBER = bytes_of(INT64)


class Transfer:
    """For the chunk whose `first` turn this is. Lanes past the batch's end repeat the last."""

    def __init__(
        self, function: Function, layout: Layout, description: Address, first: Value
    ) -> None:
        self.function, self.layout, self.description = function, layout, description
        self.problems, self.rows = (function.local(layout.lanes * ROW_NUMBER) for _ in range(2))
        self._ahead = function.local(2 * POINTER_BYTES)  # What is left to fetch: its two ends.
        self._largest = MOST_PREFETCHED
        for end in (self._ahead, self._ahead + POINTER_BYTES):
            end.store(function.value(0))
        last = read_header(description, "size") - 1
        with function.range(0, layout.lanes) as lane:
            problem = listed_problem(function, description, (first + lane.index).at_most(last))
            (self.problems + lane.index * ROW_NUMBER).store(problem)

    def load(
        self, number: int, array: Address, vector: Address, size: int, dtype: np.dtype
    ) -> None:
        """From the input of this number, which may have one row for many problems."""

        def body(
            function: Function,
            description: Address,
            number: Value,
            problems: Address,
            rows: Address,
        ) -> None:
            with function.range(0, self.layout.lanes * ROW_NUMBER, ROW_NUMBER) as lane:
                problem = (problems + lane.index).load(INT64)
                (rows + lane.index).store(position_in_input(function, description, number, problem))

        self.function.subroutine(
            "rows", (), body, self.description, number, self.problems, self.rows
        )
        copy = _Copy(self.layout, dtype, inward=True)
        self.function.subroutine("load", dtype.itemsize, copy, array, self.rows, vector, size)
        length = size * dtype.itemsize
        if self.layout.lanes == 1 and not self.layout.alone and length > self._largest:
            following = array + (self.rows.load(INT64) + 1) * length
            self._ahead.store(following.pointer)
            (self._ahead + POINTER_BYTES).store((following + length).pointer)
            self._largest = length

    def fetch_ahead(self) -> None:
        """Ask for a little more of the next problem's largest input, which then comes unnoticed.

        Across the lanes, the next chunk would push this one out of the cache.
        """

        def body(function: Function, ends: Address) -> None:
            first, last = ends.load(INT64), (ends + POINTER_BYTES).load(INT64)
            with function.when(first < last):
                start = ends.follow()
                for line in range(LINES_AT_ONCE):
                    (start + line * CACHE_LINE).prefetch()
                ends.store(first + LINES_AT_ONCE * CACHE_LINE)

        if self._largest > MOST_PREFETCHED:
            self.function.subroutine("prefetch", (), body, self._ahead)

    def store(self, array: Address, vector: Address, size: int, dtype: np.dtype) -> None:
        copy = _Copy(self.layout, dtype, inward=False)
        self.function.subroutine("store", dtype.itemsize, copy, array, self.problems, vector, size)


class _Copy:
    """In square blocks, and then singly. A block's side is the float64 that fill a register."""

    def __init__(self, layout: Layout, dtype: np.dtype, inward: bool) -> None:
        self.layout, self.inward, self.stride = layout, inward, layout.stride(dtype)
        self.entry = {1: BYTE, 4: FLOAT, 8: DOUBLE}[dtype.itemsize]
        self.side = layout.stride() * layout.step // REAL.itemsize
        self.lanes = min(layout.lanes, self.side)

    def __call__(
        self, function: Function, array: Address, numbers: Address, vector: Address, size: Value
    ) -> None:
        itemsize, lanes = bytes_of(self.entry), self.layout.lanes
        to_next_chunk = size * (lanes * itemsize)
        ahead = (to_next_chunk <= MOST_PREFETCHED).select(to_next_chunk, 0)
        whole = size.like(0) if self.entry is BYTE else size - size % self.side
        with function.range(0, lanes, self.lanes) as group:
            first, own = numbers + group.index * ROW_NUMBER, group.index * (self.stride // lanes)
            places = ((first + lane * ROW_NUMBER).load(INT64) for lane in range(self.lanes))
            rows = [array + place * (size * itemsize) for place in places]
            if self.entry is not BYTE:
                with function.range(0, whole, self.side) as loop:
                    outside = [row + loop.index * itemsize for row in rows]
                    for address in outside:
                        (address + ahead).prefetch()
                    self._block(outside, vector + own + loop.index * self.stride)
            with function.range(whole, size) as loop:
                element, place = vector + own + loop.index * self.stride, loop.index * itemsize
                for lane, row in enumerate(rows):
                    self._one(row + place, element + lane * (self.stride // lanes))

    def _block(self, outside: list[Address], first: Address) -> None:
        inside = [first + index * self.stride for index in range(self.lanes)]
        sources, targets = (outside, inside) if self.inward else (inside, outside)
        vectors = [source.load(vector_of(self.entry, self.side)) for source in sources]
        for target, value in zip(targets, _transposed(vectors), strict=True):
            target.store(value)

    def _one(self, outside: Address, inside: Address) -> None:
        """XLA's boolean is a byte."""
        if self.entry is not BYTE:
            source, target = (outside, inside) if self.inward else (inside, outside)
            target.store(source.load(self.entry))
        elif self.inward:
            self.layout.store(inside, outside.load(BYTE).differs(0))
        else:
            outside.store((inside.load(self.layout.mask) < 0).cast("zext", BYTE))


def _transposed(vectors: list[Value]) -> list[Value]:
    """Swap the off-diagonal blocks of size 1, then 2, and so on. One vector stays as it is."""
    vectors, block, side = list(vectors), 1, len(vectors)
    while block < side:
        low = [i if i & block == 0 else side + i - block for i in range(side)]
        high = [i + block for i in low]
        for i in range(side):
            if i & block == 0:
                a, b = vectors[i], vectors[i + block]
                vectors[i], vectors[i + block] = a.shuffle(b, low), a.shuffle(b, high)
        block *= 2
    return vectors
