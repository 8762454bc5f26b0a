"""Layers from end to end, with derivatives."""

from functools import partial

import cvxpy as cp
import jax
import numpy as np
import pytest
import scipy.optimize

import jaxipm.cvxpy
from benchmarks.timings.battery import CAPACITY, battery, errors, highs_profits, price_curves
from jaxipm import Status
from tests.cvxpy_support.reference import central_difference, highs

DAYS = 50


@pytest.fixture(scope="module")
def trade():
    """The battery's result, and the gradient of its total profit."""
    f = jaxipm.cvxpy.layer(*battery())

    def total(prices, capacity):
        result = f(prices, capacity)
        return result.fun.sum(), result

    return jax.jit(jax.grad(total, argnums=(0, 1), has_aux=True))


def test_battery_trading_matches_highs(trade):
    curves = price_curves(DAYS)
    _, result = trade(curves, CAPACITY)
    best = highs_profits(curves, CAPACITY)
    assert result.success.all()
    np.testing.assert_allclose(result.fun, best, rtol=1e-6)
    assert errors(curves, result.variables, best).max() < 1e-6


def test_battery_gradients_match_finite_differences(trade):
    curves = price_curves(DAYS)
    (by_prices, by_capacity), _ = trade(curves, CAPACITY)
    direction = np.random.default_rng(1).normal(size=curves.shape)
    slopes = central_difference(highs_profits, (curves, CAPACITY), (direction, 0), 1e-5)
    np.testing.assert_allclose((by_prices * direction).sum(-1), slopes, atol=1e-4)
    slopes = central_difference(lambda size: trade(curves, size)[1].fun, [CAPACITY], [1], 1e-2)
    np.testing.assert_allclose(by_capacity, slopes.sum(), rtol=1e-5)


def allocation():
    """A matrix variable, with parameters in the objective, offset, matrix and rival bounds."""
    x = cp.Variable((2, 3), nonneg=True)
    parameters = C, A, b, top, shared = [cp.Parameter(s) for s in ((2, 3), (2, 2), (), (), ())]
    objective = cp.Maximize(cp.sum(cp.multiply(C, x)) - cp.norm1(x[0] - 0.1) + 3 * shared + 1)
    constraints = [A @ cp.sum(x, axis=1) <= b, x <= top, 2 * x <= shared]
    return cp.Problem(objective, constraints), parameters, [x]


# Four allocations: `top` holds the first and `shared` the second. The others have no solution.
VALUES = (
    np.array([[5.0, 2.3, 0.4], [1.1, 3.0, 2.2]]),
    np.array([[1.0, 0.7], [0.3, 1.2]]),
    np.array([2.0, 2.0, -1.0, 2.0]),
    np.array([0.6, 0.9, 0.6, np.nan]),
    np.array(1.6),
)
AXES = (None, None, 0, 0, None)


def expected(index, values):
    own = [v if axis is None else v[index] for v, axis in zip(values, AXES, strict=True)]
    return highs(*allocation(), own)


def loss(fun, variables):
    """The square sends NaN cotangents back through the unsolved problems."""
    return fun.sum() + (np.arange(6).reshape(2, 3) * variables[0] ** 2).sum()


@pytest.fixture(scope="module")
def allocated():
    """The gradient of the loss, and the result."""
    f = jax.vmap(jaxipm.cvxpy.layer(*allocation()), AXES)

    def unmasked(values):
        result = f(*values)
        return loss(result.fun, result.variables), result

    return jax.jit(jax.grad(unmasked, has_aux=True))(VALUES)


def test_each_problem_has_its_own_answer_and_status(allocated):
    _, result = allocated
    assert result.status.tolist() == [0, 0, Status.INFEASIBLE, Status.INVALID_INPUT]
    assert result.fun[2] == -np.inf
    for index in (0, 1):
        fun, (x,) = expected(index, VALUES)
        np.testing.assert_allclose(result.fun[index], fun, atol=1e-6)
        np.testing.assert_allclose(result.variables[0][index], x, atol=1e-6)


@pytest.mark.parametrize("position", range(len(VALUES)))
def test_the_gradient_is_that_of_the_solved_problems(allocated, position):
    gradient, _ = allocated
    directions = [0] * len(VALUES)
    directions[position] = np.random.default_rng(0).normal(size=VALUES[position].shape)

    def solved(*values):
        return loss(*expected(0, values)) + loss(*expected(1, values))

    slope = central_difference(solved, VALUES, directions, 1e-5)
    np.testing.assert_allclose(np.vdot(gradient[position], directions[position]), slope, atol=1e-5)


def test_with_mu_each_of_several_bounds_has_its_barrier():
    x, top = cp.Variable(nonneg=True), cp.Parameter()
    f = jaxipm.cvxpy.layer(cp.Problem(cp.Maximize(x), [x <= 1, 2 * x <= top]), [top], [x])

    @np.vectorize
    def centre(top, mu):
        def slope(x):
            return 1 + mu * (1 / x - 1 / (1 - x) - 2 / (top - 2 * x))

        return scipy.optimize.brentq(slope, 1e-9, min(1, top / 2) - 1e-9, xtol=1e-15)

    values = np.array([1.0, 2.0, 3.0]), np.array([[0.1], [0.5]])
    directions = np.ones(3), np.full((2, 1), 0.3)
    pushed = partial(jax.jvp, lambda top, mu: f(top, mu=mu).variables[0])
    found, slope = jax.jit(pushed)(values, directions)
    np.testing.assert_allclose(found, centre(*values), atol=1e-6)
    np.testing.assert_allclose(
        slope, central_difference(centre, values, directions, 1e-5), atol=1e-6
    )
