"""Repeated sparse entries are summed before the solver sees them."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO

import jaxipm
from jaxipm import SparseMatrix
from jaxipm._api.inputs import NO_CONES, Rows, read_problem

ROWS, COLUMNS = np.array([[1, 0, 0, 1, 1], [0, 0, 1, 1, 0]])
SUM = [[1, 1], [1, -1]]


def cancelling(size):
    return np.array([size, 1, 1, -1, 1 - size])


def declared(values):
    return SparseMatrix(values, ROWS, COLUMNS, (2, 2))


def bcoo(values):
    with jax.ensure_compile_time_eval():
        indices = jnp.stack([ROWS, COLUMNS], axis=-1)[(None,) * (values.ndim - 1)]
    return BCOO((values, indices), shape=(*values.shape[:-1], 2, 2))


def coo(values):
    return scipy.sparse.coo_array((values, (ROWS, COLUMNS)))


def matrices(A):
    """A as the solver gets it in each of its three places."""
    problem = read_problem(
        [1, 1], *[Rows(A, [1, 1], "A", "b")] * 2, NO_CONES, None, None, None, A, None
    )
    return problem.A_ub, problem.A_eq, problem.P


@pytest.mark.parametrize("size", [1e9, -1e12, 1e15])
def test_entries_that_cancel_do_not_set_the_scale(size):
    result = jaxipm.solve(declared(cancelling(size)), [1.0, 0], [1.0, 2])
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 0.5], atol=1e-7)


def test_a_gradient_has_an_entry_for_each_value():
    def value(values):
        return jaxipm.solve(declared(values), [1.0, 0], [1.0, 2]).fun

    # It is −y xᵀ, with y = (1.5, −0.5) and x = (0.5, 0.5).
    gradient = jax.jit(jax.grad(value))(cancelling(1e9))
    np.testing.assert_allclose(gradient, np.array([-0.75, 0.25])[ROWS], atol=1e-7)


@pytest.mark.parametrize("form", [declared, bcoo])
@pytest.mark.parametrize(
    "transform", [lambda f: f, jax.jit, jax.vmap], ids=["plain", "jit", "vmap"]
)
def test_each_position_has_one_value(form, transform):
    values = np.stack([cancelling(1e9), 2 * cancelling(3.0)])
    for A in transform(lambda values: matrices(form(values)))(values):
        assert A.values.shape == (2, 4)
        np.testing.assert_array_equal(A.toarray(), np.multiply.outer([1, 2], SUM))
    assert declared(values).values.shape == (2, 5)


@pytest.mark.parametrize(
    ("form", "dtype"), [(declared, "f8"), (declared, "i8"), (coo, "f8"), (coo, "i8"), (bcoo, "i4")]
)
def test_concrete_values_are_summed_before_they_are_rounded(form, dtype):
    with jax.enable_x64(False):
        for A in matrices(form(cancelling(1e9).astype(dtype))):
            np.testing.assert_array_equal(A.toarray(), np.float32(SUM), strict=True)


def test_a_diagonal_with_repeats():
    P = SparseMatrix([1e9, 3, 2 - 1e9], [2, 0, 2], [2, 0, 2], (3, 3))
    with jax.enable_x64(False):
        found = jaxipm.stack([{"c": [1, 1, 1], "P": P}]).arguments["P"]
    np.testing.assert_array_equal(found, [np.diag([3, 0, 2])])


@pytest.mark.parametrize("form", [declared, bcoo])
def test_no_scatter_has_a_repeated_index(form):
    def total(values):
        return (matrices(form(values))[0].values ** 2).sum()

    program = jax.jit(jax.value_and_grad(total)).lower(cancelling(2.0)).as_text()
    scatters = re.findall(r'"stablehlo\.scatter".*', program)
    assert {"unique_indices = true" in scatter for scatter in scatters} == {True}
