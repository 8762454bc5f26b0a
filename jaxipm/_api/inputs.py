"""Check the data of a call, and gather it into a `Problem`."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxipm._api.arrays import (
    AnyArray,
    as_array,
    cast,
    common_batch,
    is_traced,
    vector,
    working_dtype,
)
from jaxipm._api.bounds import read_bounds
from jaxipm._api.constants import keeping_concrete
from jaxipm._api.matrices import as_dense, as_sparse, read_matrix, takes_sparse_path
from jaxipm._api.memory import require_room
from jaxipm._api.quadratic import read_quadratic
from jaxipm._api.signatures import remembered
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._problem.data import Problem


class Rows(NamedTuple):
    """A block of constraints, under the names that the user knows it by."""

    A: Any
    b: Any
    A_name: str
    b_name: str
    b_lb: Any = None


@remembered(lambda c, ub, eq, bounds, mu, weights, P, devices: (ub.A, eq.A, P))
@keeping_concrete()
def read_problem(
    c: Any,
    inequalities: Rows,
    equalities: Rows,
    bounds: Any,
    mu: Any,
    weights: Any,
    P: Any,
    devices: Any,
    /,
) -> Problem:
    """Each leaf keeps its own leading axes."""
    # Like mu, a P that is one number follows the other data's dtype.
    matrix = P if getattr(P, "shape", ()) else None
    dtype = working_dtype(c, inequalities[:2], inequalities.b_lb, equalities[:2], bounds, matrix)
    c = vector("c", c)
    n = c.shape[-1]
    if n == 0:
        raise ValueError("c is empty; a problem needs at least one variable")
    (A_ub, b_ub, b_lb), (A_eq, b_eq, _) = _read_rows(inequalities, n), _read_rows(equalities, n)
    lower, upper = read_bounds(bounds, n)
    mu, weights = _read_centre(mu, weights, n)
    P = read_quadratic(P, n)
    matrices = (A_ub, A_eq) if P is None or isinstance(P, Diagonal) else (A_ub, A_eq, P)

    arguments = [
        ("c", c, 1),
        (inequalities.A_name, A_ub, 2),
        (inequalities.b_name, b_ub, 1),
        ("b_lb", b_lb, 1),
        (equalities.A_name, A_eq, 2),
        (equalities.b_name, b_eq, 1),
        ("the lower bound", lower, 1),
        ("the upper bound", upper, 1),
        ("mu", mu, 0),
        ("weights", weights, 1),
        ("P", P.values, 1) if isinstance(P, Diagonal) else ("P", P, 2),
    ]
    batch = common_batch(
        {name: a.shape[: len(a.shape) - rank] for name, a, rank in arguments if a is not None}
    )
    size = math.prod(batch)
    problem = Problem(c, A_ub, b_ub, A_eq, b_eq, lower, upper, mu, weights, P, b_lb=b_lb)
    require_room(problem, size, dtype, devices, dense=False)

    repeated = size > 1 or is_traced((c, b_ub, b_lb, b_eq, lower, upper, mu))
    convert: Any = as_sparse
    if not takes_sparse_path(matrices, repeated):
        convert = as_dense
        require_room(problem, size, dtype, devices, dense=True)
    A_ub, A_eq, *quadratic = map(convert, matrices)
    problem = problem._replace(A_ub=A_ub, A_eq=A_eq, P=quadratic[0] if quadratic else P)
    return jax.tree.map(lambda leaf: cast(leaf, dtype), problem)


def own_axes(problem: Problem) -> Problem:
    """For each leaf, how many of its last axes are not batch axes."""
    counts = (jax.tree.map(lambda _, f=f: 1 + isinstance(f, Dense), f) for f in problem)
    own = Problem(*counts)._replace(mu=jax.tree.map(lambda _: 0, problem.mu))
    start: Any = own.warm_start
    return own if start is None else own._replace(warm_start=start._replace(status=0))


def batch_of(problem: Problem) -> tuple[int, ...]:
    leaves = zip(*map(jax.tree.leaves, (problem, own_axes(problem))), strict=True)
    return np.broadcast_shapes(*(leaf.shape[: leaf.ndim - own] for leaf, own in leaves))


def _read_rows(rows: Rows, n: int) -> tuple[AnyArray, AnyArray, AnyArray | None]:
    A = read_matrix(rows.A_name, rows.A, n)
    m = A.shape[-2]
    if rows.b is None and rows.b_lb is None and m:
        raise ValueError(f"{rows.A_name} is given without {rows.b_name}")

    def limits(name: str, given: Any) -> AnyArray:
        if rows.A is None and as_array(name, given).size:
            raise ValueError(f"{name} is given without {rows.A_name}")
        return vector(name, given, m, f"{rows.A_name} has {m} row{'s' * (m != 1)}")

    b = np.full(m, np.inf) if rows.b is None else limits(rows.b_name, rows.b)
    b_lb = None if rows.b_lb is None else limits("b_lb", rows.b_lb)
    return A, b, b_lb if m else None


def _read_centre(mu: Any, weights: Any, n: int) -> tuple[AnyArray | None, AnyArray | None]:
    if mu is None:
        if weights is not None:
            raise ValueError("weights is given without mu")
        return None, None
    if isinstance(mu, int | float) and not 0 < mu < math.inf:
        raise ValueError(f"mu must be positive and finite, not {mu}; leave it out for the optimum")
    if weights is not None:
        weights = vector("weights", weights, n, f"c has {n} entries")
    return as_array("mu", mu), weights
