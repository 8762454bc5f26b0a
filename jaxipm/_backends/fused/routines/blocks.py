"""Dense arithmetic on parts of a supernode's panel, whose sizes are known only at run time."""

import functools
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxipm._backends.fused.builder import Address, Function, Index, Value
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.pivots import with_growth
from jaxipm._backends.fused.routines.sums import WORD, read_word, read_words

# The columns of a strip. An update sums so many columns by `TILE` registers of rows at a time.
STRIP, TILE = 4, 3


class Block(NamedTuple):
    """Columns of a panel, from some row down. The fields are tables, or values read from one."""

    start: Any  # In bytes, of the first entry.
    stride: Any  # In bytes, between columns.
    width: Any
    rows: Any  # In bytes, where the list of its rows starts.
    height: Any


@dataclass
class Update:
    """Subtract B Λ Cᵀ from a panel, where B is a block and C its first `count` rows."""

    function: Function
    layout: Layout
    L: Address
    block: Block
    relative: Address  # For each of the block's rows, its offset in a column of the target.
    packed: Address
    count: Value

    def pack(self, pivots: Address) -> None:
        """Λ Cᵀ, by rows."""
        function, layout, block, element = self.function, self.layout, self.block, self._element
        self._length = (self.count + (layout.step - 1)) // layout.step * (layout.step * element)
        with function.range(0, block.width) as k:
            pivot = layout.load_spread(pivots + k.index * (block.stride + element))
            column = self.L + (block.start + k.index * block.stride)
            packed = self.packed + k.index * self._length
            with function.range(0, self._length, layout.step * element) as loop:
                (packed + loop.index).store(layout.load(column + loop.index) * pivot)

    def subtract_from(self, target: Address, stride: Value) -> None:
        function, row = self.function, self.function.value(0)
        for registers in (TILE, 1):
            rows = registers * self.layout.step
            stop = self.block.height - (rows - self.layout.step)
            with function.range(row, stop, rows, [row]) as tiles:
                following = tiles.index + rows
                # Columns beyond the tile's last row would be in the upper triangle.
                end, column = following.at_most(self.count), row.like(0)
                for width in (STRIP, 1):
                    with function.range(column, end - (width - 1), width, [column]) as loop:
                        sums = self._tile(tiles.index, registers, loop.index, width)
                        places = (self._relative(loop.index + c) for c in range(width))
                        columns = [target + place // self._element * stride for place in places]
                        self._scatter(sums, tiles.index, columns)
                        loop.values = [loop.index + width]
                    (column,) = loop.values
                tiles.values = [following]
            (row,) = tiles.values

    def _tile(self, row: Value, registers: int, column: Value, width: int) -> list[Value]:
        """The products for these rows and columns, register by register."""
        function, layout, block, element = self.function, self.layout, self.block, self._element
        zeros = [function.constant(layout.register(), 0)] * (registers * width)
        ends = self.L + (block.start + row * element), self.packed + column * element
        with function.when(True, [*(end.pointer for end in ends), block.width, *zeros]) as loop:
            left, right, (remaining, *sums) = *map(Address, loop.values[:2]), loop.values[2:]
            entries = [layout.load(left + r * layout.step * element) for r in range(registers)]
            for c in range(width):
                factor = layout.load_spread(right + c * element)
                for r, entry in enumerate(entries):
                    sums[r * width + c] += entry * factor
            ends = left + block.stride, right + self._length
            loop.values = [*(end.pointer for end in ends), remaining - 1, *sums]
            loop.again = remaining > 1
        return sums

    def _scatter(self, sums: list[Value], row: Value, columns: list[Address]) -> None:
        function, layout, width = self.function, self.layout, len(columns)
        for r in range(len(sums) // width):
            own, first = sums[r * width : (r + 1) * width], row + r * layout.step
            place = self._relative(first)
            span = (layout.step - 1) * self._element
            adjacent = not span or (self._relative(first + (layout.step - 1)) - place).equals(span)
            with function.when(adjacent):
                for column, value in zip(columns, own, strict=True):
                    (column + place).store(layout.load(column + place) - value)
            if isinstance(adjacent, Value):
                with function.when(~adjacent):
                    places = [self._relative(first + i) for i in range(layout.step)]
                    for column, value in zip(columns, own, strict=True):
                        _subtract(layout, [column + place for place in places], value)

    def _relative(self, row: Value) -> Value:
        return read_word(self.relative + row * WORD)

    @property
    def _element(self) -> int:
        return self.layout.stride()


class Signed(NamedTuple):
    """What a strip of a quasi-definite matrix needs. The vectors are by node."""

    sign: Value
    shift: Address
    growth: Address  # What the head left, which is not yet part of the pivots.
    given: Address  # The growth that pivots of this sign cause, which is.
    taken: Address  # The same for the other sign.


@dataclass
class Strip:
    function: Function
    layout: Layout
    L: Address
    lists: Address
    block: Block
    width: int

    def __post_init__(self) -> None:
        start, stride = self.block.start, self.block.stride
        self._columns = [self.L + (start + stride * j) for j in range(self.width)]

    def factor(self, signed: Signed | None) -> None:
        """A pivot of the wrong sign gives NaN."""
        layout, columns = self.layout, range(self.width)
        entries = {(i, j): self._entry(i, j) for j in columns for i in columns[j:]}
        inverses, unit = [], {}
        for j in columns:
            pivot = size = entries[j, j]
            if signed:
                node = self._node(j)
                growth, taken = (
                    layout.load_element(v + node) for v in (signed.growth, signed.taken)
                )
                pivot = with_growth(pivot, layout.load_element(signed.shift), growth, taken)
                size = pivot * signed.sign
            pivot = (size > 0).select(pivot, float("nan"))
            self._at(j, j).store(pivot)
            inverses.append(1 / pivot)
            for i in columns[j + 1 :]:
                unit[i, j] = entries[i, j] * inverses[j]
                self._at(i, j).store(unit[i, j])
                for k in columns[j + 1 : i + 1]:
                    entries[i, k] -= entries[i, j] * unit[k, j]

        factors = {place: layout.spread(entry) for place, entry in unit.items()}
        inverses = [layout.spread(inverse) for inverse in inverses]
        with self._rows_below() as loop:
            values, terms = [layout.load(self._at(loop.index, j)) for j in columns], []
            for j in columns:
                for k in columns[:j]:
                    values[j] -= values[k] * factors[j, k]
                scaled = values[j] * inverses[j]
                self._at(loop.index, j).store(scaled)
                terms.append(scaled * values[j] if signed else scaled)
            if signed:
                total = functools.reduce(operator.add, terms)
                _subtract(layout, self._places(signed.given, loop.index), total)

    def forward(self, u: Address) -> None:
        layout, own = self.layout, u + self._node(0)
        known: list[Value] = []
        for i in range(self.width):
            value = layout.load_element(own + i * layout.stride())
            for j, earlier in enumerate(known):
                value -= self._entry(i, j) * earlier
            known.append(value)
            (own + i * layout.stride()).store(value / self._entry(i, i))
        known = [layout.spread(value) for value in known]
        with self._rows_below() as loop:
            terms = [layout.load(self._at(loop.index, j)) * value for j, value in enumerate(known)]
            _subtract(layout, self._places(u, loop.index), functools.reduce(operator.add, terms))

    def backward(self, u: Address) -> None:
        function, layout, own = self.function, self.layout, u + self._node(0)
        with self._rows_below([function.constant(layout.register(), 0)] * self.width) as loop:
            entries = [layout.load_element(place) for place in self._places(u, loop.index)]
            below = function.gather(entries, layout.step)
            for j in range(self.width):
                loop.values[j] += layout.load(self._at(loop.index, j)) * below
        known: dict[int, Value] = {}
        for j in reversed(range(self.width)):
            value = layout.load_element(own + j * layout.stride())
            value -= layout.fold(operator.add, loop.values[j])
            for i, later in known.items():
                value -= self._entry(i, j) * later
            known[j] = value
            (own + j * layout.stride()).store(value)

    def _rows_below(self, values: Any = ()) -> Any:
        return self.function.range(self.width, self.block.height, self.layout.step, values)

    def _at(self, row: Index, column: int) -> Address:
        return self._columns[column] + row * self.layout.stride()

    def _entry(self, row: int, column: int) -> Value:
        return self.layout.load_element(self._at(row, column))

    def _node(self, row: Index) -> Value:
        return read_word(self.lists + self.block.rows + row * WORD)

    def _places(self, vector: Address, row: Value) -> list[Address]:
        rows = self.lists + self.block.rows + row * WORD
        return [vector + node for node in read_words(rows, self.layout.step)]


def _subtract(layout: Layout, places: list[Address], register: Value) -> None:
    for place, value in zip(places, layout.elements(register), strict=True):
        place.store(layout.load_element(place) - value)
