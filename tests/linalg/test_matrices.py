"""The portable matrices against NumPy."""

import chex
import jax
import numpy as np
import pytest

from tests.internals import dense_matrix, sparse_matrix


@pytest.mark.parametrize("matrix", [dense_matrix, sparse_matrix])
@pytest.mark.parametrize(("above", "below"), [(3, 30), (0, 4), (4, 0), (0, 0)])
def test_stacking_scaling_and_products(matrix, above, below):
    rng, m, n = np.random.default_rng(0), above + below, 7
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.5)
    x, y, rows, columns = (rng.uniform(0.5, 2, size) for size in (n, m, m, n))

    def products(B, absolute, squared, x, y):
        return B @ x, B.T @ y, absolute @ x, squared.T @ y

    @jax.jit
    def found(first, second, x, y, rows, columns):
        B = first.above(second).scaled(rows, columns)
        return products(B, abs(B), B.squared(), x, y), B.T.toarray()

    B = rows[:, None] * A * columns
    expected = products(B, abs(B), B**2, x, y), B.T
    blocks = matrix(A[:above]), matrix(A[above:])
    chex.assert_trees_all_close(found(*blocks, x, y, rows, columns), expected, atol=1e-13)
