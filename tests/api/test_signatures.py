"""A repeated call skips the checks, and must still be read as if it were the first."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

from jaxipm._api import inputs
from jaxipm._api.inputs import Rows, read_problem


def read(reader, c, A, b, bounds=None, mu=None, P=None, b_lb=None):
    rows = Rows(A, b, "A_ub", "b_ub", b_lb), Rows(None, None, "A_eq", "b_eq")
    return reader(c, *rows, inputs.NO_CONES, bounds, mu, None, P, None)


def assert_as_the_first(*arguments, **named):
    found, expected = (
        read(f, *arguments, **named) for f in (read_problem, read_problem.__wrapped__)
    )
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def test_new_values_of_one_signature_are_not_checked_again(monkeypatch):
    c, A, b = np.ones(3), np.ones((2, 3)), jnp.ones(2)
    read(read_problem, c, A, b, (0, 5))
    monkeypatch.setattr(inputs, "read_bounds", None)
    problem = read(read_problem, 2 * c, 3 * A, 4 * b, (0, 5))
    assert [leaf.max() for leaf in (problem.c, *problem.A_ub.blocks, problem.b_ub)] == [2, 3, 4]


def test_whatever_changes_between_calls_is_seen():
    rng = np.random.default_rng(0)
    csr = scipy.sparse.csr_array(np.eye(20, 30))

    def one_of(*options):
        return options[rng.integers(len(options))]

    for _ in range(1500):
        c, b, A = rng.random((2, 30)), rng.random(20), rng.random((20, 30))
        csr.data[0], csr.indices[0] = one_of(1, 2), one_of(0, 5)
        with jax.enable_x64(one_of(True, True, False)):
            assert_as_the_first(
                one_of(c, c, c.astype("f4"), c.astype(int)),
                one_of(A, A * np.eye(20, 30), csr),
                b,
                bounds=one_of(None, (0, None), (0, 1), (0, 1.5), (0, c[0])),
                mu=one_of(None, None, 0.1, 0.2),
                P=one_of(None, None, np.eye(30), np.eye(30) + 1),
                b_lb=one_of(None, b, b - 1),
            )


def test_bad_input_is_refused_each_time():
    for _ in range(2):
        with pytest.raises(ValueError, match="b_ub must have shape"):
            read(read_problem, np.ones(3), np.ones((2, 3)), np.ones(3))
