"""Factor a matrix that lies in the panels of its supernodes, and solve with the factor.

The factor is L of L Λ Lᵀ, with Λ in place of its unit diagonal. Each panel in turn takes its
updates from the earlier ones, and is then factored in *strips* of a few columns. All sizes are
read from tables, so the code is the same for every pattern.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import INT32
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Frame
from jaxipm._backends.fused.routines.blocks import STRIP, Block, Signed, Strip, Update
from jaxipm._backends.fused.routines.sums import WORD, read_word, read_words
from jaxipm._linalg.pattern import owners, ranks
from jaxipm._linalg.supernodes import Panels


def supernodal_scratch(layout: Layout, panels: Panels) -> int:
    """In elements: three vectors, one list of rows, and the scaled rows of one update."""
    widest = int(panels.width.max())
    return 4 * (panels.size + layout.step) + widest * layout.padded(widest)


@dataclass
class Supernodal:
    frame: Frame
    layout: Layout
    panels: Panels

    def factor(self, L: Address, growth: Address | None, shift: Address) -> None:
        """In place. Without `growth`, all pivots are positive, and the shift has been applied."""
        function, panels, element = self.frame.function, self.panels, self.layout.stride()
        vector = (panels.size + self.layout.step) * element
        row_of_node, *work = (self.frame.scratch + index * vector for index in range(5))
        relative, from_positive, from_negative, packed = work
        lists = self._lists()
        self.layout.fill_with_zeros(row_of_node, 4 * (panels.size + self.layout.step))

        panel, column, strips = self._strips()
        updates, update_ends = self._updates(panel, column)
        steps = [*strips, update_ends, column, panels.sign[panel] > 0]
        table = self.frame.table(updates)
        for fields, carried in self._each(np.column_stack(steps), [function.value(0)]):
            strip, (end, offset, positive) = Block(*fields[:5]), fields[5:]
            with function.when(offset.equals(0)), function.range(0, strip.height) as row:
                node = read_word(lists + strip.rows + row.index * WORD)
                (row_of_node + node).store((row.index * element).cast("trunc", INT32))
            origin = L + (strip.start - offset * (strip.stride + element))
            with function.range(carried.values[0], end, updates.shape[1] * WORD) as loop:
                *source, count, pivots = read_words(table + loop.index, updates.shape[1])
                block = Block(*source)
                with function.range(0, block.height + panels.padding) as row:
                    node = read_word(lists + block.rows + row.index * WORD)
                    (relative + row.index * WORD).store((row_of_node + node).load(INT32))
                update = Update(function, self.layout, L, block, relative, packed, count)
                update.pack(L + pivots)
                update.subtract_from(origin, strip.stride)
            carried.values = [end]

            pivoting = None
            if growth is not None:
                is_positive, other = positive > 0, function.value(vector)
                sign = is_positive.select(function.constant(self.layout.element(), 1), -1)
                given = from_positive + is_positive.select(0, other)
                taken = from_negative + -is_positive.select(0, other)
                pivoting = Signed(sign, shift, growth, given, taken)
            for width in self._widths(strip):
                Strip(function, self.layout, L, lists, strip, width).factor(pivoting)

    def solve(self, L: Address, u: Address) -> None:
        """In place. `u` has one more element, for the padding."""
        layout, size = self.layout, self.panels.size

        def body(function: Function, tables: Address, L: Address, u: Address) -> None:
            frame = self.frame._replace(function=function, tables_address=tables)
            own, strips = Supernodal(frame, layout, self.panels), np.column_stack(self._strips()[2])
            (u + size * layout.stride()).store(function.constant(layout.element(), 0))
            for sweep, table in ((Strip.forward, strips), (Strip.backward, strips[::-1])):
                for fields, _ in own._each(table, []):
                    for width in own._widths(strip := Block(*fields)):
                        sweep(Strip(function, layout, L, own._lists(), strip, width), u)

        name, key = f"supernodal_solve.{layout.real}", id(self.panels)
        self.frame.function.subroutine(name, key, body, self.frame.tables_address, L, u)

    def _lists(self) -> Address:
        return self.frame.table(self.panels.rows * self.layout.stride())

    def _blocks(self, panel: np.ndarray, row: Any, column: Any, width: np.ndarray) -> Block:
        panels, element = self.panels, self.layout.stride()
        stride = panels.stride[panel]
        start = (panels.start[panel] + column * stride + row) * element
        rows = (panels.list[panel] + row) * WORD
        return Block(start, stride * element, width, rows, panels.height[panel] - row)

    def _strips(self) -> tuple[np.ndarray, np.ndarray, Block]:
        """Each one's panel, its first column in there, and its block from the diagonal down."""
        counts = -(-self.panels.width // STRIP)
        panel, column = owners(counts), STRIP * ranks(counts)
        width = np.minimum(self.panels.width[panel] - column, STRIP)
        return panel, column, self._blocks(panel, column, column, width)

    def _updates(self, panel: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their table, and where in it those before each strip end.

        The first strip of a panel waits for the other panels, and a later one for its own panel.
        """
        panels, later = self.panels, np.flatnonzero(column)
        target, source, row, count = panels.updates
        strip = np.concatenate([np.flatnonzero(column == 0)[target], later])
        width = np.concatenate([panels.width[source], column[later]])
        source, row = np.concatenate([source, panel[later]]), np.concatenate([row, column[later]])
        count = np.concatenate([count, np.minimum(panels.width[panel] - column, STRIP)[later]])
        pivots = panels.start[source] * self.layout.stride()
        table = np.column_stack([*self._blocks(source, row, 0, width), count, pivots])
        ends = np.cumsum(np.bincount(strip, minlength=len(panel))) * table.shape[1] * WORD
        return table[np.argsort(strip, kind="stable")], ends

    def _each(self, table: np.ndarray, values: list[Value]) -> Iterator[tuple[list[Value], Any]]:
        """A loop over the rows of a table."""
        start, fields = self.frame.table(table), table.shape[1]
        with self.frame.function.range(0, table.size * WORD, fields * WORD, values) as loop:
            yield read_words(start + loop.index, fields), loop

    def _widths(self, strip: Block) -> Iterator[int]:
        for case in self.frame.function.cases(strip.width - 1, STRIP - 1):
            yield STRIP if case is None else case + 1
