"""Opposite inequalities, which become one row with two limits."""

from functools import partial

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm.cvxpy
from tests.cvxpy_support.reference import central_difference, normal

inf = np.inf
x, low, high = cp.Variable(3, bounds=[-2, 2]), cp.Parameter(2), cp.Parameter(2)
A, B, cost = cp.Parameter((2, 3)), cp.Parameter((2, 3)), cp.Parameter(3)
C = normal(2, 3)


def handed_on(calls, constraints):
    problem = cp.Problem(cp.Minimize(cp.sum(x)), constraints)
    parameters = problem.parameters()
    jaxipm.cvxpy.layer(problem, parameters, [x])(*(np.ones(p.shape) for p in parameters))
    return calls[0]


@pytest.mark.parametrize("left", [C @ x, A @ x, (2 * A + C) @ x + low], ids=["C", "A", "mixed"])
def test_opposite_rows_are_merged(calls, left):
    call = handed_on(calls, [cp.sum(x) <= 5, left <= high + 3, left >= -4])
    shift = 1 if any(parameter is low for parameter in left.parameters()) else 0
    assert call.A_ub.shape == (3, 3)
    np.testing.assert_array_equal(call.b_ub, [5, 4 - shift, 4 - shift])
    np.testing.assert_array_equal(call.b_lb, [-inf, -4 - shift, -4 - shift])


@pytest.mark.parametrize("other", [B @ x, (A + C) @ x, -A @ x, A @ x[::-1], A @ x + x[0]])
def test_rows_that_are_not_opposite_for_all_values_stay_apart(calls, other):
    call = handed_on(calls, [A @ x <= 1, other >= -1])
    assert (call.A_ub.shape, call.b_lb) == ((4, 3), None)


@pytest.mark.parametrize("mu", [None, 0.05])
def test_both_duals_meet_the_kkt_conditions_and_have_their_gradients(mu):
    y = cp.Variable(3)
    constraints = [A @ y <= high, cp.sum(y) <= 1, A @ y >= low]
    problem = cp.Problem(cp.Minimize(cost @ y + cp.sum_squares(y) / 2), constraints)
    layer = jaxipm.cvxpy.layer(problem, [cost, low, high, A], [y, *constraints])
    costs, lows, highs = 3 * normal(12, 3), np.full((12, 2), -0.5), np.full((12, 2), 0.25)
    lows[0, 0], highs[1, 0], lows[2], highs[2] = -inf, inf, -inf, inf
    highs[3, 0], lows[4, 1], lows[-1, 1] = 1e15, 0.25, 1  # Far, equal and crossed limits.

    @jax.jit
    @partial(jax.value_and_grad, has_aux=True)
    def loss(values):
        result = layer(*values[:4], mu=None if mu is None else values[4])
        return jnp.nansum(jnp.column_stack(result.variables) * normal(12, 8)), result

    values = costs, lows, highs, C, mu or 0.0
    (_, result), gradients = loss(values)
    assert result.status.tolist() == [0] * 11 + [2]
    point, upper, total, lower = (np.asarray(part[:-1]) for part in result.variables)
    forces = costs[:-1] + point + (upper - lower) @ C + total[:, None]
    np.testing.assert_allclose(forces, 0, atol=1e-7)
    for z, s in ((upper, highs[:-1] - point @ C.T), (lower, point @ C.T - lows[:-1])):
        barred = (s < inf) & (lows < highs)[:-1]
        assert z.min() >= 0
        assert not z[s == inf].any()
        np.testing.assert_allclose(z[barred] * s[barred], mu or 0, atol=1e-7)

    shift = normal(12, 2)
    directions = normal(12, 3), shift, np.where(lows == highs, shift, -shift), C[::-1], 0.1
    slope = sum(np.vdot(*pair) for pair in zip(gradients, directions, strict=True))
    expected = central_difference(lambda *values: loss(values)[0][0], values, directions, 1e-4)
    np.testing.assert_allclose(slope, expected, rtol=1e-4)


@pytest.mark.usefixtures("_one_kernel")
def test_the_solver_gives_the_dual_to_the_limit_that_binds():
    y = cp.Variable(2)
    constraints = [y[0] + y[1] >= 1, y[0] - y[1] <= 2, y[0] + y[1] <= 3, y[0] - y[1] >= 2]
    problem = cp.Problem(cp.Minimize(y[0] - 5 * y[1]), constraints)
    problem.solve(solver=jaxipm.cvxpy.Solver())
    assert problem.solver_stats.extra_stats.slack.shape == (2,)
    np.testing.assert_allclose([c.dual_value for c in constraints], [0, 0, 2, 3], atol=1e-7)


@pytest.mark.usefixtures("_one_kernel")
@pytest.mark.parametrize(("most", "cap"), [(3, 0), (0, 9)])
def test_the_solver_proves_infeasibility_also_if_the_limits_cross(most, cap):
    y = cp.Variable(2)
    constraints = [cp.sum(y) >= 1, cp.sum(y) <= most, y[0] <= cap, y[1] <= cap]
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(solver=jaxipm.cvxpy.Solver())
    assert problem.status == cp.INFEASIBLE
    duals = np.array([constraint.dual_value for constraint in constraints])
    np.testing.assert_allclose(duals[0], duals[1] + duals[2:], atol=1e-7)
    assert duals.min() >= 0
    assert duals @ [1, -most, -cap, -cap] > 0.1
