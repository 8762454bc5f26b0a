import jax
import numpy as np
import pytest

import jaxipm
from jaxipm import directions
from jaxipm._workloads import standard
from tests.problems import pick


@pytest.fixture(scope="module")
def data():
    """Optimal, infeasible, unbounded, invalid, and both infeasible and with an improving ray."""
    A = np.array([[1.0, 1, 0], [1, -2, 0]])
    b = np.array([[2.0, 0.5], [-1, 0], [2, 0.5], [np.nan, 0], [-1, 0]])
    return A, b, np.array([[1.0, 2, 1], [1, 2, 1], [1, 2, -1], [1, 2, 1], [1, 2, -1]])


def test_each_status_has_its_values_and_certificate(data):
    A, b, c = data
    result = jax.device_get(jaxipm.solve(A, b, c))
    assert result.status.tolist() == [0, 2, 3, 5, 2]
    np.testing.assert_allclose(result.fun, [2.5, np.inf, -np.inf, np.nan, np.inf], rtol=1e-7)
    np.testing.assert_allclose(A.T @ result.y[0] + result.s[0], c[0], atol=1e-7)
    assert np.isnan(np.hstack([result.x, result.y, result.s])[1:]).all()
    y, ray = result.certificate
    assert np.all(y[[1, 4]] @ A <= 1e-12)
    assert np.all((y * b)[[1, 4]].sum(axis=1) > 0)
    np.testing.assert_allclose(ray[2], [0, 0, 1], atol=1e-9)
    assert not y[[0, 2, 3]].any()
    assert not ray[[0, 1, 3, 4]].any()


def test_messages_and_raising(data):
    result = jaxipm.solve(*data)
    assert result.message == "5 problems: 1 optimal, 2 infeasible, 1 unbounded, 1 invalid input."
    assert result.message in repr(result)
    assert pick(result, 0).raise_for_status().message.startswith("Optimal")
    with pytest.raises(jaxipm.SolveError, match=r"first unsolved is at \[1\]. Infeasible"):
        result.raise_for_status()


@pytest.mark.parametrize("maxiter", [0, 1])
def test_the_iteration_limit_returns_the_best_iterate(data, maxiter):
    result = pick(jaxipm.solve(*data, maxiter=maxiter), 0)
    assert (result.status, result.nit) == (1, maxiter)
    assert np.all(result.x >= 0)
    assert result.fun == pytest.approx(data[2][0] @ result.x)
    assert max(result.residuals) > 1e-8


def test_a_tolerance_out_of_reach_is_not_called_met():
    result = jaxipm.solve(*standard(5, 9, batch=20)[:3], tol=1e-30)
    assert not result.success.any()
    assert standard(5, 9, batch=20).kkt_errors(result).max() < 1e-9


def test_the_history_follows_the_iterates_which_follow_the_direction():
    workload = standard(5, 9, batch=3)

    def run(direction):
        method = jaxipm.PredictorCorrector(direction)
        return jax.jit(lambda *data: jaxipm.solve(*data, method=method, history=True))(
            *workload[:3]
        )

    results = [run(directions.power(2)), run(directions.darvay())]
    for result in results:
        assert result.success.all()
        history = result.history
        np.testing.assert_array_equal(np.isfinite(history.mu).sum(axis=1), result.nit)
        last = pick(history, (np.arange(3), result.nit - 1))
        np.testing.assert_allclose(last.x, result.x, atol=1e-7)
        assert np.all(last.gap < 1e-8)
        assert np.all((history.step[:, 0] > 0) & (history.step[:, 0] <= 1))
    assert np.abs(results[0].history.x[:, 1] - results[1].history.x[:, 1]).max() > 1e-3


@pytest.mark.parametrize("traced", [False, True])
def test_an_array_may_be_refilled_as_soon_as_the_call_returns(data, traced):
    """XLA reads an aligned one in place, and only once the other arguments are ready."""
    A, b, costs = data
    room = np.empty(costs.size + 8)
    c = room[-room.ctypes.data % 64 // 8 :][: costs.size].reshape(costs.shape)
    late = jax.jit(lambda M: b + 0 * (M @ M @ M).sum())

    def value(b):
        return jaxipm.solve(A, b, c).fun

    for _ in range(3):  # The first calls compile, and are too slow to show it.
        c[:], given = costs, late(np.ones((500, 500)))
        found = jax.jvp(value, [given], [b])[0] if traced else value(given)
        c[:] = 0
        assert found[0] == pytest.approx(2.5)
