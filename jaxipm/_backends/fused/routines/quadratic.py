"""Form and factor a dense KKT system that has a dense P. The factors are as in `dense`."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxipm._backends.fused.builder import Address, Function, Index, Value
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Routine
from jaxipm._backends.fused.routines.dense import DenseFactor, Triangle, factor_scratch
from jaxipm._backends.fused.routines.panels import Panels
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal, inverse_of


@dataclass(frozen=True)
class CondensedFactor(DenseFactor):
    """(P, A, D, E, shift) to the factor of P plus what `DenseFactor` forms."""

    quadratic: Panels

    def form(self, frame: Frame, call: Call) -> None:
        super().form(frame, call)
        layout, result, P = self.layout, self.result, call.arguments[0]
        with frame.function.range(0, result.rows, layout.step) as rows:
            source, target = self.quadratic.at(P, rows.index), result.at(call.result, rows.index)
            with frame.function.range(0, _width(rows.index, layout, result)) as column:
                place = result.at(target, 0, column.index)
                entry = layout.load(self.quadratic.at(source, 0, column.index))
                place.store(layout.load(place) + entry)


@dataclass(frozen=True)
class AugmentedFactor(Routine):
    """(P, A, Θ and −E, shift) to the factor of [[P + Θ, Aᵀ], [A, −E]]."""

    quadratic: Panels
    panels: Panels
    transposed: bool  # Whether `panels` hold Aᵀ.

    @property
    def result(self) -> Panels:
        order = self.panels.rows + self.panels.columns
        return Panels.packed(order, order, self.layout)

    @property
    def size(self) -> int:
        return self.result.size

    @property
    def scratch(self) -> int:
        return factor_scratch(self.layout, self.result.rows)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (P, A, diagonal, shift), M),) = calls
        function, layout, result, n = frame.function, self.layout, self.result, self.quadratic.rows
        if result.rows > n:
            first = n - n % layout.step
            start = result.at(M, first)
            layout.fill_with_zeros(start, self.size - result.position(first, 0))
        with function.range(0, n, layout.step) as rows:
            source, target = self.quadratic.at(P, rows.index), result.at(M, rows.index)
            with function.range(0, _width(rows.index, layout, self.quadratic)) as column:
                entry = layout.load(self.quadratic.at(source, 0, column.index))
                result.at(target, 0, column.index).store(entry)
        if result.rows > n:
            self._copy_rows(function, A, M)
        with function.range(0, result.rows) as loop:
            place = result.at(M, loop.index, loop.index)
            enlarge_diagonal(place, layout, shift, diagonal + loop.index * layout.stride())
        _SignedTriangle(function, layout, result, frame.scratch, n, shift).factor(M)

    def _copy_rows(self, function: Function, A: Address, M: Address) -> None:
        n = self.quadratic.rows
        with function.range(0, self.result.rows - n) as row, function.range(0, n) as column:
            place = (row.index, column.index)[:: -1 if self.transposed else 1]
            entry = self.layout.load_element(self.panels.at(A, *place))
            self.result.at(M, row.index + n, column.index).store(entry)


@dataclass
class _SignedTriangle(Triangle):
    """The pivots after the first `positive` are negative."""

    positive: int
    shift: Address

    def invert(self, pivot: Value, row: Index, L: Address, scaled: Address) -> Value:
        """A negative pivot grows by the share `shift` of what the positive ones took from it."""
        function, layout = self.function, self.layout
        negative = function.value(row) >= self.positive
        count = negative.select(function.value(self.positive), 0)
        with function.range(0, count, values=[pivot.like(0)]) as loop:
            left = scaled + loop.index * (self.height * layout.stride())
            right = self.panels.at(L, 0, loop.index)
            loop.values[0] += layout.load_element(left) * layout.load_element(right)
        return inverse_of(pivot - layout.load_element(self.shift) * loop.values[0], negative)


def _width(first_row: Index, layout: Layout, panels: Panels) -> Index:
    """The columns of the lower triangle, in the panel that starts at this row."""
    width = first_row + layout.step
    if isinstance(width, int):
        return min(width, panels.columns)
    return width.at_most(panels.columns)
