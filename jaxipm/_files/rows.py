"""Hand a model's rows to `linprog` in their cheapest form, and read its answer in their order.

`b_lb` alone could state them all. But it costs work for every row, and makes the KKT solver allow
for an equality anywhere. So whatever is known of the limits before the solve is used.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array

from jaxipm._api.arrays import AnyArray, common_batch, is_traced, vector
from jaxipm._api.matrices import SparseMatrix, as_sparse, read_matrix
from jaxipm._problem.data import INFINITY


class Placement(NamedTuple):
    """Where the model's rows are among `linprog`'s."""

    inequalities: np.ndarray  # The model's index of each row of A_ub.
    equalities: np.ndarray  # And of each row of A_eq.
    places: np.ndarray  # For each of the model's rows, its index in A_ub above A_eq.
    negated: np.ndarray  # For each of the model's rows, whether A_ub holds its negative.

    def joined(self, ineqlin: Array, eqlin: Array) -> Array:
        """One entry for each of the model's rows."""
        return jnp.concatenate([ineqlin, eqlin], axis=-1)[..., self.places]

    def signed(self, multipliers: Array) -> Array:
        """From the signs of `linprog`'s rows to the model's, or back."""
        return jnp.where(self.negated, 0 - multipliers, multipliers)


def place_rows(A: Any, lower: Any, upper: Any, n: int) -> tuple[dict[str, Any], Placement]:
    """`linprog`'s arguments for lower ≤ A x ≤ upper. Any of the three may be batched or traced."""
    A, same = read_matrix("A", A, n), lower is upper
    m = A.shape[-2]
    lower, upper = (
        1.0 * vector(name, limits, m, f"A has {m} row{'s' * (m != 1)}")
        for name, limits in (("row_lower", lower), ("row_upper", upper))
    )
    common_batch({"row_lower": lower.shape[:-1], "row_upper": upper.shape[:-1]})
    equal = same | _always(lower == upper)
    capped, floored = ~_always(upper >= INFINITY), ~_always(lower <= -INFINITY)
    negated = ~equal & ~capped & floored
    equalities = np.flatnonzero(equal)
    rows = np.concatenate([np.flatnonzero(~equal & ~negated), np.flatnonzero(negated)])
    xp: Any = np if isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray) else jnp
    two_sided = (~equal & capped & floored).any()
    arguments = {
        "A_ub": _rows_of(A, rows, negated),
        "b_ub": xp.where(negated, -lower, upper)[..., rows],
        "b_lb": xp.where(negated, -np.inf, lower)[..., rows] if two_sided else None,
        "A_eq": _rows_of(A, equalities, negated),
        "b_eq": upper[..., equalities],
    }
    places = np.argsort(np.concatenate([rows, equalities]))
    return arguments, Placement(rows, equalities, places, negated)


def _always(holds: AnyArray) -> np.ndarray:
    """For each row, whether it is known to hold throughout the batch."""
    if is_traced(holds):
        return np.zeros(holds.shape[-1], bool)
    return np.asarray(holds.all(axis=tuple(range(holds.ndim - 1))))


def _rows_of(A: AnyArray, rows: np.ndarray, negated: np.ndarray) -> AnyArray:
    """In the same form as A. The signs are small integers, so that floats keep their dtype."""
    signs = np.where(negated, -1, 1).astype(np.int8)
    if scipy.sparse.issparse(A):
        chosen = A[rows]
        chosen.data = 1.0 * chosen.data * np.repeat(signs[rows], np.diff(chosen.indptr))
        return chosen
    if not isinstance(A, SparseMatrix):
        return 1.0 * A[..., rows, :] * signs[rows, None]
    A, places = as_sparse(A), np.full(len(signs), -1)
    places[rows] = np.arange(len(rows))
    kept = np.flatnonzero(places[A.pattern.rows] >= 0)
    old, columns = A.pattern.rows[kept], A.pattern.columns[kept]
    shape = len(rows), A.pattern.shape[1]
    return SparseMatrix(1.0 * A.values[..., kept] * signs[old], places[old], columns, shape)
