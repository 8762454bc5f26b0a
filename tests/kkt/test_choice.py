import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jaxipm
from jaxipm._api.matrices import takes_sparse_path
from jaxipm._kkt import choice
from jaxipm._kkt.choice import plan_kkt
from jaxipm._kkt.sparse_systems import Form, cheapest_system
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Pattern
from tests.internals import dense_matrix


def pattern_of(A):
    A = scipy.sparse.coo_array(A)
    return Pattern(A.row, A.col, A.shape)


def random(m, n, density):
    return scipy.sparse.random_array((m, n), density=density, rng=np.random.default_rng(0))


def declared(A):
    return jaxipm.SparseMatrix(A.data, A.row, A.col, A.shape)


@pytest.mark.parametrize(
    ("m", "equalities", "P", "form", "order"),
    [
        (5, False, None, Form.ROWS, 5),
        (12, False, None, Form.COLUMNS, 9),
        (12, True, None, Form.ROWS, 12),
        (90, True, None, Form.COLUMNS, 9),
        (5, False, Diagonal(np.ones(9)), Form.ROWS, 5),
        (0, False, dense_matrix(np.eye(9)), Form.AUGMENTED, 9),
        (5, False, dense_matrix(np.eye(9)), Form.COLUMNS, 9),
        (12, True, dense_matrix(np.eye(9)), Form.AUGMENTED, 21),
        (90, True, dense_matrix(np.eye(9)), Form.COLUMNS, 9),
    ],
)
def test_the_smallest_dense_system_is_factored_but_equalities_avoid_the_columns(
    m, equalities, P, form, order
):
    plan = plan_kkt(dense_matrix(np.ones((m, 9))), P, equalities, np.dtype(float))
    assert (plan.form, plan.order) == (form, order)


def test_a_kernel_for_float32_data_is_laid_out_for_the_system_that_it_factors(monkeypatch):
    """Only its fast path is in float32, and this pattern's form depends on the arithmetic."""
    A, forms = np.c_[np.eye(300), np.arange(300) < 50].astype(np.float32), []
    assert cheapest_system(pattern_of(A), None, True, float32=True).form is Form.ROWS

    def recorded(A, P, equalities, dtype):
        forms.append((dtype.name, (plan := plan_kkt(A, P, equalities, dtype)).form))
        return plan

    monkeypatch.setattr(choice, "plan_kkt", recorded)
    result = jaxipm.solve(A, A.sum(axis=1), np.ones((2, 301), np.float32), backend="fused")
    assert result.x.dtype == np.float32
    np.testing.assert_allclose(result.fun, 252, rtol=1e-4)
    assert forms.count(("float32", Form.ROWS)) == 1
    assert set(forms) == {("float32", Form.ROWS), ("float64", Form.AUGMENTED)}


def test_small_patterns_keep_the_normal_equations():
    A = pattern_of(random(30, 60, 0.05))
    assert cheapest_system(A, None, equalities=True).form is Form.ROWS
    assert cheapest_system(A.T, None, equalities=False).form is Form.COLUMNS


@pytest.mark.parametrize("equalities", [False, True])
def test_a_dense_row_and_column_cause_no_fill(equalities):
    m = 5000
    arrow = scipy.sparse.block_array(
        [[scipy.sparse.eye_array(m - 1), np.ones((m - 1, 1))], [np.ones((1, m - 1)), None]]
    )
    system = cheapest_system(pattern_of(arrow), None, equalities)
    assert system.form is Form.AUGMENTED
    assert system.structure.entries < 7 * m


def test_of_two_equally_dense_matrices_the_one_that_fills_in_takes_the_dense_path():
    blocks = scipy.sparse.csr_array(np.kron(np.eye(3), np.ones((20, 40))))
    scattered, nothing = random(60, 120, 1 / 3).tocsr(), np.zeros((0, 120))
    assert blocks.nnz == scattered.nnz
    assert takes_sparse_path({"A_ub": nothing, "A_eq": blocks}, repeated=True)
    assert not takes_sparse_path({"A_ub": nothing, "A_eq": scattered}, repeated=True)


def test_a_declared_pattern_that_is_nearly_full_is_solved_as_an_array():
    A, rng = random(15, 30, 0.9), np.random.default_rng(0)
    b, c = A @ rng.random(30), rng.random((2, 30))
    assert not takes_sparse_path({"A_ub": np.zeros((0, 30)), "A_eq": declared(A)}, repeated=True)
    expected = [scipy.optimize.linprog(costs, A_eq=A, b_eq=b).fun for costs in c]
    np.testing.assert_allclose(jaxipm.solve(declared(A), b, c).fun, expected, rtol=1e-7)
