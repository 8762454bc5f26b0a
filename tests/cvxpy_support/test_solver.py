import cvxpy as cp
import jax
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as shipped

import jaxipm
from jaxipm.cvxpy import Solver

pytestmark = pytest.mark.usefixtures("_one_kernel")


@pytest.mark.parametrize("name", [*"0123456", "bound_attr"])
def test_the_lps_that_ship_with_cvxpy(name):
    solved = getattr(shipped.StandardTestLPs, f"test_lp_{name}")(Solver(), places=6)
    statuses = {"3": cp.UNBOUNDED, "4": cp.INFEASIBLE, "6": cp.UNBOUNDED}
    assert solved.prob.status == statuses.get(name, cp.OPTIMAL)


@pytest.mark.parametrize("name", ["0", "parameter_update"])
def test_the_qps_that_ship_with_cvxpy(name):
    getattr(shipped.StandardTestQPs, f"test_qp_{name}")(Solver(), places=6)


def test_it_solves_in_float64_and_leaves_the_default_alone():
    problem = shipped.lp_1().prob
    with jax.enable_x64(False):
        problem.solve(solver=Solver())
        assert not jax.config.jax_enable_x64
    stats = problem.solver_stats
    assert stats.extra_stats.x.dtype == np.float64
    assert problem.value == pytest.approx(-9, abs=1e-7)
    assert (stats.solver_name, stats.num_iters) == ("JAXIPM", stats.extra_stats.nit)
    assert stats.solve_time > 0


def test_options_of_the_call_prevail():
    problem = shipped.lp_1().prob
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Solver(maxiter=1))
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    assert np.isfinite(problem.value)
    problem.solve(solver=Solver(maxiter=1), maxiter=50)
    assert problem.status == cp.OPTIMAL
    problem.solve(solver=Solver(maxiter=1), tol=0.99)
    assert problem.status == cp.OPTIMAL


def test_wrong_options_are_refused():
    with pytest.raises(TypeError, match="max_iters"):
        shipped.lp_1().prob.solve(solver=Solver(), max_iters=3)
    with pytest.raises(TypeError, match="method must be"):
        shipped.lp_1().prob.solve(solver=Solver(method=jaxipm.FullStep))


def test_the_duals_of_an_infeasible_problem_prove_it():
    problem = shipped.lp_4().prob
    problem.solve(solver=Solver())
    at_most_zero, at_least_one = (constraint.dual_value for constraint in problem.constraints)
    np.testing.assert_allclose(at_most_zero, at_least_one, atol=1e-7)
    assert at_least_one.min() >= 0
    assert at_least_one.sum() > 0.5


def test_a_failure_is_a_solver_error():
    x = cp.Variable(5)
    with pytest.raises(cp.SolverError, match="JAXIPM"):
        cp.Problem(cp.Minimize(cp.sum(x)), [x <= -np.inf]).solve(solver=Solver())


@pytest.mark.parametrize(
    ("objective", "reason"),
    [
        (cp.exp(cp.Variable()), "JAXIPM .* atom exp .* cp.CLARABEL"),
        (cp.Variable(integer=True), "JAXIPM is not MIP-capable"),
    ],
)
def test_other_cones_and_integers_are_refused(objective, reason):
    with pytest.raises(cp.SolverError, match=reason):
        cp.Problem(cp.Minimize(objective)).solve(solver=Solver())


def test_an_equal_solver_reuses_the_canonicalisation():
    problem = shipped.lp_1().prob
    solvers = Solver(), Solver(), Solver(tol=1e-3)
    first, second, third = (problem.get_problem_data(solver)[1] for solver in solvers)
    assert first is second
    assert second is not third
