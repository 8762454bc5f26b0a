"""A team's linear algebra against NumPy."""

import numpy as np
import pytest

from jaxipm._linalg.assembly import plan_assembly, plan_augmented
from jaxipm._linalg.factorisations import augmented_ldl, normal_cholesky
from jaxipm._linalg.vectors import join
from tests.backends.native import shapes_of_one
from tests.backends.test_bases import check_etas
from tests.backends.test_routines import (
    CUTS,
    check_cholesky,
    check_products,
    dense,
    plan_with,
    sparse,
    vectors,
)
from tests.cuda.emulated import BLOCK, THREAD, WARP, run
from tests.internals import dense_matrix, sparse_matrix


def on(team):
    return lambda function, batch, results: run(function, batch, team, results)


@pytest.mark.parametrize("team", [THREAD, BLOCK])
def test_etas(team):
    check_etas(on(team))


@pytest.mark.parametrize(
    ("kind", "m", "n", "team"),
    [
        (dense, 1, 1, WARP),
        (dense, 5, 7, THREAD),
        (dense, 37, 4, WARP),
        (dense, 5, 150, BLOCK),
        (sparse, 23, 37, WARP),
    ],
)
def test_products(kind, m, n, team):
    check_products(*kind(m, n), on(team))


@pytest.mark.parametrize(
    ("m", "n", "transposed", "team"),
    [
        (1, 2, False, WARP),
        (7, 5, True, THREAD),
        (32, 9, False, WARP),
        (14, 9, False, WARP),
        (35, 6, False, BLOCK),
        (9, 67, True, BLOCK),
    ],
)
def test_the_dense_factorisation(m, n, transposed, team):
    check_cholesky(*dense(m, n), on(team), transposed)


EACH_CUT = pytest.mark.parametrize(
    ("cut", "team"), [("no tail", THREAD), ("head and tail", WARP), ("no head", BLOCK)]
)


def assert_cut(plan, cut):
    assert (plan.head > 0, plan.tail > 1) == (cut != "no head", cut != "no tail")


@EACH_CUT
def test_the_sparse_factorisation(cut, team, monkeypatch):
    plan_with(CUTS[cut], monkeypatch)
    matrix, A = sparse(53, 71)
    assert_cut(plan_assembly(matrix.pattern, CUTS[cut]).elimination, cut)
    check_cholesky(matrix, A, on(team))


def quadratic(n):
    rng = np.random.default_rng(2)
    R = (rng.random((n, n)) < 1.5 / n) * rng.normal(size=(len(vectors(1)[0]), n, n))
    return R @ R.mT


def test_the_condensed_factorisation():
    def solve(A, P, D, E, shift, b):
        cholesky = normal_cholesky(A.T, P)
        return cholesky.solve(cholesky.factor(D, E, shift[0]), b)

    (matrix, A), P, (D, E, shift, b) = dense(19, 13), quadratic(13), vectors(19, 13, 1, 13)
    found = run(solve, (matrix, dense_matrix(P), D, E, shift, b), WARP, shapes_of_one(b))
    M = P + A.mT * D[:, None] @ A
    M += np.eye(13) * (M * shift[..., None] + E[:, None])
    np.testing.assert_allclose(found, np.linalg.solve(M, b[..., None])[..., 0], atol=1e-13)


def shifted(K, diagonal, shift, order):
    """K plus the diagonal, with each pivot enlarged as `Factorisation` states, for this order."""
    rest, sign = K + np.diag(diagonal), np.sign(diagonal)
    growth, result = K.diagonal().copy(), rest.copy()
    for row in order:
        result[row, row] += shift * growth[row]
        rest[row, row] += shift * growth[row]
        update = np.outer(rest[row], rest[row]) / rest[row, row]
        growth -= update.diagonal() * (sign != sign[row])
        rest -= update
    return result


def check_ldl(kind, m, n, team, order_of):
    """The last problem has a pivot of the wrong sign, which must give it NaN and harm no other."""

    def solve(A, P, theta, E, shift, b):
        ldl = augmented_ldl(A, P)
        return ldl.solve(ldl.factor(join(theta, -E), shift[0]), b)

    A, P, (theta, E, shift, b) = sparse(m + 3, n)[1][:, 3:], quadratic(n), vectors(n, m, 1, n + m)
    (E if m else theta)[-1, 0] = -1e6
    batch = kind(A), kind(P), theta, E, shift, b
    found, order = run(solve, batch, team, shapes_of_one(b)), order_of(*batch[:2])
    for k in range(len(b) - 1):
        K = np.block([[P[k], A[k].T], [A[k], np.zeros((m, m))]])
        K = shifted(K, np.concatenate([theta[k], -E[k]]), shift[k, 0], order)
        np.testing.assert_allclose(found[k], np.linalg.solve(K, b[k]), atol=1e-12)
    assert np.isnan(found[-1]).any()


@pytest.mark.parametrize(("m", "n", "team"), [(0, 3, THREAD), (12, 25, BLOCK)])
def test_the_dense_augmented_system(m, n, team):
    check_ldl(dense_matrix, m, n, team, lambda A, P: range(m + n))


@EACH_CUT
def test_the_sparse_augmented_system(cut, team, monkeypatch):
    def order_of(A, P):
        _, plan = plan_augmented(A.pattern, P.pattern, CUTS[cut])
        assert_cut(plan, cut)
        return plan.row_of_node

    plan_with(CUTS[cut], monkeypatch)
    check_ldl(sparse_matrix, 31, 47, team, order_of)
