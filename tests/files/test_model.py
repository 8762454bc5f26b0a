"""Solving a `Model`: its rows, and data that are batched or traced."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm

inf = np.inf
A = np.array([[1.0, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 2], [0, 0, 1, -1], [1, 1, 1, 1]])
X, MARGINALS = np.array([1.5, 1.5, 0.5, 1.25]), np.array([-2.0, 1, 3, 0, 0])
# The rows have a lower limit, equal limits, a range, an upper limit and none. The costs make X
# the maximum, with those marginals.
MODEL = jaxipm.Model(
    name="kinds",
    c=X + A.T @ MARGINALS,
    A=scipy.sparse.csr_array(A),
    row_lower=np.array([3.0, 2, 1, -inf, -inf]),
    row_upper=np.array([inf, 2, 4, 5, inf]),
    lower=np.zeros(4),
    upper=np.full(4, 10.0),
    offset=7.0,
    maximize=True,
    row_names=tuple("abcde"),
    column_names=tuple("wxyz"),
    P=-scipy.sparse.eye_array(4, format="csr"),
)
VALUE = MODEL.c @ X - X @ X / 2 + 7


def handed_on(monkeypatch, solve):
    """The arguments that `linprog` gets from the function."""

    def linprog(c, **arguments):
        raise InterruptedError(arguments)

    monkeypatch.setattr("jaxipm._files.model.linprog", linprog)
    with pytest.raises(InterruptedError) as stop:
        solve()
    return stop.value.args[0]


def test_each_row_has_one_entry_in_the_files_order():
    result = MODEL.solve()
    np.testing.assert_allclose([result.fun, *result.x], [VALUE, *X], atol=1e-7)
    np.testing.assert_allclose(result.ineqlin.marginals, MARGINALS, atol=1e-7)
    np.testing.assert_allclose(MODEL.row_marginals(result), MARGINALS, atol=1e-7)
    np.testing.assert_allclose(result.slack, MODEL.row_upper - A @ X, atol=1e-7)
    assert (
        result.con.shape == result.eqlin.marginals.shape == result.certificate.eqlin.shape == (0,)
    )


def test_a_certificate_is_in_the_files_order():
    model = replace(MODEL, row_lower=np.array([7.0, 2, 1, -inf, -inf]))
    result = model.solve()
    proof = jax.device_get(result.certificate)
    assert result.status == 2
    assert np.isnan(result.slack).all()
    np.testing.assert_allclose(A.T @ proof.ineqlin + proof.lower + proof.upper, 0, atol=1e-8)
    y = proof.ineqlin
    limits = np.where(y > 0, model.row_lower, np.where(y < 0, model.row_upper, 0))
    assert y @ limits + proof.upper @ model.upper > 0.1


@pytest.mark.parametrize("form", [np.asarray, jnp.asarray])
def test_what_is_known_of_the_limits_is_used_even_under_jit(monkeypatch, form):
    lower, upper = form([[3.0, 2, -inf, -inf, -inf], [4, 2, -inf, -inf, -inf]]), MODEL.row_upper
    model = replace(MODEL, A=form(A), row_lower=lower, row_upper=form(upper))
    given = handed_on(monkeypatch, jax.jit(model.solve))
    assert given["b_lb"] is None
    np.testing.assert_array_equal(given["A_eq"], A[[1]])
    np.testing.assert_array_equal(given["A_ub"], [*A[2:], -A[0]])
    np.testing.assert_array_equal(given["b_ub"], [[4, 5, inf, -3], [4, 5, inf, -4]])


def test_one_array_for_both_limits_makes_equalities(monkeypatch):
    solve = jax.jit(lambda b: replace(MODEL, row_lower=b, row_upper=b).solve())
    given = handed_on(monkeypatch, lambda: solve(A @ X))
    assert (given["A_ub"].shape, given["A_eq"].shape, given["b_lb"]) == ((0, 4), (5, 4), None)


def test_a_sparse_matrix_keeps_its_pattern_and_its_dtype(monkeypatch):
    values = np.float32([[1], [2]] * A[A != 0])
    model = replace(MODEL, A=jaxipm.SparseMatrix(values, *A.nonzero(), A.shape))
    given = handed_on(monkeypatch, model.solve)
    assert given["A_ub"].values.dtype == np.float32
    np.testing.assert_array_equal(given["A_eq"].values, [[1, 1], [2, 2]])
    np.testing.assert_array_equal(given["A_ub"].values[0], [-1, -1, 1, 2, 1, -1, 1, 1, 1, 1])
    assert given["A_ub"]._pattern.rows.tolist() == [3, 3, 0, 0, 1, 1, 2, 2, 2, 2]
    assert repr(model) == "Model('kinds': maximise a quadratic, 5 rows, 4 columns)"


def test_all_data_may_be_traced_and_have_their_gradients():
    names = "c", "row_lower", "row_upper", "lower", "upper", "offset"
    data = {name: getattr(MODEL, name) for name in names}
    data["A"] = jaxipm.SparseMatrix(A[A != 0], *A.nonzero(), A.shape)
    data["P"] = jaxipm.SparseMatrix.from_diagonal(-np.ones(4))
    data = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), data)
    data["row_lower"][1, 0] = 7  # The second is infeasible.

    value = jax.value_and_grad(lambda data: replace(MODEL, **data).solve().fun)
    values, gradients = jax.jit(jax.vmap(value))(data)
    np.testing.assert_allclose(values, [VALUE, -inf], atol=1e-7)
    assert not any(leaf[1].any() for leaf in jax.tree.leaves(gradients))
    expected = {
        "c": X,
        "row_lower": np.minimum(MARGINALS, 0),
        "row_upper": np.maximum(MARGINALS, 0),
        "lower": 0,
        "upper": 0,
        "offset": 1,
        "A": -np.outer(MARGINALS, X)[A != 0],
        "P": X**2 / 2,
    }
    for name, gradient in gradients.items():
        (leaf,) = jax.tree.leaves(gradient)
        np.testing.assert_allclose(leaf[0], expected[name], atol=1e-7, err_msg=name)


def test_an_offset_may_have_batch_axes_of_its_own():
    result = replace(MODEL, offset=[7, 8]).solve()
    np.testing.assert_allclose(result.fun, [VALUE, VALUE + 1], atol=1e-7)
    assert (result.status.shape, result.x.shape, result.slack.shape) == ((2,), (2, 4), (2, 5))


@pytest.fixture
def total(read):
    text = "Minimize\n obj: [ x ^ 2 + y ^ 2 ] / 2\nSubject To\n total: x + y = 4\nEnd\n"
    return jaxipm.Model(**vars(read(text)))


def test_a_row_may_be_of_another_kind_in_each_problem(total):
    result = replace(total, row_lower=np.c_[[4.0, 2, -1]], row_upper=np.c_[[4, 6, inf]]).solve()
    np.testing.assert_allclose(result.fun, [4, 1, 0], atol=1e-7)
    np.testing.assert_allclose(result.ineqlin.marginals, [[2], [1], [0]], atol=1e-7)


def test_a_warm_start_survives_a_row_that_changes_its_kind(total):
    result = replace(total, row_lower=[2.0], row_upper=[4.0]).solve(warm_start=total.solve())
    assert result.fun == pytest.approx(1)


def test_a_start_keeps_its_multipliers_when_the_rows_change_places():
    """The first row becomes an equality at its binding limit, and the second an upper limit."""
    lower, upper = [3.0, -inf, 1, -inf, -inf], [3.0, 2, 4, 5, inf]
    changed = replace(MODEL, row_lower=lower, row_upper=upper)
    result = changed.solve(warm_start=MODEL.solve())
    assert (result.status, result.nit) == (0, 0)
    np.testing.assert_allclose(result.ineqlin.marginals, MARGINALS, atol=1e-7)
    assert MODEL.solve(warm_start=result).nit == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"row_lower": np.zeros(4)}, r"row_lower must have shape \(..., 5\), since A has 5 rows"),
        ({"row_lower": np.zeros((2, 5)), "row_upper": np.ones((3, 5))}, r"row_upper has \(3,\)"),
        ({"A": A[:, :3]}, r"A must have shape \(..., m, 4\)"),
        ({"A": A[:1], "row_lower": [0], "row_upper": [1]}, "a model with 5 rows, but this one"),
    ],
)
def test_data_that_do_not_fit_are_named(changes, words):
    with pytest.raises(ValueError, match=words):
        replace(MODEL, **changes).solve(warm_start=MODEL.solve())
