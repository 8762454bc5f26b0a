"""Replacements for `jaxipm.linprog`, which compiles for seconds on each new shape."""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy.optimize
import scipy.sparse

from jaxipm import SparseMatrix, linprog
from jaxipm._api.forms import BLOCKS
from jaxipm._api.matrices import as_sparse
from jaxipm._api.results import Constraint

# The number of variables, and of rows of each kind, that `padded` solves for.
SIZE = 20


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Answer:
    """What a layer reads of a result."""

    x: Any
    fun: Any
    status: Any
    nit: Any
    ineqlin: Any = None
    eqlin: Any = None
    lower: Any = None
    upper: Any = None
    soc: Any = None

    @property
    def success(self):
        return self.status == 0


def zeros(c):
    x = np.zeros(c.shape, c.dtype)
    return Answer(x, x.sum(-1), *np.zeros((2, *x.shape[:-1]), int))


def by_scipy(c, A_ub, b_ub, b_lb, A_eq, b_eq, bounds, P, **options):
    assert P is None
    A_ub, floored = _dense(A_ub), []
    if b_lb is not None:
        floored = np.flatnonzero(b_lb > -np.inf)
        A_ub, b_ub = np.vstack([A_ub, -A_ub[floored]]), np.concatenate([b_ub, -b_lb[floored]])
    found = scipy.optimize.linprog(c, A_ub, b_ub, _dense(A_eq), b_eq, bounds)
    if b_lb is not None:
        found.ineqlin.marginals, of_lower = np.split(found.ineqlin.marginals, [len(b_lb)])
        found.ineqlin.marginals[floored] -= of_lower
    blocks = (Constraint(found[name].marginals, None) for name in BLOCKS[:-1])
    return Answer(found.x, np.array(found.fun), np.array(found.status), np.array(0), *blocks)


def padded(
    c, A_ub=None, b_ub=None, A_eq=None, b_eq=None, bounds=None, P=None, b_lb=None, **options
):
    """The real solver, on the problem with idle variables and rows added."""
    if options.get("soc_sizes"):
        return linprog(c, A_ub, b_ub, A_eq, b_eq, bounds, P=P, b_lb=b_lb, **options)
    options = {name: value for name, value in options.items() if "soc" not in name}
    n, m_ub, m_eq = (0 if vector is None else len(vector) for vector in (c, b_ub, b_eq))

    def grown(array, shape, fill=0.0):
        whole = np.full(shape, fill)
        if array is not None:
            whole[tuple(map(slice, array.shape))] = _dense(array)
        return whole

    bounds = np.array(bounds, float)
    bounds = grown(np.where(np.isnan(bounds), [-np.inf, np.inf], bounds), (SIZE, 2), [0.0, 1.0])
    # With a batch axis, a matrix is taken as dense whatever its zeros.
    matrices = A_ub, A_eq, P
    A_ub, A_eq, quadratic = (grown(matrix, (SIZE, SIZE))[None] for matrix in matrices)
    rows = A_ub, grown(b_ub, SIZE, np.inf), A_eq, grown(b_eq, SIZE)
    P = None if P is None else quadratic
    options["b_lb"] = grown(b_lb, SIZE, -np.inf)
    result = jax.device_get(linprog(grown(c, SIZE, 1.0), *rows, bounds, P=P, **options))

    def cut(tree, length):
        return jax.tree.map(lambda leaf: leaf[:length], tree)

    result = jax.tree.map(lambda leaf: np.asarray(leaf[0]), result)
    lengths = {"ineqlin": m_ub, "eqlin": m_eq, "lower": n, "upper": n, "x": n}
    proof = {name: cut(getattr(result.certificate, name), k) for name, k in lengths.items()}
    fields = {name: cut(getattr(result, name), k) for name, k in lengths.items()}
    return dataclasses.replace(result, **fields, certificate=result.certificate._replace(**proof))


def _dense(A):
    if isinstance(A, SparseMatrix):
        A = as_sparse(A)
        A = scipy.sparse.coo_array((A.values, (A.pattern.rows, A.pattern.columns)), A.pattern.shape)
    return A.toarray() if scipy.sparse.issparse(A) else A
