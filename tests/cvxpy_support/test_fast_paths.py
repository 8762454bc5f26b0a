"""What a layer hands to `linprog`."""

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.sparse

import jaxipm
import jaxipm.cvxpy
from benchmarks.timings.battery import HOURS, battery
from jaxipm._api.quadratic import read_quadratic
from jaxipm._linalg.diagonal import Diagonal


def everywhere():
    """A layer with a parameter in each part of the data."""
    x = cp.Variable(2, nonneg=True)
    c, a, b, top, offset = parameters = [cp.Parameter() for _ in range(5)]
    constraints = [a * x[0] + x[1] <= 1, cp.sum(x) == b, x <= top]
    problem = cp.Problem(cp.Minimize(c * x[0] + offset), constraints)
    return jaxipm.cvxpy.layer(problem, parameters, [x])


@pytest.mark.parametrize(("position", "part"), [*enumerate(["c", "A_ub", "b_eq", "bounds", None])])
def test_only_what_depends_on_a_batched_value_is_batched(calls, position, part):
    values = [np.ones(7) if index == position else 1.0 for index in range(5)]
    result = everywhere()(*values)
    (call,) = calls
    for name in ("c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"):
        assert (getattr(call, name).shape[0] == 7) == (name == part)
    assert isinstance(call.A_ub, jaxipm.SparseMatrix)
    assert scipy.sparse.issparse(call.A_eq)
    assert (result.variables[0].shape, result.fun.shape, result.status.shape) == (
        (7, 2),
        (7,),
        (7,),
    )


def test_the_battery_has_only_its_balance_as_rows_even_under_jit(calls):
    jax.eval_shape(jaxipm.cvxpy.layer(*battery()), np.ones((5, HOURS)), 1.0)
    (call,) = calls
    assert call.A_ub is None
    assert scipy.sparse.issparse(call.A_eq)
    assert call.A_eq.shape == (HOURS, 3 * HOURS)
    assert call.bounds.shape == (3 * HOURS, 2)


@pytest.mark.parametrize(
    ("attributes", "pair"),
    [({}, [None, None]), ({"nonneg": True}, [0, None]), ({"nonpos": True}, [None, 0])],
)
def test_a_side_that_no_variable_has_is_none(calls, attributes, pair):
    x = cp.Variable(2, **attributes)
    jaxipm.cvxpy.layer(cp.Problem(cp.Minimize(x[0]), [cp.sum(x) <= 1]), [], [x])()
    assert calls[0].bounds == [pair, pair]


def test_several_bounds_merge_for_the_optimum_and_stay_apart_for_the_centre(calls):
    x = cp.Variable()
    f = jaxipm.cvxpy.layer(cp.Problem(cp.Maximize(x), [x <= 3, 2 * x <= 4]), [], [x])
    f(), f(mu=0.1)
    optimum, centre = calls
    assert (optimum.bounds, optimum.A_ub) == ([[None, 2]], None)
    assert (centre.bounds, centre.A_ub.toarray(), centre.b_ub) == ([[None, 3]], 2, 4)


@pytest.mark.parametrize(
    ("first", "dtype"),
    [
        (np.float32(1), "float32"),
        (np.float16(1), "float32"),
        (np.float64(1), "float64"),
        (1, "float64"),
    ],
)
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_the_dtype_follows_the_arrays(calls, first, dtype, transform):
    result = transform(everywhere())(first, 1.0, [1.0, 2.0], np.int64(1), 1.0)
    (call,) = calls
    data = call.c, call.A_ub.values, call.b_ub, call.A_eq, call.b_eq, call.bounds
    assert {part.dtype.name for part in (*data, result.fun, *result.variables)} == {dtype}


def test_a_diagonal_P_stays_diagonal_and_an_lp_has_none(calls):
    x, weights = cp.Variable(3), cp.Parameter(3, nonneg=True)
    for term in (cp.sum_squares(x), weights @ cp.square(x), cp.sum(cp.huber(x)), cp.norm1(x)):
        problem = cp.Problem(cp.Minimize(term + weights @ x))
        jax.eval_shape(jaxipm.cvxpy.layer(problem, [weights], [x]), np.ones((5, 3)))
    *quadratic, linear = (read_quadratic(call.P, call.c.shape[-1]) for call in calls)
    assert all(isinstance(P, Diagonal) for P in quadratic)
    assert [P.values.ndim for P in quadratic] == [1, 2, 1]
    assert linear is None


def test_options_pass_through(calls):
    options = {"mu": 0.1, "method": jaxipm.FullStep(), "tol": 1e-3, "maxiter": 5, "backend": "xla"}
    everywhere()(1, 1, 1, 1, 1, **options, devices=jax.devices())
    assert all(getattr(calls[0], name) == value for name, value in options.items())
    assert calls[0].devices == jax.devices()


def test_a_symmetric_parameter_has_a_symmetric_gradient(calls):
    x, P = cp.Variable(nonneg=True), cp.Parameter((2, 2), symmetric=True)
    f = jaxipm.cvxpy.layer(cp.Problem(cp.Minimize(x + P[0, 1]), []), [P], [x])
    assert jax.grad(lambda P: f(P).fun)(np.ones((2, 2))).tolist() == [[0, 0.5], [0.5, 0]]
