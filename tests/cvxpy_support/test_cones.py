import cvxpy as cp
import jax
import jax.flatten_util
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as shipped

import jaxipm
from jaxipm.cvxpy import Solver, layer

TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


@pytest.mark.parametrize("name", ["0", "1", "2", "3ax0", "3ax1", "4", "bounds_attr"])
def test_the_cone_programs_that_ship_with_cvxpy(name):
    solved = getattr(shipped.StandardTestSOCPs, f"test_socp_{name}")(Solver())
    assert solved.prob.status == cp.OPTIMAL


def test_the_duals_of_an_infeasible_cone_program_prove_it():
    shipped.StandardTestInfeasibleProblems.test_soc(Solver())


@pytest.mark.filterwarnings("ignore:.*approximated", "ignore:.*inaccurate")
def test_a_layer_has_clarabels_values_signs_and_derivatives():
    x, X = cp.Variable(4), cp.Variable((3, 2))
    gains, radius, M = cp.Parameter(4), cp.Parameter(), cp.Parameter((2, 4))
    constraints = [
        cp.SOC(x[:2], X - np.arange(6).reshape(3, 2)),
        cp.SOC(1 + x[1:], X, axis=1),
        cp.norm(M @ x) <= radius,
        cp.quad_form(x, np.eye(4) + 1) <= 90,
        cp.geo_mean(x[1:]) >= 1.5,
        x[0] + x[3] == 4,
    ]
    costs = cp.quad_over_lin(X, x[2]) + cp.power(x[3], 1.5) + cp.sum_squares(x - gains) / 9
    problem = cp.Problem(cp.Maximize(gains @ x - costs), constraints)
    values = [np.array([3, 1.0, 4, 2]), np.array(2.0), np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])]
    changes = [np.random.default_rng(0).normal(size=value.shape) for value in values]

    def by_clarabel(step):
        for parameter, value, change in zip((gains, radius, M), values, changes, strict=True):
            parameter.value = value + step * change
        problem.solve(**TIGHT, max_step_fraction=0.5)
        parts = problem.value, x.value, X.value, *(c.dual_value for c in constraints)
        return np.concatenate([np.ravel(part) for part in jax.tree.leaves(parts)])

    def by_layer(*values):
        result = f(*values)
        return jax.flatten_util.ravel_pytree((result.fun, result.variables))[0]

    f = layer(problem, [gains, radius, M], [x, X, *constraints])
    found, tangent = jax.jit(lambda: jax.jvp(by_layer, values, changes))()
    np.testing.assert_allclose(found, by_clarabel(0), atol=1e-5)
    np.testing.assert_allclose(tangent, (by_clarabel(1e-3) - by_clarabel(-1e-3)) / 2e-3, atol=2e-3)


def test_a_loss_takes_a_layer_with_a_cone():
    x, c = cp.Variable(3), cp.Parameter(3)
    ball = cp.SOC(cp.Constant(2), x)
    f = layer(cp.Problem(cp.Minimize(c @ x), [ball]), [c], [x, ball.dual_variables[1]])
    predicted, true = np.array([2.0, 1, 2]), np.array([0.0, 3, 4])
    np.testing.assert_allclose(f(true).variables[1], true, atol=1e-9)
    assert jaxipm.losses.regret(f, predicted, true) == pytest.approx(10 - 2 * 11 / 3)


def test_a_limit_on_the_variance_holds_for_any_budget():
    x, budget, limit = cp.Variable(3, nonneg=True), cp.Parameter(), cp.Parameter()
    covariance, gains = np.diag([0.01, 0.02, 0.015]) ** 2, np.array([1, 5, 3])
    constraints = [cp.sum(x) == budget, cp.quad_form(x, covariance) <= limit]
    problem = cp.Problem(cp.Maximize(1e-4 * gains @ x), constraints)
    budget.value, limit.value = 1, 0.012**2
    problem.solve(**TIGHT)
    budgets = np.logspace(-4, 8, 13, dtype=np.float32)
    result = layer(problem, [budget, limit], [x])(budgets, (0.012 * budgets) ** 2)
    np.testing.assert_allclose(result.variables[0], budgets[:, None] * x.value, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*approximated")
def test_a_power_at_zero_leaves_the_other_derivatives_right():
    """Most assets are not traded. Their cones are at the tip, and not strictly complementary."""
    trade, gains = cp.Variable(8), cp.Parameter(8)
    costs = 0.01 * cp.sum(cp.power(cp.abs(trade), 1.5)) + 0.002 * cp.norm1(trade)
    f = layer(
        cp.Problem(cp.Maximize(gains @ trade - costs), [cp.sum(trade) == 0]), [gains], [trade]
    )
    draws, change = np.random.default_rng(0).normal(0, 0.004, (2, 500, 8))
    result, tangent = jax.jit(lambda: jax.jvp(f, [draws], [change]))()
    assert result.success.mean() > 0.99

    trades, found = (np.asarray(one.variables[0])[result.success] for one in (result, tangent))
    ease, change = np.sqrt(np.abs(trades)) / 0.0075, change[result.success]
    of_price = (ease * change).sum(axis=1, keepdims=True) / (ease.sum(axis=1, keepdims=True) + 1e-9)
    np.testing.assert_allclose(found, ease * (change - of_price), atol=2e-3)
