import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import jaxipm
from jaxipm._api.matrices import takes_sparse_path
from jaxipm._kkt.sparse_systems import Form, cheapest_system, prefers_columns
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
    ("m", "n", "equalities", "columns"),
    [(5, 9, 0, False), (12, 9, 0, True), (12, 9, 1, False), (90, 9, 1, True)],
)
def test_the_smaller_side_is_factored_but_equalities_favour_the_rows(m, n, equalities, columns):
    assert prefers_columns(dense_matrix(np.ones((m, n))), equalities=equalities) == columns


def test_small_patterns_keep_the_normal_equations():
    A = pattern_of(random(30, 60, 0.05))
    assert cheapest_system(A, None, equalities=30).form is Form.ROWS
    assert cheapest_system(A.T, None, equalities=0).form is Form.COLUMNS


@pytest.mark.parametrize("equalities", [0, 5000])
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
    assert takes_sparse_path((nothing, blocks), repeated=True)
    assert not takes_sparse_path((nothing, scattered), repeated=True)


def test_a_declared_pattern_that_is_nearly_full_is_solved_as_an_array():
    A, rng = random(15, 30, 0.9), np.random.default_rng(0)
    b, c = A @ rng.random(30), rng.random((2, 30))
    assert not takes_sparse_path((np.zeros((0, 30)), declared(A)), repeated=True)
    expected = [scipy.optimize.linprog(costs, A_eq=A, b_eq=b).fun for costs in c]
    np.testing.assert_allclose(jaxipm.solve(declared(A), b, c).fun, expected, rtol=1e-7)
