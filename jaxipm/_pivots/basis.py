"""The linear algebra of a basis: a factor, and the exchanges since.

Z takes the nonbasic entries of a vector to the null vector of [A, −I] that has them. So Z e_q is a
column of the tableau, Zᵀe_r is a row, and Zᵀc are the reduced costs.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.etas import EtaFile
from jaxipm._linalg.vectors import entry
from jaxipm._pivots.bounded import Bounded, joined


class Factor(NamedTuple):
    data: Any
    basic: Array


class Updates(NamedTuple):
    etas: Any
    length: Array


def no_updates(file: EtaFile) -> Updates:
    return Updates(file.empty(), jnp.int32(0))


def updated(file: EtaFile, updates: Updates, eta: Array, row: Array, wanted: Array) -> Updates:
    return Updates(file.appended(updates.etas, eta, row, wanted), updates.length + wanted)


class Bases:
    """Those of one matrix. Without a sparse LU, a factor is itself a file of exchanges, which
    starts from the basis of the rows' own variables."""

    def __init__(self, form: Bounded, warm: bool) -> None:
        """A batch of `warm` starts may share the first factor, and takes few pivots from it."""
        self.form, routines, self.most_updates = form, form.A.routines, form.settings.most_updates
        self.lu = routines.lu(form.A, remembers=warm)
        exchanges = 0 if self.lu else min(form.A.shape)
        if not warm:
            # Until there are as many updates, it would take longer to make the exchanges anew.
            self.most_updates = max(self.most_updates, exchanges)
        self.file = routines.eta_file(self.most_updates, form.units)
        self._exchanges = routines.eta_file(exchanges, form.units)

    def unfactored(self) -> Factor:
        """A placeholder, for a loop that factors first."""
        data = self.lu.empty() if self.lu else self._exchanges.empty()
        return Factor(data, self.form.is_row)

    def factor(
        self, priorities: Array, least_pivot: Array | float, again: bool, wanted: Array
    ) -> Factor:
        """As `SparseLU.factor`. Without one, a new factor overwrites any before it."""
        if self.lu:
            return Factor(*self.lu.factor(priorities, jnp.asarray(least_pivot), again))
        form, file = self.form, self._exchanges

        def goes_on(state: tuple[Any, Array, Array]) -> Array:
            _, waiting, open_rows = state
            return wanted & (waiting > 0).any() & open_rows.any()

        def insert(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            """A column's entry of `waiting` is its urgency, and then −1 if it has entered."""
            etas, waiting, open_rows = state
            q = form.argmax(waiting)
            unit = form.unit_vector(q)
            u = unit + file.apply(etas, self._from_rows(unit))
            r = form.argmax(jnp.where(open_rows, jnp.abs(u), 0))
            enters = (r < form.size) & (jnp.abs(entry(u, r)) > least_pivot)
            etas = file.appended(etas, u * (1 / entry(u, r)), r, enters)
            waiting = jnp.where(form.index == q, -form.indicator(enters), waiting)
            return etas, waiting, open_rows & ~(enters & (form.index == r))

        stays = form.is_row & (priorities == 1)
        urgency = jnp.where(~form.is_row & (priorities > 0), 1 / priorities, 0)
        first = file.empty(), urgency, form.is_row & ~stays
        etas, waiting, open_rows = lax.while_loop(goes_on, insert, first)
        return Factor(etas, (waiting < 0) | open_rows | stays)

    def extended(self, factor: Factor, updates: Updates, v: Array) -> Array:
        """The basic entries of Z v, for a v that has none. The others mean nothing."""
        if self.lu:
            change = self.lu.change(factor.data, v, transposed=False)
        else:
            change = self._exchanges.apply(factor.data, self._from_rows(v))
        return self.file.apply(updates.etas, change)

    def reduced(self, factor: Factor, updates: Updates, c: Array) -> Array:
        """The nonbasic entries of Zᵀc, for a c that has none. The others mean nothing."""
        form, moved = self.form, self.file.transposed(updates.etas, c)
        if self.lu:
            return self.lu.change(factor.data, moved, transposed=True)
        _, rows = form.split(self._exchanges.transposed(factor.data, moved))
        return joined(form.A.T @ rows, -rows)

    def column(self, factor: Factor, updates: Updates, q: Array) -> Array:
        """How the basic v follow the nonbasic v_q."""
        if self.lu:
            return self.file.apply(updates.etas, self.lu.column(factor.data, q))
        return self.extended(factor, updates, self.form.unit_vector(q))

    def row(self, factor: Factor, updates: Updates, r: Array) -> Array:
        """How the nonbasic d fall as the basic d_r rises."""
        if self.lu:
            return self.lu.row(factor.data, self.file, updates.etas, r)
        return self.reduced(factor, updates, self.form.unit_vector(r))

    def _from_rows(self, v: Array) -> Array:
        """The change of the rows' variables that makes a null vector of v."""
        x, rows = self.form.split(v)
        return joined(jnp.zeros_like(x), self.form.A @ x - rows)
