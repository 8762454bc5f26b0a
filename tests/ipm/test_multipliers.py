"""Multipliers that are not unique stay of the size of the costs."""

import jax
import numpy as np

import jaxipm

COUNT = 32


def test_the_prices_of_nearly_empty_periods_do_not_drift():
    """Demand fades away, so the last period's row is forcing, and then each one before it."""
    rng, n = np.random.default_rng(0), 16
    A = np.hstack([np.eye(n), (np.eye(n, k=-1) - np.eye(n))[:, :-1]])
    peak, width = rng.uniform(2, 8, (COUNT, 1)), rng.uniform(0.4, 1.5, (COUNT, 1))
    demand, c = np.exp(-(((np.arange(n) - peak) / width) ** 2)), rng.uniform(0.1, 1, (COUNT, 2 * n))
    result = jaxipm.solve(A, demand, c[:, :-1])
    assert result.success.all()

    # One more unit is made in its own period, or else carried over from the one before.
    prices = c[:, :n].copy()
    for t in range(1, n):
        prices[:, t] = np.minimum(prices[:, t], prices[:, t - 1] + c[:, n + t - 1])
    np.testing.assert_allclose(result.fun, np.vecdot(prices, demand), rtol=1e-7)
    # Before the peak, an empty period's price may lie anywhere in a bounded interval.
    late = np.arange(n) >= peak
    np.testing.assert_allclose(result.y[late], prices[late], atol=1e-3)


def test_the_prices_of_nearly_empty_bins_differ_by_at_most_the_largest_cost():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, n := 12)
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    centres, widths = rng.uniform(0.2, 0.8, (2, COUNT, 1)), rng.uniform(0.05, 0.15, (2, COUNT, 1))
    mass = np.exp(-(((grid - centres) / widths) ** 2))
    b = np.hstack(mass / mass.sum(axis=-1, keepdims=True))
    result = jaxipm.solve(A, b, ((grid[:, None] - grid) ** 2).ravel())
    assert result.success.all()
    assert np.ptp(np.reshape(result.y, (-1, n)), axis=1).max() <= 1.001


def test_rows_that_the_bounds_imply_get_no_multiplier_and_no_derivative():
    """Each row touches the box at a corner, from above and from below, to within rounding."""
    rng, n = np.random.default_rng(0), 5
    upper = rng.uniform(0.1, 1, (COUNT, n))
    A = rng.choice([-1, 1], (COUNT, 4, n)) * rng.uniform(0.3, 3, (COUNT, 4, n))
    A *= rng.random(A.shape).argsort(axis=-1) < np.c_[[1, 1, 2, 3]]
    b_lb, b_ub = (np.vecdot(side(A, 0), upper[:, None]) for side in (np.minimum, np.maximum))
    c = rng.choice([-1, 1], (COUNT, n)) * rng.uniform(2, 3, (COUNT, n))
    data = c, A, b_lb, b_ub, np.stack([0 * upper, upper], axis=-1)
    c, A, b_lb, b_ub, bounds = map(np.float32, data)

    def total(A):
        result = jaxipm.linprog(c, A, b_ub, b_lb=b_lb, bounds=bounds, P=1.0)
        return result.x.sum(), result

    gradient, result = jax.grad(total, has_aux=True)(A)
    assert result.success.all()
    np.testing.assert_allclose(result.ineqlin.marginals, 0, atol=1e-6)
    forces = c + np.where(c < 0, upper, 0)
    bounds = np.add(result.lower.marginals, result.upper.marginals)
    np.testing.assert_allclose(bounds, forces, rtol=1e-5)
    np.testing.assert_allclose(gradient, 0, atol=1e-6)
