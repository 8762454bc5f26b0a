"""`warm_start` and `vertex`."""

import cvxpy as cp
import numpy as np
import pytest

import jaxipm.cvxpy
from benchmarks.timings import control
from jaxipm import losses

x, cost = cp.Variable(3, nonneg=True), cp.Parameter(3)
pick = jaxipm.cvxpy.layer(cp.Problem(cp.Minimize(cost @ x), [cp.sum(x) == 1]), [cost], [x])
TIED = np.array([[1.0, 1, 2], [3, 3, 3]])


def test_a_result_is_the_carry_of_a_scan():
    prices = control.forecasts(batteries=2)[:48]
    week = control.by_jaxipm(warm=True)(prices)
    assert control.worst_errors(prices, week).max() < 1e-6


def test_a_start_that_is_optimal_takes_no_steps():
    costs = TIED + np.array([0, 0.5, 1])
    cold = pick(costs, vertex=True)
    warm = pick(costs, warm_start=cold)
    assert cold.nit.all()
    assert not warm.nit.any()
    np.testing.assert_allclose(warm.variables[0], [[1, 0, 0]] * 2, atol=1e-14)


def test_a_vertex_breaks_ties_in_the_layer_and_in_the_losses():
    result = pick(TIED, vertex=True)
    (chosen,) = result.variables
    np.testing.assert_allclose(np.sort(chosen), [[0, 0, 1]] * 2, atol=1e-14)
    np.testing.assert_allclose(result.fun, [1, 3], atol=1e-14)
    costs = np.array([[0.0, 1, 2]] * 2)
    regret = losses.regret(pick, TIED, costs, vertex=True)
    np.testing.assert_allclose(regret, (costs * chosen).sum(-1), atol=1e-14)


def test_a_loss_hands_on_the_start_and_keeps_vertex_from_smoothed_solves(monkeypatch):
    earlier, seen = pick(TIED, vertex=True), []

    def linprog(**arguments):
        seen.append((arguments["mu"], arguments["vertex"], arguments["warm_start"]))
        return earlier._solution

    monkeypatch.setattr("jaxipm._layer.linprog", linprog)
    losses.regret(pick, TIED, TIED, mu=0.1, vertex=True, warm_start=earlier)
    losses.regret(jaxipm.Layer(mu=0.1, vertex=True, warm_start=earlier._solution), TIED, TIED)
    assert seen == 2 * [(0.1, False, earlier._solution), (None, True, earlier._solution)]


def test_a_start_from_elsewhere_is_refused():
    earlier = pick(TIED, vertex=True)
    with pytest.raises(TypeError, match="earlier result of this layer, not tuple"):
        pick(TIED, warm_start=earlier.variables)
    other = jaxipm.cvxpy.layer(cp.Problem(cp.Minimize(cost @ x), [x >= 1]), [cost], [x])
    with pytest.raises(ValueError, match="found with mu if this call has mu"):
        other(TIED, mu=0.1, warm_start=earlier)
