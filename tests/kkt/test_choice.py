import numpy as np
import pytest

from jaxipm._kkt.choice import prefers_columns
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from tests.internals import dense_matrix


@pytest.mark.parametrize(
    ("m", "n", "equalities", "columns"),
    [(5, 9, 0, False), (12, 9, 0, True), (12, 9, 1, False), (90, 9, 1, True)],
)
def test_the_smaller_side_is_factored_but_equalities_favour_the_rows(m, n, equalities, columns):
    assert prefers_columns(dense_matrix(np.ones((m, n))), equalities=equalities) == columns


def test_one_dense_column_or_row_outweighs_the_shape():
    m, rows = 5000, np.arange(5000)
    pattern = Pattern(np.r_[rows, rows], np.r_[rows, np.full(m, m)], (m, m + 1))
    A = Sparse(values=np.ones(2 * m), pattern=pattern)
    assert prefers_columns(A, equalities=0)
    assert not prefers_columns(A.T, equalities=0)
