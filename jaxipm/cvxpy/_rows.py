"""Merge opposite inequalities into rows with two limits, which halves their work."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import Array

from jaxipm._api.results import Constraint
from jaxipm._api.two_sided import both_multipliers
from jaxipm.cvxpy._affine import Affine, Constraints, Matrix


@dataclass(frozen=True, eq=False)
class Rows:
    """A x ≤ b as b_lb ≤ A_ub x ≤ b_ub."""

    upper: Constraints
    lower: Affine | None  # None if no row has an opposite.
    # For each row of A, its index among the upper limits followed by the lower ones.
    order: np.ndarray

    def __len__(self) -> int:
        return len(self.upper.b)

    def __call__(self, values: Sequence[Array], dtype: np.dtype) -> dict[str, Any]:
        """As `linprog` takes them."""
        A_ub, b_ub = self.upper(values, dtype)
        b_lb = None if self.lower is None else self.lower(values, dtype)
        return {"A_ub": A_ub, "b_ub": b_ub, "b_lb": b_lb}

    def duals(
        self, ineqlin: Constraint, values: Sequence[Array], dtype: np.dtype, mu: Array | None
    ) -> Array:
        """The non-negative multiplier of each row of A."""
        if self.lower is None:
            return 0 - ineqlin.marginals
        b_lb, b_ub = (jnp.asarray(limits(values, dtype)) for limits in (self.lower, self.upper.b))
        of_lower, of_upper = both_multipliers(ineqlin, b_lb, b_ub, mu)
        return jnp.concatenate([of_upper, of_lower], axis=-1)[..., self.order]


def merge_opposites(inequalities: Constraints) -> Rows:
    """The second row of each opposite pair becomes the lower limit of the first."""
    b = inequalities.b
    pairs = _opposite_rows(inequalities.A)
    # A certificate has one entry for a row, and needs two to show that its limits cross.
    crossed = ~b.varies[pairs].any(axis=0) & (b.constant[pairs[0]] < -b.constant[pairs[1]])
    first, second = pairs[:, ~crossed]
    kept = ~np.isin(np.arange(len(b)), second)
    order, count = np.cumsum(kept) - 1, int(kept.sum())
    if not len(first):
        return Rows(inequalities, None, order)
    order[second] = count + order[first]
    lower = (b[second] * -1).scattered(order[first], count)
    constant = np.where(np.isin(np.arange(count), order[first]), lower.constant, -np.inf)
    return Rows(inequalities[kept], dataclasses.replace(lower, constant=constant), order)


def _opposite_rows(A: Matrix) -> np.ndarray:
    """(2, pairs): rows that are each other's negative, whatever the parameters' values."""
    constant = scipy.sparse.coo_array(A.entries.constant[:, None])
    terms = scipy.sparse.hstack([constant, *A.entries.slopes], format="coo")
    # One column for each product of a variable with 1 or with an entry of a parameter.
    products = A.columns[terms.row].astype(np.int64) * terms.shape[1] + terms.col
    shape = A.shape[0], A.shape[1] * terms.shape[1]
    table = scipy.sparse.csr_array((terms.data, (A.rows[terms.row], products)), shape)
    table.eliminate_zeros()

    pairs, unpaired = [], defaultdict[tuple[bytes, bytes], list[int]](list)
    for row, (start, end) in enumerate(itertools.pairwise(table.indptr)):
        columns, entries = table.indices[start:end].tobytes(), table.data[start:end]
        if opposites := unpaired.get((columns, (-entries).tobytes())):
            pairs.append((opposites.pop(), row))
        elif columns:
            unpaired[columns, entries.tobytes()].append(row)
    return np.array(pairs, int).reshape(-1, 2).T
