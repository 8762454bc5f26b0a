"""Factor a matrix that lies in `Panels` as L S Lᵀ, with S the signs, in portable JAX.

Shapes must be fixed, so the loops work on blocks of `ROWS` rows by the widest panel's columns.
Positions outside a panel are given as one past the array's end: they read zero and write nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxipm._linalg.supernodes import Panels
from jaxipm._linalg.vectors import Tree, matmul

ROWS = 64


class _Panel(NamedTuple):
    start: Any
    stride: Any
    width: Any
    height: Any
    list: Any
    sign: Any


class PortablePanels:
    def __init__(self, panels: Panels) -> None:
        self.panels, self.widest = panels, int(panels.width.max())
        self.table = _Panel(*(_table(getattr(panels, name)) for name in _Panel._fields))
        self.lists = _table(panels.rows)

    def factor(self, W: Array, growth: Array | None, shift: Array) -> Array:
        """The pivots in W lack their `growth`. Without that, the shift has been applied."""
        size, (target, *fields) = self.panels.size, self.panels.updates
        ends = np.searchsorted(target, np.arange(len(self.panels) + 1))
        sources, first_rows, lengths = (_table(np.append(field, 0)) for field in fields)

        def factor_panel(state: Any, step: Any) -> tuple[Any, None]:
            (W, row_of_node, squares), (panel, first, last) = state, step

            def number(rows: Array, row_of_node: Array) -> Array:
                return _write(row_of_node, self._nodes(panel, rows), rows)

            row_of_node = self._by_blocks(panel, 0, number, row_of_node)

            def update(index: Array, W: Array) -> Array:
                source = jax.tree.map(lambda field: field[sources[index]], self.table)
                return self._update(
                    W, panel, row_of_node, source, first_rows[index], lengths[index]
                )

            W = lax.fori_loop(first, last, update, W)
            nodes, side = self._nodes(panel, self._own(panel)), (panel.sign > 0).astype(jnp.int32)
            extra = jnp.zeros(self.widest, W.dtype)
            if growth is not None:
                extra = (1 + shift) * jnp.abs(_read(growth, nodes))
                extra += shift * _read(squares, (1 - side, nodes))
            block = self._diagonal_block(W, panel, panel.sign) + jnp.diag(extra)
            L = lax.linalg.cholesky(block, symmetrize_input=False)

            def divide(rows: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                (W, squares), places = state, self._places(panel, rows)
                B = panel.sign * _read(W, places)
                B = lax.linalg.triangular_solve(L, B, lower=True, transpose_a=True)
                squares = _add(squares, (side, self._nodes(panel, rows)), (B**2).sum(axis=1))
                return _write(W, places, B), squares

            W = _write(W, self._places(panel, self._own(panel)), L)
            W, squares = self._by_blocks(panel, panel.width, divide, (W, squares))
            return (W, row_of_node, squares), None

        # What the negative pivots have added to each later one, and what the positive ones have.
        squares = jnp.zeros_like(W, shape=(2, size))
        steps = self.table, _table(ends[:-1]), _table(ends[1:])
        return lax.scan(factor_panel, (W, jnp.zeros(size, jnp.int32), squares), steps)[0][0]

    def solve(self, L: Array, u: Array) -> Array:
        def triangle(panel: _Panel, rhs: Array, transposed: bool) -> Array:
            block = self._diagonal_block(L, panel)
            return lax.linalg.triangular_solve(
                block, rhs[:, None], left_side=True, lower=True, transpose_a=transposed
            )[:, 0]

        def forward(u: Array, panel: _Panel) -> tuple[Array, None]:
            nodes = self._nodes(panel, self._own(panel))
            known = triangle(panel, _read(u, nodes), transposed=False)

            def subtract(rows: Array, u: Array) -> Array:
                terms = matmul(_read(L, self._places(panel, rows)), known)
                return _add(u, self._nodes(panel, rows), -terms)

            u = _write(u, nodes, panel.sign * known)
            return self._by_blocks(panel, panel.width, subtract, u), None

        def backward(u: Array, panel: _Panel) -> tuple[Array, None]:
            def subtract(rows: Array, rhs: Array) -> Array:
                known = _read(u, self._nodes(panel, rows))
                return rhs - matmul(known, _read(L, self._places(panel, rows)))

            nodes = self._nodes(panel, self._own(panel))
            rhs = self._by_blocks(panel, panel.width, subtract, _read(u, nodes))
            return _write(u, nodes, triangle(panel, rhs, transposed=True)), None

        return lax.scan(backward, lax.scan(forward, u, self.table)[0], self.table, reverse=True)[0]

    def _update(
        self, W: Array, panel: _Panel, row_of_node: Array, source: _Panel, row: Array, length: Array
    ) -> Array:
        """Subtract the source's rows from `row` on, times the first `length` of them."""
        shared = jnp.where(self._columns < length, row + self._columns, source.height)
        C = source.sign * _read(W, self._places(source, shared))

        def in_panel(rows: Array) -> Array:
            found = _read(row_of_node, self._nodes(source, rows))
            return jnp.where(rows < source.height, found, panel.height)

        def subtract(rows: Array, W: Array) -> Array:
            product = matmul(_read(W, self._places(source, rows)), C.T)
            return _add(W, self._places(panel, in_panel(rows), in_panel(shared)), -product)

        return self._by_blocks(source, row, subtract, W)

    def _by_blocks(
        self, panel: _Panel, first: Any, function: Callable[[Array, Tree], Tree], state: Tree
    ) -> Tree:
        """`function(rows, state)` for the panel's rows from `first` on."""
        count, rows = -((first - panel.height) // ROWS), first + jnp.arange(ROWS, dtype=jnp.int32)
        return lax.fori_loop(jnp.int32(0), count, lambda i, s: function(rows + i * ROWS, s), state)

    @property
    def _columns(self) -> Array:
        return jnp.arange(self.widest, dtype=jnp.int32)

    def _own(self, panel: _Panel) -> Array:
        """The rows of the diagonal block."""
        return jnp.where(self._columns < panel.width, self._columns, panel.height)

    def _diagonal_block(self, W: Array, panel: _Panel, sign: Any = 1) -> Array:
        """Padded with the identity."""
        padding = jnp.diag(self._columns >= panel.width)
        return jnp.where(padding, 1, sign * _read(W, self._places(panel, self._own(panel))))

    def _nodes(self, panel: _Panel, rows: Array) -> Array:
        return jnp.where(
            rows < panel.height, _read(self.lists, panel.list + rows), self.panels.size
        )

    def _places(self, panel: _Panel, rows: Array, columns: Array | None = None) -> Array:
        rows, columns = rows[:, None], self._columns if columns is None else columns
        inside = (rows < panel.height) & (columns < panel.width)
        return jnp.where(inside, panel.start + columns * panel.stride + rows, self.panels.slots)


def _table(values: np.ndarray) -> Array:
    return jnp.asarray(values, jnp.int32)


def _read(array: Array, at: Any) -> Array:
    return array.at[at].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def _write(array: Array, at: Any, values: Array) -> Array:
    return array.at[at].set(values, mode="drop", wrap_negative_indices=False)


def _add(array: Array, at: Any, values: Array) -> Array:
    return array.at[at].add(values, mode="drop", wrap_negative_indices=False)
