"""The batches that only the benchmarks and the tests solve, beside those of `jaxipm bench`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxipm._workloads import QP, Workload, standard, tall


def safety(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """The nearest control to the wish −c that meets the inequalities."""
    return tall(m, n, batch, seed)._replace(P=1.0)


def assignment(side: int, batch: int, seed: int = 0) -> Workload:
    identity, ones = np.eye(side), np.ones(side)
    A = scipy.sparse.csr_array(np.vstack([np.kron(identity, ones), np.kron(ones, identity)]))
    costs = np.random.default_rng(seed).uniform(0.1, 2, size=(batch, side * side))
    return Workload(A, np.ones(2 * side), costs)


def degenerate(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """In standard form, with an optimum that has a quarter fewer positive entries than rows."""
    rng, (A, *_) = np.random.default_rng([seed, 1]), standard(m, n, batch, seed)
    sizes, y = rng.uniform(0.1, 1.1, (batch, n)), rng.normal(size=(batch, m))
    x = np.where(np.arange(n) < 3 * m // 4, sizes, 0)
    return Workload(A, np.einsum("kij,kj->ki", A, x), np.einsum("kij,ki->kj", A, y) + sizes - x)


def badly_scaled(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """Each row and each variable has a unit between 1e-3 and 1e3."""
    rng, (A, b, c, *_) = np.random.default_rng([seed, 1]), standard(m, n, batch, seed)
    rows, columns = (10 ** rng.uniform(-3, 3, (batch, size)) for size in (m, n))
    return Workload(rows[..., None] * A * columns[:, None], rows * b, columns * c)


def half_infeasible(m: int, n: int, batch: int, seed: int = 0) -> Workload:
    """Every other problem is reflected along a random y, until Aᵀy < 0 < bᵀy."""
    rng, (A, b, c, *_) = np.random.default_rng([seed, 1]), standard(m, n, batch, seed)
    y = rng.normal(size=(batch, m))
    y *= (np.arange(batch) % 2 == 0)[:, None] / np.linalg.norm(y, axis=1, keepdims=True)
    Aty, bty = np.einsum("kij,ki->kj", A, y), np.einsum("ki,ki->k", b, y)
    A = A - 2 * y[..., None] * np.maximum(Aty, 0)[:, None]
    return Workload(A, b - 2 * y * np.minimum(bty, 0)[:, None], c)


def without_redundant_row(w: Workload) -> Workload:
    """The workloads that share A are networks, in which the other rows imply the last."""
    return w._replace(A=w.A[:-1], b=w.b[:-1]) if w.shared else w


def mapped(function: Callable[..., jax.Array], w: Workload) -> Callable[[], jax.Array]:
    """A compiled call of `function(A, b, c)` on each problem, with the data on the device."""
    data = [jnp.asarray(part) for part in (w.A.toarray() if w.shared else w.A, w.b, w.c)]
    return partial(jax.jit(jax.vmap(function, (None, None, 0) if w.shared else 0)), *data)


QUADRATIC_WORKLOADS = {"qp": QP, "safety": partial(safety, 20, 4, batch=4096)}
