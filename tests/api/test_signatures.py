"""A repeated call skips the checks, and must still be read as if it were the first."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from jaxipm._api import compiled, inputs, signatures


@pytest.fixture(autouse=True)
def _calls_return_what_was_read(monkeypatch):
    monkeypatch.setattr(compiled, "solve", lambda call: call)


def assert_as_the_first(*arguments, **named):
    found = jaxipm.linprog(*arguments, **named)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signatures, "is_top_level", lambda: False)
        expected = jaxipm.linprog(*arguments, **named)
    assert found.program == expected.program
    for one, other in zip(found.leaves, expected.leaves, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


@pytest.mark.parametrize("method", [None, jaxipm.PredictorCorrector(jaxipm.directions.power(1))])
def test_new_values_of_one_signature_are_not_checked_again(monkeypatch, method):
    c, A, b = np.ones(3), np.ones((2, 3)), jnp.ones(2)
    jaxipm.linprog(c, A, b, bounds=(0, 5), method=method)
    monkeypatch.setattr(inputs, "read_bounds", None)
    _, problem, *_ = jaxipm.linprog(2 * c, 3 * A, 4 * b, bounds=(0, 5), method=method).parts()
    assert [leaf.max() for leaf in (problem.c, *problem.A_ub.blocks, problem.b_ub)] == [2, 3, 4]


def test_whatever_changes_between_calls_is_seen(monkeypatch):
    """Each call differs from the one before in one thing, so most signatures come again."""
    rng = np.random.default_rng(0)
    c, b, A = rng.random((2, 30)), rng.random(20), rng.random((20, 30))
    csr = scipy.sparse.csr_array(np.eye(20, 30))
    choices = {
        "c": [c, c + 1, jnp.asarray(c), c.astype("f4"), c.astype(int)],
        "A_ub": [A, A + 1, A * np.eye(20, 30), csr],
        "b_ub": [b, b + 1],
        "b_lb": [None, b, b - 1],
        "bounds": [(0, None), None, (0, 1), (0, 1.5), (0, c[0])],
        "mu": [None, 0.1, 0.2],
        "P": [None, np.eye(30), np.eye(30) + 1],
        "tol": [None, 1e-3],
        "maxiter": [None, 1, 2],
        "options": [None, {"tol": 1e-2}, {"maxiter": 3}],
        "history": [False, True],
        "backend": [None, "xla"],
        "variable": ["", "xla"],
        "x64": [True, False],
        "entry": [(1, 0), (2, 0), (1, 5)],
    }
    for _ in range(40):
        usual = {name: values[rng.integers(3) % len(values)] for name, values in choices.items()}
        usual["A_ub"] = choices["A_ub"][rng.integers(4)]
        for name, values in choices.items():
            given = usual | {name: values[rng.integers(len(values))]}
            csr.data[0], csr.indices[0] = given.pop("entry")
            monkeypatch.setenv("JAXIPM_BACKEND", given.pop("variable"))
            with jax.enable_x64(given.pop("x64")):
                assert_as_the_first(**given)


def test_arrays_that_the_program_has_deleted_are_made_anew():
    for _ in range(4):
        leaves = jaxipm.linprog(np.ones(7)).leaves
        for leaf in leaves:
            assert np.isfinite(leaf).all()
            if isinstance(leaf, jax.Array):
                leaf.delete()


def test_bad_input_is_refused_each_time():
    jaxipm.linprog(np.ones(3), maxiter=1)
    for _ in range(2):
        with pytest.raises(ValueError, match="b_ub must have shape"):
            jaxipm.linprog(np.ones(3), np.ones((2, 3)), np.ones(3))
        with pytest.raises(ValueError, match="maxiter must be"):
            jaxipm.linprog(np.ones(3), maxiter=True)
        with pytest.warns(UserWarning, match="ignores method='highs'"):
            jaxipm.linprog(np.ones(3), method="highs")
