"""Turn inequalities on one variable into bounds, which add no row to the Newton system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxipm
from jaxipm._linalg.pattern import earlier_equals
from jaxipm.cvxpy._affine import Affine, Constraints
from jaxipm.cvxpy._rows import Rows, merge_opposites

LOWER, UPPER = 0, 1


@dataclass(frozen=True, eq=False)
class Bounds:
    """Each of `limits` says that -x[j] or x[j] is at most its value.

    `table[j, side]` lists the limits on that side of x[j], padded with `len(limits)`.
    """

    limits: Affine
    table: np.ndarray

    def __call__(self, values: Sequence[Array], dtype: np.dtype) -> Any:
        """The tightest limits, as `linprog` takes them."""
        if self.limits.varies.any():
            return self._traced(values, dtype)
        bounds = self._tightest(values, dtype)
        # A side that is None throughout is left out of the compiled program.
        absent = (self.table == len(self.limits)).all(axis=(0, 2))
        return np.where(absent, np.array(None), bounds).tolist() if absent.any() else bounds

    def duals(
        self, result: "jaxipm.LinprogResult", values: Sequence[Array], dtype: np.dtype
    ) -> Array:
        """For each limit, its bound's multiplier if it is the tightest, and otherwise zero."""
        places = np.argsort(self.table, axis=None)[: len(self.limits)]
        columns, sides, turns = np.unravel_index(places, self.table.shape)
        tightest = self._candidates(values, dtype).argmin(-1)[..., columns, sides]
        multipliers = jnp.stack([result.lower.marginals, 0 - result.upper.marginals], axis=-1)
        return jnp.where(tightest == turns, multipliers[..., columns, sides], 0)

    def _tightest(self, values: Sequence[Array], dtype: np.dtype) -> Any:
        candidates = self._candidates(values, dtype)
        # Select rather than take `min`, whose derivative spreads one NaN to all candidates.
        chosen = candidates.argmin(-1, keepdims=True)
        return self._xp.take_along_axis(candidates, chosen, -1)[..., 0] * np.array([-1, 1], dtype)

    _traced = jax.jit(_tightest, static_argnames=("self", "dtype"))

    def _candidates(self, values: Sequence[Array], dtype: np.dtype) -> Any:
        """The limits, laid out as in `table`."""
        limits = self.limits(values, dtype)
        padding = self._xp.full((*limits.shape[:-1], 1), np.inf, dtype)
        return self._xp.concatenate([limits, padding], axis=-1)[..., self.table]

    @property
    def _xp(self) -> Any:
        """Bounds without parameters stay constants of the trace."""
        return jnp if self.limits.varies.any() else np


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A x ≤ b, split into rows and bounds."""

    rows: Rows
    bounds: Bounds
    scales: np.ndarray  # The factor that made each limit of its row.
    order: np.ndarray  # For each row of A, its index among `rows.duals` and then the limits.

    def duals(
        self,
        result: "jaxipm.LinprogResult",
        values: Sequence[Array],
        dtype: np.dtype,
        mu: Array | None,
    ) -> Array:
        """The non-negative multiplier of each row of A."""
        of_rows = self.rows.duals(result.ineqlin, values, dtype, mu)
        of_limits = self.bounds.duals(result, values, dtype) * self.scales.astype(dtype)
        return jnp.concatenate([of_rows, of_limits], axis=-1)[..., self.order]


def split_bounds(inequalities: Constraints, *, merge: bool) -> Inequalities:
    """Replace the rows of A x ≤ b that have one constant entry with bounds.

    With `merge`, all limits on one side of a variable become one bound, the tightest. Without,
    only the first does and the others stay rows, so that each keeps its own barrier.
    """
    A = inequalities.A
    rows, columns, entries = A.rows, A.columns, A.entries
    alone = np.bincount(rows)[rows] == 1
    chosen = np.flatnonzero(alone & ~entries.varies & np.isfinite(entries.constant))
    sides = np.where(entries.constant[chosen] > 0, UPPER, LOWER)
    turns = earlier_equals(2 * columns[chosen] + sides)
    if not merge:
        chosen, sides, turns = (array[turns == 0] for array in (chosen, sides, turns))

    table = np.full((A.shape[1], 2, turns.max(initial=0) + 1), len(chosen))
    table[columns[chosen], sides, turns] = np.arange(len(chosen))
    scales = 1 / np.abs(entries.constant[chosen])
    bounds = Bounds(inequalities.b[rows[chosen]] * scales, table)
    remains = ~np.isin(np.arange(A.shape[0]), rows[chosen])
    order = np.argsort(np.concatenate([np.flatnonzero(remains), rows[chosen]]))
    return Inequalities(merge_opposites(inequalities[remains]), bounds, scales, order)
