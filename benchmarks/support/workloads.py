"""The batches that only the benchmarks and the tests solve, beside those of `jaxipm bench`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxipm._workloads import QP, Workload, tall


def safety(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """The nearest control to the wish −c that meets the inequalities."""
    return tall(m, n, batch, seed)._replace(P=1.0)


def assignment(side: int, batch: int, seed: int = 0) -> Workload:
    identity, ones = np.eye(side), np.ones(side)
    A = scipy.sparse.csr_array(np.vstack([np.kron(identity, ones), np.kron(ones, identity)]))
    costs = np.random.default_rng(seed).uniform(0.1, 2, size=(batch, side * side))
    return Workload(A, np.ones(2 * side), costs)


def without_redundant_row(w: Workload) -> Workload:
    """The workloads that share A are networks, in which the other rows imply the last."""
    return w._replace(A=w.A[:-1], b=w.b[:-1]) if w.shared else w


def mapped(function: Callable[..., jax.Array], w: Workload) -> Callable[[], jax.Array]:
    """A compiled call of `function(A, b, c)` on each problem, with the data on the device."""
    data = [jnp.asarray(part) for part in (w.A.toarray() if w.shared else w.A, w.b, w.c)]
    return partial(jax.jit(jax.vmap(function, (None, None, 0) if w.shared else 0)), *data)


QUADRATIC_WORKLOADS = {"qp": QP, "safety": partial(safety, 20, 4, batch=4096)}
