"""What a layer returns for each status."""

import cvxpy as cp
import numpy as np
import pytest

import jaxipm.cvxpy
from jaxipm._api.results import Constraint
from tests.cvxpy_support.stand_ins import Answer

# `X` has entries that are zero by its structure, and the constraint becomes a bound.
X, cost = cp.Variable((2, 2), diag=True), cp.Parameter()
floor = X[0, 0] >= 1
PROBLEM = cp.Problem(cp.Maximize(-cost * cp.trace(X)), [floor])
STATUSES = np.arange(6)


@pytest.fixture(autouse=True)
def _every_status(monkeypatch):
    """A solver that hands back finite numbers wherever it may."""

    def linprog(c, **_):
        ones, none = Constraint(np.ones((6, 2)), None), Constraint(np.ones((6, 0)), None)
        fun = np.array([1, 1, np.inf, -np.inf, 1, np.nan])
        return Answer(np.ones((6, 2)), fun, STATUSES, STATUSES, none, none, ones, ones)

    monkeypatch.setattr(jaxipm, "linprog", linprog)


@pytest.mark.parametrize(
    ("fixed", "given", "fill"),
    [({}, {}, np.nan), ({"fill_value": 7}, {}, 7), ({"fill_value": 7}, {"fill_value": 0.0}, 0)],
)
def test_variables_and_duals_are_filled(fixed, given, fill):
    result = jaxipm.cvxpy.layer(PROBLEM, [cost], [X, floor], **fixed)(1.0, **given)
    matrix, dual = result.variables
    np.testing.assert_array_equal(matrix, [np.eye(2), *np.full((5, 2, 2), fill)])
    np.testing.assert_array_equal(dual, [1, *[fill] * 5])
    np.testing.assert_array_equal(result.fun, [-1, np.nan, -np.inf, np.inf, np.nan, np.nan])
