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
from jaxipm._api.matrices import as_dense, as_sparse, known_pattern, read_matrix, takes_sparse_path
from jaxipm._api.memory import require_room
from jaxipm._api.quadratic import read_quadratic
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._problem.boosts import candidates
from jaxipm._problem.cones import ConeSizes
from jaxipm._problem.data import Problem


class Rows(NamedTuple):
    """A block of constraints, under the names that the user knows it by."""

    A: Any
    b: Any
    A_name: str
    b_name: str
    b_lb: Any = None
    sizes: Any = None  # Of cones.


NO_CONES = Rows(None, None, "A_soc", "b_soc")


@keeping_concrete()
def read_problem(
    c: Any,
    inequalities: Rows,
    equalities: Rows,
    cones: Rows,
    bounds: Any,
    mu: Any,
    weights: Any,
    P: Any,
    devices: Any,
) -> Problem:
    """Each leaf keeps its own leading axes."""
    # Like mu, a P that is one number follows the other data's dtype.
    matrix = P if getattr(P, "shape", ()) else None
    rows = inequalities[:2], inequalities.b_lb, equalities[:2], cones[:2]
    dtype = working_dtype(c, *rows, bounds, matrix)
    c = vector("c", c)
    n = c.shape[-1]
    if n == 0:
        raise ValueError("c is empty; a problem needs at least one variable")
    (A_ub, b_ub, b_lb), (A_eq, b_eq, _) = _read_rows(inequalities, n), _read_rows(equalities, n)
    A_soc, b_soc, soc_sizes = _read_cones(cones, n)
    lower, upper = read_bounds(bounds, n)
    mu, weights = _read_centre(mu, weights, n)
    P = read_quadratic(P, n)
    matrices = {"A_ub": A_ub, "A_soc": A_soc, "A_eq": A_eq, "P": P}
    matrices = {name: A for name, A in matrices.items() if not isinstance(A, Diagonal | None)}

    arguments = [
        ("c", c, 1),
        (inequalities.A_name, A_ub, 2),
        (inequalities.b_name, b_ub, 1),
        ("b_lb", b_lb, 1),
        (equalities.A_name, A_eq, 2),
        (equalities.b_name, b_eq, 1),
        ("A_soc", A_soc, 2),
        ("b_soc", b_soc, 1),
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
    problem = problem._replace(A_soc=A_soc, b_soc=b_soc, soc_sizes=soc_sizes)
    require_room(problem, size, dtype, devices, dense=False)

    repeated = size > 1 or is_traced((c, b_ub, b_lb, b_eq, b_soc, lower, upper, mu))
    convert: Any = as_sparse
    if not takes_sparse_path(matrices, repeated):
        convert = as_dense
        require_room(problem, size, dtype, devices, dense=True)
    problem = problem._replace(**{name: convert(A) for name, A in matrices.items()})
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


def _read_cones(cones: Rows, n: int) -> tuple[AnyArray | None, AnyArray | None, ConeSizes | None]:
    A, b, _ = _read_rows(cones, n)
    m, sizes = A.shape[-2], cones.sizes
    if is_traced(sizes):
        raise TypeError("soc_sizes shapes the compiled program, so under jit it must be static")
    sizes = np.asarray([m] * (m > 0) if sizes is None else sizes)
    if sizes.ndim != 1 or (sizes.size and not (sizes.dtype.kind in "iu" and sizes.min() > 0)):
        raise ValueError(f"soc_sizes must be a tuple of positive integers, not {cones.sizes!r}")
    if cones.A is None and sizes.size:
        raise ValueError("soc_sizes is given without A_soc")
    if sizes.sum() != m:
        raise ValueError(
            f"soc_sizes must add up to the {m} row{'s' * (m != 1)} of A_soc, but its sum is "
            f"{sizes.sum():.0f}. A cone's size counts the row of t, and those of u"
        )
    if m == 0:
        return None, None, None
    sizes = tuple(sizes.tolist())
    return A, b, ConeSizes(sizes, may_be_rotated=bool(candidates(known_pattern(A), sizes)))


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
