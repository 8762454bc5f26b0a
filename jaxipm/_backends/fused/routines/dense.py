"""Form and factor a dense normal matrix, and solve with the factor.

The factor is L of L Λ Lᵀ, with Λ⁻¹ in place of its unit diagonal. All heavy work is in *tiles*: a
few registers of rows by a few columns, summed over the inner index without leaving the registers.
"""

import functools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import Address, Function, Index, Value
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Mergeable, Routine
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal, inverse_of

# The scaled copy of a block of rows is read again and again, so it must stay in the first cache.
PACKED_BYTES = 14 * 1024
# The sums that a substitution keeps going at once, which hides the latency of each.
SUBSTITUTION_SUMS = 8
# The columns that a tile of inner products keeps in registers, times their weights.
WEIGHTED_COLUMNS = 3

# The entries of a tile, by first row within the block and by column within the tile.
Tile = dict[tuple[int, int], Value]


@dataclass
class Triangle:
    """Walk over the lower triangle of a matrix in tiles, block of rows by block of rows."""

    function: Function
    layout: Layout
    panels: Panels
    packed: Address

    def __post_init__(self) -> None:
        self.height, self.width = tile_shape(self.layout)

    def tiles(
        self, start: Index, count: int
    ) -> Iterator[tuple[Index, int | None, list[tuple[int, int]]]]:
        """Each tile's first column, that column's row if it is in the block, and its entries."""
        rows, step = range(0, count, self.layout.step), self.layout.step
        if not isinstance(start, int) or start > 0:
            # A short block has registers to spare for more columns.
            widths = [w for w in range(1, self.height + 1) if self.height % w == 0]
            width = max(w for w in widths if w * len(rows) <= self.sums and w <= 2 * self.width)
            with self.function.range(0, start, width) as loop:
                yield loop.index, None, [(row, c) for c in range(width) for row in rows]
        first = 0
        entries: list[tuple[int, int]] = []
        for column in range(count):
            new = [row for row in rows if row + step > column]
            if len(entries) + len(new) > self.sums or column - first == 2 * self.width:
                yield start + first, first, entries
                first, entries = column, []
            entries += [(row, column - first) for row in new]
        yield start + first, first, entries

    @property
    def sums(self) -> int:
        return self.height // self.layout.step * self.width

    def load(self, origin: Address, entries: list[tuple[int, int]]) -> Tile:
        return {entry: self.layout.load(self.panels.at(origin, *entry)) for entry in entries}

    def packed_at(self, column: Index) -> Address:
        return self.packed + column * (self.height * self.layout.stride())

    def accumulate(
        self, tile: Tile, rows: list[Address], panels: Panels, length: Index, sign: int
    ) -> Tile:
        """tile[i, j] ± Σₖ packed[i, k] · rows[j][k], for k below `length`."""
        layout, entries = self.layout, list(tile)
        if isinstance(length, int) and length == 0:
            return tile
        # The side that has fewer values stays in registers, and the other streams past it.
        few_columns = len(rows) <= len({row for row, _ in entries})
        order = sorted(range(len(entries)), key=lambda i: entries[i][:: 1 if few_columns else -1])
        with self.function.range(0, length, values=list(tile.values())) as loop:
            packed, place = (
                self.packed_at(loop.index),
                loop.index * panels.column_stride * layout.stride(),
            )
            left: dict[int, Value] = {}
            right: dict[int, Value] = {}
            for index in order:
                row, column = entries[index]
                if row not in left:
                    left[row] = layout.load(packed + row * layout.stride())
                if column not in right:
                    right[column] = layout.load_spread(rows[column] + place)
                combine = operator.add if sign > 0 else operator.sub
                loop.values[index] = combine(loop.values[index], left[row] * right[column])
        return dict(zip(entries, loop.values, strict=True))

    def row_addresses(
        self, panels: Panels, origin: Address, first: Index, count: int
    ) -> list[Address]:
        if panels.height == 1:
            origin = panels.at(origin, first)
            return [panels.at(origin, row) for row in range(count)]
        return [panels.at(origin, first + row) for row in range(count)]

    def gram(
        self, M: Address, A: Address, panels: Panels, D: Address, length: Index, adds: bool
    ) -> None:
        """M = A D Aᵀ or M += A D Aᵀ, for the first `length` columns of A."""
        function, layout = self.function, self.layout
        for start, count in function.blocks(panels.rows, self.height):
            block = panels.at(A, start)
            with function.range(0, length) as loop:
                weight = layout.load_spread(D + loop.index * layout.stride())
                column, packed = panels.at(block, 0, loop.index), self.packed_at(loop.index)
                for row in range(0, count, layout.step):
                    (packed + row * layout.stride()).store(
                        layout.load(panels.at(column, row)) * weight
                    )
            for first, _, entries in self.tiles(start, count):
                origin = self.panels.at(M, start, first)
                rows = self.row_addresses(panels, A, first, entries[-1][1] + 1)
                zero = function.constant(layout.register(), 0)
                tile = self.load(origin, entries) if adds else dict.fromkeys(entries, zero)
                tile = self.accumulate(tile, rows, panels, length, +1)
                for entry, value in tile.items():
                    self.panels.at(origin, *entry).store(value)

    def factor(self, M: Address) -> None:
        """In place, with the block's rows of L Λ packed."""
        layout, panels = self.layout, self.panels
        for start, count in self.function.blocks(panels.rows, self.height):
            for first, diagonal, entries in self.tiles(start, count):
                origin, packed = panels.at(M, start, first), self.packed_at(first)
                rows = self.row_addresses(panels, M, first, entries[-1][1] + 1)
                tile = self.accumulate(self.load(origin, entries), rows, panels, first, -1)
                for column, own_row in enumerate(panels.at(row, 0, first) for row in rows):
                    own = [row for row, c in entries if c == column]
                    for before in range(column):
                        entry = layout.load_spread(panels.at(own_row, 0, before))
                        for row in own:
                            tile[row, column] -= tile[row, before] * entry
                    pivot_address = panels.at(own_row, 0, column)
                    if diagonal is None:
                        inverse = layout.load_element(pivot_address)
                    else:
                        pivot = layout.elements(tile[own[0], column])[diagonal + column - own[0]]
                        scaled = self.packed + (diagonal + column) * layout.stride()
                        inverse = self.invert(pivot, first + column, rows[column], scaled)
                    factor = layout.spread(inverse)
                    for row in own:
                        place = (column * self.height + row) * layout.stride()
                        (packed + place).store(tile[row, column])
                        panels.at(origin, row, column).store(tile[row, column] * factor)
                    if diagonal is not None:
                        pivot_address.store(inverse)

    def invert(self, pivot: Value, row: Index, L: Address, scaled: Address) -> Value:
        """NaN unless it is positive. The addresses are those of its row in L and in L Λ."""
        return inverse_of(pivot)


def tile_shape(layout: Layout) -> tuple[int, int]:
    """Rows and columns, so that the sums take about three quarters of the registers."""
    if layout.registers < 16:
        return 2 * layout.step, 2
    if layout.registers >= 32:
        return (4, 6) if layout.step == 1 else (2 * layout.step, 8)
    if layout.step == 1:
        return 6, 2
    height = 3 * layout.step
    return height, 4 if height % 4 == 0 else 3


def factor_scratch(layout: Layout, order: int) -> int:
    return tile_shape(layout)[0] * order


def substitute(
    function: Function,
    layout: Layout,
    panels: Panels,
    L: Address,
    vectors: list[tuple[Address, Address]],
) -> None:
    """Solve L Λ Lᵀ u = b for each (b, u), which may be the same memory."""
    order, step, stride = panels.rows, layout.step, layout.stride()
    size = max(SUBSTITUTION_SUMS // len(vectors) // step, 1) * step
    zero = function.constant(layout.register(), 0)

    def solve_block(start: Index, sides: list[list[Value]], backward: bool) -> None:
        corner, count = panels.at(L, start, start), len(sides[0])
        sequence = list(range(count))[:: -1 if backward else 1]
        for done, i in enumerate(sequence):
            for j in sequence[:done]:
                entry = layout.load_element(panels.at(corner, max(i, j), min(i, j)))
                for side in sides:
                    side[i] -= entry * side[j]
        for (_, u), side in zip(vectors, sides, strict=True):
            first, padded = u + start * stride, side + [side[0].like(0)] * (-count % step)
            for row in range(0, count, step):
                (first + row * stride).store(function.gather(padded[row : row + step], step))

    for start, count in function.blocks(order, size):
        rows, block = range(0, count, step), panels.at(L, start)
        sums = [layout.load(b + start * stride + row * stride) for b, _ in vectors for row in rows]
        if not isinstance(start, int) or start > 0:
            with function.range(0, start, values=sums) as loop:
                column = panels.at(block, 0, loop.index)
                known = [layout.load_spread(u + loop.index * stride) for _, u in vectors]
                for r, row in enumerate(rows):
                    entry = layout.load(panels.at(column, row))
                    for v, value in enumerate(known):
                        loop.values[v * len(rows) + r] -= entry * value
            sums = loop.values
        entries = [element for register in sums for element in layout.elements(register)]
        length = len(rows) * step
        solve_block(start, [entries[i : i + count] for i in range(0, len(entries), length)], False)

    def backward_block(start: Index, count: int) -> None:
        sums, block = [zero] * (len(vectors) * count), panels.at(L, 0, start)
        below = not isinstance(start, int) or start + count < order
        if below:
            with function.range(start + count, order, step, sums) as loop:
                panel = panels.at(block, loop.index)
                known = [layout.load(u + loop.index * stride) for _, u in vectors]
                for c in range(count):
                    entry = layout.load(panels.at(panel, 0, c))
                    for v, value in enumerate(known):
                        loop.values[v * count + c] += entry * value
            sums = loop.values
        corner = panels.at(block, start)
        inverses = [layout.load_element(panels.at(corner, c, c)) for c in range(count)]
        sides = []
        for v, first in enumerate(u + start * stride for _, u in vectors):
            side = [layout.load_element(first + c * stride) * inverses[c] for c in range(count)]
            if below:
                side = [
                    a - layout.fold(operator.add, sums[v * count + c]) for c, a in enumerate(side)
                ]
            sides.append(side)
        solve_block(start, sides, True)

    whole = order - order % size
    if order % size:
        backward_block(whole, order % size)
    if whole:
        with function.range(0, whole, size) as loop:
            backward_block(whole - size - loop.index, size)


@dataclass(frozen=True)
class DenseFactor(Routine):
    """(A, D, E, shift) to the factor of A D Aᵀ + E, or if `transposed`, of Aᵀ D A + E."""

    panels: Panels
    transposed: bool

    @property
    def result(self) -> Panels:
        order = self.panels.columns if self.transposed else self.panels.rows
        return Panels.packed(order, order, self.layout)

    @property
    def size(self) -> int:
        return self.result.size

    @property
    def scratch(self) -> int:
        return factor_scratch(self.layout, max(self.result.rows, self._columns_at_once))

    @property
    def _columns_at_once(self) -> int:
        """The most that divides the columns evenly and fits the cache."""
        height = min(tile_shape(self.layout)[0], self.layout.padded(self.panels.rows))
        most = PACKED_BYTES // (height * self.layout.stride())
        columns = self.panels.columns
        return -(-columns // -(-columns // most))

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (*_, E, shift), M),) = calls
        function, layout, result = frame.function, self.layout, self.result
        self.form(frame, calls[0])
        with function.range(0, result.rows) as loop:
            diagonal = result.at(M, loop.index, loop.index)
            enlarge_diagonal(diagonal, layout, shift, E + loop.index * layout.stride())
        Triangle(function, layout, result, frame.scratch).factor(M)

    def form(self, frame: Frame, call: Call) -> None:
        """Write the lower triangle, without E."""
        _, (*_, A, D, _, _), M = call
        if self.transposed or self._columns_at_once < self.panels.columns:
            self.layout.fill_with_zeros(M, self.size)
        if self.transposed:
            self._inner_products(frame.function, M, A, D)
        else:
            triangle = Triangle(frame.function, self.layout, self.result, frame.scratch)
            self._outer_products(triangle, M, A, D)

    def _outer_products(self, triangle: Triangle, M: Address, A: Address, D: Address) -> None:
        function, panels, at_once = triangle.function, self.panels, self._columns_at_once
        with function.range(0, panels.columns, at_once) as loop:
            first, left = loop.index, panels.columns - loop.index
            length = left.at_most(at_once) if panels.columns % at_once else at_once
            weights = D + first * self.layout.stride()
            triangle.gram(
                M, panels.at(A, 0, first), panels, weights, length, at_once < panels.columns
            )

    def _inner_products(self, function: Function, M: Address, A: Address, D: Address) -> None:
        """Each entry is summed in a register of its own, along the long side."""
        layout, panels, stride = self.layout, self.panels, self.layout.stride()
        order, sums = panels.columns, layout.registers * 3 // 4
        entries = [(i, j) for i in range(order) for j in range(i + 1)]
        # Entries of a few neighbouring rows share their loads.
        entries.sort(key=lambda entry: ((order - 1 - entry[0]) // WEIGHTED_COLUMNS, entry[1]))
        tiles = -(-len(entries) // sums)
        for tile in np.array_split(np.array(entries), tiles):
            totals = [function.constant(layout.register(), 0)] * len(tile)
            whole = panels.rows - panels.rows % layout.step
            for start, stop in ((0, whole), (whole, panels.rows)):
                if start == stop:
                    continue
                with function.range(start, stop, layout.step, totals) as loop:
                    panel = A + loop.index * (panels.panel_stride * stride // layout.step)
                    weight = layout.load_first(D + loop.index * stride, stop - start)
                    column = functools.cache(lambda j, p=panel: layout.load(panels.at(p, 0, j)))
                    weighted = functools.cache(lambda i, w=weight, c=column: c(i) * w)
                    for index, (i, j) in enumerate(tile.tolist()):
                        loop.values[index] += weighted(i) * column(j)
                totals = loop.values
            for (i, j), total in zip(tile.tolist(), totals, strict=True):
                self.result.at(M, i, j).store(layout.fold(operator.add, total))


@dataclass(frozen=True)
class DenseSolve(Mergeable):
    """(factor, b) to the solution."""

    panels: Panels

    @property
    def size(self) -> int:
        return self.panels.rows

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        vectors = [(call.arguments[1], call.result) for call in calls]
        substitute(frame.function, self.layout, self.panels, calls[0].arguments[0], vectors)
