"""The memory guard counts a batch made by `vmap` as it counts leading axes."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import _machine

A = np.ones((100, 200))


@pytest.fixture(autouse=True)
def _one_gibibyte(monkeypatch):
    monkeypatch.setattr(_machine, "_memory_of", lambda _: 2**30)


def value(b, c, **options):
    return jaxipm.solve(A, b, c, **options).fun


def nested(function):
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))


def refusal(function, *arguments):
    with pytest.raises(MemoryError) as caught:
        function(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    "transform", [lambda f: f, jax.jit, jax.grad], ids=["plain", "jit", "grad"]
)
def test_nested_vmap(transform):
    b, c = np.ones((10**4, 100)), np.ones((10**4, 200))
    direct = refusal(value, b[:, None], c)
    assert "100,000,000 problems of 100 rows and 200 columns" in direct
    assert refusal(nested(transform(value)), b, c) == direct


def test_vmap_beside_leading_axes_and_with_a_history():
    b, c = np.ones((100, 100)), np.ones((100, 200))
    recorded = partial(value, history=True, maxiter=1000)
    direct = refusal(recorded, b[:, None], c)
    assert "a history of 1,000 iterations" in direct
    assert refusal(jax.vmap(recorded, (0, None)), b, c) == direct


def test_a_matrix_counts_for_each_problem_only_if_it_is_mapped():
    def trace(axis, matrix):
        shapes = (jax.ShapeDtypeStruct(s, float) for s in (matrix, (100,), (10**4, 200)))
        return jax.eval_shape(jax.vmap(jaxipm.solve, (axis, None, 0)), *shapes)

    assert trace(None, A.shape).x.shape == (10**4, 200)
    assert "10,000 problems" in refusal(trace, 0, (10**4, *A.shape))
