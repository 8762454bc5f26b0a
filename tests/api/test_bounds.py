"""Each form of `bounds`, as the two sides that it means."""

from math import inf

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds

from jaxipm._api.bounds import read_bounds


@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ([[]], [0], None),
        (np.zeros((1, 0)), [0], None),
        ((0, np.array([1, 2])), [0], [1, 2]),
        ((0, [1, None]), [0], [1, inf]),
        ((None, (1, 2)), None, [1, 2]),
        ([jnp.array([1, 2]), None], [1, 2], None),
        (([[1, 2], [3, 4], [5, 6]], 9), [[1, 2], [3, 4], [5, 6]], [9]),
        (Bounds([1, 2], [3, 4]), [1, 2], [3, 4]),
        (Bounds(ub=[3, 4]), [-inf, -inf], [3, 4]),
        (Bounds(0, None), [0], [inf]),
        ([np.array([1, 2]), np.array([3, 4])], [1, 3], [2, 4]),
        (((1, 2), (3, 4)), [1, 3], [2, 4]),
        (([1, 2], [3, None]), [1, 3], [2, inf]),
        (np.array([[None, 2], [-3, None]]), [-inf, -3], [2, inf]),
    ],
)
def test_forms(bounds, lower, upper):
    sides = [side if side is None else side.tolist() for side in read_bounds(bounds, 2)]
    assert sides == [lower, upper]


def test_a_side_may_be_traced():
    upper = jax.jit(lambda u: read_bounds((0, [u, None, 2 * u]), 3)[1])(1.0)
    assert upper.tolist() == [1, inf, 2]


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((0, np.ones(2)), r"the upper bound in bounds must .* \(..., 3\)"),
        (([0, 0, 0], [1, 1, 1]), "scipy.optimize.Bounds"),
        ([(0, 1), None], "mixes a pair and a single value"),
        ([(0, 1), (0, 1), None], "a None that is not one side"),
        ((0, ["a", "b", "c"]), "real numbers"),
    ],
)
def test_refused(bounds, words):
    with pytest.raises((TypeError, ValueError), match=words):
        read_bounds(bounds, 3)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_a_tuple_of_two_arrays_is_refused(n, transform):
    for sides in [
        (np.zeros(n), np.ones(n)),
        ([0] * n, jnp.ones(n)),
        (np.zeros((1, n)), np.ones((1, n))),
        (np.zeros((2, n)), np.ones((2, n))),
    ]:
        with pytest.raises(ValueError, match=r"tuple of two arrays.*scipy\.optimize\.Bounds"):
            transform(lambda bounds: read_bounds(bounds, n))(sides)
