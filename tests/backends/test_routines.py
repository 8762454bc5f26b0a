"""The kernel's linear algebra against NumPy, for every width and number of registers."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.sparse

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.cpu import table
from jaxipm._backends.fused.cpu.target import host
from jaxipm._backends.fused.cuda.table import CudaRoutines
from jaxipm._backends.fused.routines import library, sums
from jaxipm._backends.fused.schedule import Calls
from jaxipm._linalg.assembly import plan_assembly
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.elimination import Costs
from jaxipm._linalg.factorisations import normal_cholesky
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.portable import PortableRoutines
from jaxipm._linalg.sparse import Sparse
from tests.backends.native import (
    ALL_LAYOUTS,
    BOTH_LAYOUTS,
    assert_same,
    name_of,
    run_as_kernel,
    shapes_of_one,
)

BATCH = 9
each_layout = pytest.mark.parametrize("layout", ALL_LAYOUTS, ids=name_of)


def dense(m, n):
    A = np.random.default_rng(0).normal(size=(BATCH, m, n))
    return Dense((A,)), A


def sparse(m, n):
    """With an empty row, a long row, and rows and columns of all short lengths."""
    rng = np.random.default_rng(0)
    present = scipy.sparse.random_array((m, n), density=2.2 / m, rng=rng).toarray() > 0
    present[1], present[2, ::3] = False, True
    rows, columns = rng.permutation(np.argwhere(present)).T
    A = present * rng.normal(size=(BATCH, m, n))
    return Sparse(A[:, rows, columns], Pattern(rows, columns, (m, n))), A


def vectors(*sizes):
    rng = np.random.default_rng(1)
    return [rng.uniform(0.5, 2, (BATCH, size)) for size in sizes]


def times(A, x):
    return np.einsum("kij,kj->ki", A, x)


def products(A, x, y):
    """These share sweeps over A."""
    return A @ x, A.T @ y, abs(A) @ x, abs(A).T @ y, A.squared() @ x, A.squared().T @ y, A @ (x * x)


def maxima(A, x, y):
    """With terms of both signs, so that some rows have no positive one."""
    return A.max_times(x - 1), A.T.max_times(y - 1), abs(A).max_times(x), A.support().max_times(x)


def chain(A, x, y):
    """Each of these waits for the one before."""
    return A.T @ (A.scaled(y, x) @ x), A.T.scaled(x, y) @ (A @ (A.T @ y))


@each_layout
@pytest.mark.parametrize(
    ("kind", "m", "n"),
    [
        (dense, 1, 1),
        (dense, 5, 7),
        (dense, 37, 3),
        (dense, 101, 103),
        (dense, 99, 5),
        (sparse, 23, 37),
    ],
)
def test_products(kind, m, n, layout):
    check_products(*kind(m, n), on(layout))


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
@pytest.mark.parametrize("stray", [False, True], ids=["regular", "with a stray entry"])
def test_products_with_equal_blocks(stray, layout):
    present = np.kron(np.eye(6), [[1, 0, 1], [1, 1, 0]])
    present[7, [9, 2]] = (0, 1) if stray else (1, 0)
    pattern = Pattern(*present.nonzero(), present.shape)
    assert (sums._period_of(pattern.product, len(present)) is None) == stray
    A = present * dense(*present.shape)[1]
    check_products(Sparse(A[:, pattern.rows, pattern.columns], pattern), A, on(layout))


def on(layout):
    return lambda function, batch, results: run_as_kernel(function, batch, layout, results)


def check_products(matrix, A, run):
    def both(*data):
        return products(*data), chain(*data), maxima(*data)

    batch = (_, x, y) = matrix, *vectors(A.shape[2], A.shape[1])
    found = run(both, batch, jax.eval_shape(both, *shapes_of_one(batch)))
    merged = [times(M, v) for B in (A, np.abs(A), A**2) for M, v in ((B, x), (B.mT, y))]
    assert_same(found[0], [*merged, times(A, x * x)], atol=1e-11)
    scaled = y[:, :, None] * A * x[:, None]
    chained = times(A.mT, times(scaled, x)), times(scaled.mT, times(A, times(A.mT, y)))
    assert_same(found[1], chained, atol=1e-13 * np.abs(chained[1]).max())
    factors = (A, x - 1), (A.mT, y - 1), (np.abs(A), x), (A != 0, x)
    assert_same(found[2], [(M * v[:, None]).max(-1, initial=0) for M, v in factors])


def test_independent_products_are_merged_and_dependent_ones_are_not():
    def calls(function):
        data = shapes_of_one((dense(5, 7)[0], *vectors(7, 5)))
        jaxpr = compiler.trace(function, data, jax.eval_shape(function, *data), ALL_LAYOUTS[0])
        _, steps, _ = compiler.schedule(jaxpr)
        return [len(step.nodes) for step in steps if isinstance(step, Calls)]

    assert max(calls(products)) > 1
    assert calls(lambda A, x, y: A.T @ (A @ x)) == [1, 1]


def check_cholesky(matrix, A, run, transposed=False):
    """The last problem is indefinite, which must give it NaN and harm no other."""
    A = A.mT if transposed else A
    m, n = A.shape[1:]
    D, E, b, c, shift = vectors(n, m, m, m, 1)
    shift, E[-1, m // 2] = 1e-3 * shift[:, 0], -1e6

    def solve(A, D, E, shift, b, c):
        cholesky = normal_cholesky(A.T if transposed else A)
        factor = cholesky.factor(D, E, shift)
        merged = [cholesky.solve(factor, side) for side in (b, c, b - c)]
        return *merged, cholesky.solve(factor, merged[0])

    batch, results = (matrix, D, E, shift, b, c), shapes_of_one((b,) * 4)
    found = np.stack(run(solve, batch, results), axis=-1)
    M = A * D[:, None] @ A.mT
    M += np.eye(m) * (M * shift[:, None, None] + E[:, None])
    expected = np.linalg.solve(M, np.stack([b, c, b - c], axis=-1))
    expected = np.concatenate([expected, np.linalg.solve(M, expected[..., :1])], axis=-1)
    np.testing.assert_allclose(found[:-1], expected[:-1], atol=1e-12)
    assert np.isnan(found[-1]).any(axis=0).all()


@each_layout
@pytest.mark.parametrize(
    ("m", "n", "transposed"),
    [(1, 2, False), (11, 7, True), (16, 3, False), (67, 311, False), (101, 7, True)],
)
def test_the_dense_factorisation(m, n, transposed, layout):
    check_cholesky(*dense(m, n), on(layout), transposed)


def test_the_library_factors_a_large_single_problem(monkeypatch):
    monkeypatch.setattr(table, "LIBRARY_ORDER", 30)
    called, call = [], library._call
    monkeypatch.setattr(library, "_call", lambda *args: called.append(args[1]) or call(*args))
    check_cholesky(*dense(37, 50), on(replace(host().layout(across=False), alone=True)))
    assert called == ["dsyrk", "dpotrf"]


def plan_with(costs, monkeypatch):
    """Every target plans its sparse factorisations with these costs."""
    for routines in (PortableRoutines, table.CpuRoutines, CudaRoutines):
        monkeypatch.setattr(routines, "costs", lambda self, order, signed: costs)


CUTS = {
    "no tail": Costs(level=0, tail=(1e9, 0, 0)),
    "head and tail": Costs(level=0, tail=(0, 0, 0.2)),
    "no head": Costs(level=1e9, tail=(0, 0, 0)),
}


@each_layout
@pytest.mark.parametrize("cut", CUTS)
def test_the_sparse_factorisation(cut, layout, monkeypatch):
    plan_with(CUTS[cut], monkeypatch)
    matrix, A = sparse(53, 71)
    plan = plan_assembly(matrix.pattern, CUTS[cut]).elimination
    assert (plan.head > 0, plan.tail > 1) == (cut != "no head", cut != "no tail")
    check_cholesky(matrix, A, on(layout))
