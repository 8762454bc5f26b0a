"""Each kind of constraint's dual value, against the one that CVXPY gives with its own solver.

A version of CVXPY may turn a sign in its internal data, and nothing else would fail.
"""

import cvxpy as cp
import numpy as np
import pytest

import jaxipm.cvxpy

pytestmark = [
    pytest.mark.usefixtures("_one_kernel"),
    pytest.mark.filterwarnings("ignore::cvxpy.utilities.warn.CvxpyDeprecationWarning"),
]

# Each holds `left` at `right`, against an objective that would raise it.
KINDS = {
    "==": lambda left, right: left == right,
    "== turned": lambda left, right: right - left == 0,
    "<=": lambda left, right: left <= right,
    ">=": lambda left, right: -left >= -right,
    "Zero": lambda left, right: cp.Zero(left - right),
    "NonNeg": lambda left, right: cp.NonNeg(right - left),
    "NonPos": lambda left, right: cp.NonPos(left - right),
    "abs": lambda left, right: cp.abs(left) <= right,
}
LIMITS = np.array([1.0, 2.0, 3.0])


def model(kind, sense, quadratic, limits):
    """Two rows, and a constraint on one variable, which becomes a bound."""
    x = cp.Variable(3)
    rows = np.array([[2, 1, 0], [1, 3, 1]]) @ x
    constraints = [KINDS[kind](rows, limits[:2]), KINDS[kind](2 * x[2], limits[2])]
    gain = np.array([10, 15, 12]) @ x - (cp.sum_squares(x) / 2 if quadratic else 0)
    objective = cp.Maximize(gain) if sense == "max" else cp.Minimize(-gain)
    return cp.Problem(objective, constraints)


def duals_by(solver, problem):
    problem.solve(solver=solver)
    return np.hstack([constraint.dual_value for constraint in problem.constraints])


@pytest.mark.parametrize("quadratic", [False, True], ids=["LP", "QP"])
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("kind", KINDS)
def test_layers_and_the_solver_have_the_duals_of_cvxpy(kind, sense, quadratic):
    fixed, limits = model(kind, sense, quadratic, LIMITS), cp.Parameter(3)
    expected, varying = duals_by(cp.CLARABEL, fixed), model(kind, sense, quadratic, limits)
    assert np.abs(expected).min() > 1
    found = [
        duals_by(jaxipm.cvxpy.Solver(), fixed),
        np.hstack(jaxipm.cvxpy.layer(fixed, [], fixed.constraints)().variables),
        np.hstack(jaxipm.cvxpy.layer(varying, [limits], varying.constraints)(LIMITS).variables),
    ]
    np.testing.assert_allclose(found, [expected] * 3, atol=1e-5)
