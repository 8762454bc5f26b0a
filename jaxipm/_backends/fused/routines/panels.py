"""How a dense matrix lies in memory."""

from dataclasses import dataclass
from typing import Any, Self

from jaxipm._backends.fused.builder import Address, Index
from jaxipm._backends.fused.layout import Layout

CACHE_LINE = 64
# Up to this short side, and from this long one, sums run along the long side.
NARROW, LONG = 16, 96


def is_narrow(m: int, n: int) -> bool:
    return min(m, n) <= NARROW and max(m, n) >= LONG


@dataclass(frozen=True)
class Panels:
    """Rows are grouped in panels of `height`, so that one column of a panel fills a register.

    Across the lanes the height is 1, and this is any matrix with two strides.
    """

    rows: int
    columns: int
    height: int
    panel_stride: int
    column_stride: int
    element_bytes: int

    @classmethod
    def row_major(cls, rows: int, columns: int, layout: Layout) -> Self:
        return cls(rows, columns, 1, columns, 1, layout.stride())

    @classmethod
    def packed(cls, rows: int, columns: int, layout: Layout) -> Self:
        """Panels are an odd number of cache lines apart, or they would share a few cache sets."""
        line = max(CACHE_LINE // layout.stride(), layout.step)
        lines = -(-columns * layout.step // line) | 1
        return cls(rows, columns, layout.step, lines * line, layout.step, layout.stride())

    @property
    def T(self) -> Self:
        assert self.height == 1
        strides = self.column_stride, self.panel_stride
        return type(self)(self.columns, self.rows, 1, *strides, self.element_bytes)

    @property
    def size(self) -> int:
        """In elements, with the rows that pad the last panel."""
        last_row = -(-self.rows // self.height) * self.height - 1
        return self.position(last_row, self.columns - 1) + 1 if self.rows * self.columns else 0

    def position(self, row: Any, column: Any) -> Any:
        """In elements. The indices may be numbers, values of a function or NumPy arrays."""
        if self.height > 1:
            return (
                row // self.height * self.panel_stride
                + row % self.height
                + column * self.column_stride
            )
        return row * self.panel_stride + column * self.column_stride

    def at(self, origin: Address, row: Index = 0, column: Index = 0) -> Address:
        """To move by rows, `origin` must lie in the first row of a panel."""
        for offset in (self.position(row, 0), column * self.column_stride):
            origin += offset * self.element_bytes
        return origin
