"""Derivatives of QPs, against finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxipm
from jaxipm._workloads import quadratic, standard


@pytest.mark.parametrize("mu", [None, 0.05])
def test_all_data_to_second_order_with_a_singular_P(mu):
    rng = np.random.default_rng(2)
    A, G, x = rng.normal(size=(2, 6)), rng.normal(size=(3, 6)), rng.uniform(0.1, 0.9, 6)
    data = 2 * rng.normal(size=(6, 3)), rng.normal(size=6), G, G @ x + 0.1, A, A @ x, np.ones(6)

    @jax.jit
    def outputs(R, c, G, h, A, b, upper):
        result = jaxipm.linprog(c, G, h, A, b, (0, upper), P=R @ R.T, mu=mu, tol=1e-12)
        blocks = result.eqlin, result.ineqlin, result.lower, result.upper
        return jnp.hstack([result.x, result.fun, *(block.marginals for block in blocks)])

    check_grads(outputs, data, order=1, eps=1e-6, atol=1e-5, rtol=1e-5)
    gradient = jax.jit(jax.grad(lambda R, c: (outputs(R, c, *data[2:]) ** 2).sum(), (0, 1)))
    check_grads(gradient, data[:2], order=1, modes=["fwd"], eps=1e-6, atol=1e-4, rtol=1e-4)


def test_every_gradient_of_a_batch_is_that_of_the_true_active_set():
    w = quadratic(12, 36, batch=512)
    found = jax.grad(lambda c: w._replace(c=c).solve().x.sum())(w.c)
    result = w.solve()
    assert w.kkt_errors(result).max() < 1e-9
    for A, P, free, gradient in zip(w.A, w.P, np.asarray(result.x > result.s), found, strict=True):
        K = np.block([[P[free][:, free], A[:, free].T], [A[:, free], np.zeros((12, 12))]])
        expected = np.zeros(36)
        expected[free] = -np.linalg.solve(K, np.r_[np.ones(free.sum()), np.zeros(12)])[:-12]
        np.testing.assert_allclose(gradient, expected, atol=1e-6)


def test_weakly_active_constraints_are_inactive_and_flat_directions_hold_still():
    coupled = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]])
    P, c = (
        np.array([4 * np.eye(3), np.zeros((3, 3)), coupled]),
        np.array([[1.0, 1, 3], [1, 1, 1], [1, 1, 1]]),
    )
    jacobian = jax.jacfwd(lambda shift: jaxipm.solve(np.ones((1, 3)), [1.0], c + shift, P=P).x)
    curved = np.array([1, 1, -2])
    expected = [(1 / 3 - np.eye(3)) / 4, np.zeros((3, 3)), -np.outer(curved, curved) / 8]
    np.testing.assert_allclose(jacobian(np.zeros(3)), expected, atol=1e-6)


def test_a_ridge_has_a_derivative_and_a_bad_problem_has_none():
    def first(rho):
        return jaxipm.solve(np.ones((1, 2)), [1.0], [1.0, 2.0], P=rho).x[0]

    # x₀ = 1/2 + 1/(2ρ).
    found = jax.vmap(jax.grad(first))(jnp.array([2.0, 4.0, -1.0, jnp.nan]))
    np.testing.assert_allclose(found, [-1 / 8, -1 / 32, 0, 0], atol=1e-9)


def test_the_prices_of_a_power_grid_respond_to_load_as_finite_differences_say(shared):
    """RTS-96 from PGLib-OPF. The optimum is HiGHS's."""
    model = jaxipm.read(shared / "applications" / "opf73-quadratic.mps.gz")
    buses = np.char.startswith(model.row_names, "bus")
    change = buses * np.random.default_rng(0).normal(size=len(buses))

    def solve(b):
        bounds = np.column_stack([model.lower, model.upper])
        result = jaxipm.linprog(model.c, A_eq=model.A, b_eq=b, bounds=bounds, P=model.P)
        return result.eqlin.marginals[buses], result.fun + model.offset

    b = model.row_upper
    _, found, value = jax.jvp(solve, (b,), (change,), has_aux=True)
    expected = (solve(b + 1e-4 * change)[0] - solve(b - 1e-4 * change)[0]) / 2e-4
    np.testing.assert_allclose(value, 150869.0616, rtol=1e-9)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_a_negligible_ridge_has_the_derivatives_of_none():
    A, b, c, *_ = standard(3, 8, batch=1)
    gradient = jax.vmap(jax.grad(lambda rho, c: jaxipm.solve(A, b, c, P=rho).x.sum(), 1), (0, None))
    np.testing.assert_allclose(gradient(jnp.array([0, 1e-40, 1e-13]), c), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("dtype", "rates"), [("f4", [2, 2.5, 3, 3.5, 4]), ("f8", [2, 3.5, 4, 5, 6])]
)
def test_rows_that_are_nearly_dependent_give_the_right_derivative_or_nan(dtype, rates):
    """min ½‖x‖² with x₀ ≥ start and xₜ₊₁ ≥ rate · xₜ, so that x₁₁ = rate¹¹ · start."""
    eye, rates = np.eye(12, dtype=dtype), np.array(rates, dtype)
    A = rates[:, None, None] * np.eye(12, k=-1, dtype=dtype) - eye

    def last(starts):
        b = -starts[:, None] * eye[0]
        result = jaxipm.linprog(0 * eye[0], A, b, bounds=(None, None), P=eye)
        return result.x[:, -1].sum(), result.success

    slopes, solved = jax.grad(last, has_aux=True)(np.ones(5, dtype))
    right = np.isclose(slopes, rates**11, rtol=1e-3)
    assert right[:2].all()
    assert solved[2:].any()
    assert (right | np.isnan(slopes))[solved].all()
