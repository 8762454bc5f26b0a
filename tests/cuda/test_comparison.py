"""The comparison of gradients drops what a kernel may choose, and sees any other difference."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

from tests.cuda.emulator.comparison import face_at, unique_part


def compared(x, **gradients):
    """Of a problem with x₀ + x₁ = 1 and 0 ≤ x ≤ 1."""
    x, none = np.array([x], float), np.zeros((1, 0))
    lower, upper = SimpleNamespace(residual=x), SimpleNamespace(residual=1 - x)
    result = SimpleNamespace(x=x, slack=none, con=np.zeros((1, 1)), lower=lower, upper=upper)
    face = face_at({"A_eq": scipy.sparse.csr_array(np.ones((1, 2)))}, result, 0, "float64")
    gradients = {name: np.array([part], float) for name, part in gradients.items()}
    return unique_part(gradients | {"c": 0 * x}, 0, face)


@pytest.mark.parametrize("shared", [False, True])
def test_at_a_degenerate_vertex_the_row_may_take_any_share_of_the_gradient(shared):
    def with_share(share, weight=3):
        of_row = {} if shared else {"b_eq": [share]}
        return compared([1, 0], bounds=[[0, weight - share], [5 - share, 0]], **of_row)

    np.testing.assert_allclose(with_share(0), with_share(2), atol=1e-14)
    assert np.abs(with_share(0) - with_share(0, weight=4)).max() > 0.4


def test_among_ties_the_gradient_in_a_matrix_may_be_that_of_any_optimum():
    def at(x, of_b=2):
        return compared(x, A_eq=-np.outer(of_b, x), P=np.outer(x, [1, 1]) + np.outer([1, 1], x))

    np.testing.assert_allclose(at([0.5, 0.5]), at([0.2, 0.8]), atol=1e-14)
    assert np.abs(at([0.5, 0.5]) - at([0.5, 0.5], of_b=3)).max() > 0.4
