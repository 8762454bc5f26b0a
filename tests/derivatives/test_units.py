"""Derivatives where a number is small or large, but neither zero nor infinite."""

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm._kkt.active_set import ActiveSystem

FREE = None, None


def inverse_kkt(P, A):
    """The block of it that gives −dx/dc."""
    K = np.block([[P, A.T], [A, np.zeros((len(A), len(A)))]])
    return np.linalg.inv(K)[: len(P), : len(P)]


def test_a_weak_ridge_decides_x_and_its_derivative():
    J, target = np.array([[2.0, -1, 1, 0, 3], [1, 1, -2, 1, 0]]), np.array([0.5, 0.4])

    @jax.jit
    def fit(ridge):
        def x(target):
            return jaxipm.linprog(-J.T @ target, bounds=(-1, 1), P=J.T @ J + ridge * np.eye(5)).x

        return x(target), jax.jacfwd(x)(target)

    for ridge in (1e-4, 1e-6, 1e-8):
        gain, (x, jacobian) = np.linalg.solve(J @ J.T + ridge * np.eye(2), J).T, fit(ridge)
        np.testing.assert_allclose(x, gain @ target, atol=1e-6)
        np.testing.assert_allclose(jacobian, gain, atol=1e-6)


def test_features_in_raw_units():
    P = np.array([[4e10, 1e5], [1e5, 2]])
    layer = jaxipm.Layer(A_ub=[[1, 1]], b_ub=[10], P=P, bounds=FREE)
    gradient = jax.jit(jax.grad(lambda c: layer(c)[1]))(-P @ [1e-5, 1])
    np.testing.assert_allclose(gradient, -np.linalg.inv(P)[1], rtol=1e-8)


def test_an_active_row_inside_a_loose_box_in_float32():
    normal, point = np.float32([[1, 2, 1]]), np.float32([2.9, -1, -0.8])
    layer = jaxipm.Layer(A_ub=normal, b_ub=np.float32([0]), P=1.0, bounds=(-1e9, 1e9))
    jacobian = jax.jit(jax.jacobian(layer))(-point)
    np.testing.assert_allclose(jacobian, -inverse_kkt(np.eye(3), normal), atol=1e-5)


@pytest.mark.parametrize("others", ["f4", "f8"])
def test_rounding_a_singular_P_to_float32_adds_no_curvature(others):
    rng = np.random.default_rng(1)
    J, targets = rng.normal(size=(64, 3, 7)), rng.normal(size=(64, 3)) / 10

    def fit(target, J, P):
        return jaxipm.linprog(-J.T @ target, bounds=(-1, 1), P=P).x

    data = targets.astype(others), J.astype(others), np.float32(J.mT @ J)
    found = np.asarray(jax.jit(jax.vmap(jax.jacfwd(fit)))(*data))
    np.testing.assert_allclose(J @ found, np.broadcast_to(np.eye(3), (64, 3, 3)), atol=1e-3)
    assert np.all(abs(found).max(axis=(1, 2)) < 10 * abs(np.linalg.pinv(J)).max(axis=(1, 2)))


def test_a_unit_for_each_variable_in_float32_on_xla():
    rng = np.random.default_rng(1)
    root, A, c = rng.normal(size=(8, 8)), rng.normal(size=(3, 8)), rng.normal(size=8)
    P, per_unit = np.eye(8) + root @ root.T / 8, 10 ** -rng.uniform(-4, 4, (100, 8))
    A_eq, b_eq = np.float32(A * per_unit[:, None]), np.ones(3, "f4")
    scaled_P = np.float32(P * per_unit[:, None] * per_unit[..., None])

    def total(c):
        x = jaxipm.linprog(c, A_eq=A_eq, b_eq=b_eq, P=scaled_P, bounds=FREE, backend="xla").x
        return (x * per_unit).sum()

    with jax.enable_x64(False):
        gradients = np.asarray(jax.jit(jax.grad(total))(np.float32(c * per_unit)))
    expected = np.tile(-inverse_kkt(P, A).sum(axis=0), (100, 1))
    np.testing.assert_allclose(gradients * per_unit, expected, atol=1e-5)


def test_mu_without_any_inequality_changes_nothing():
    A = np.ones((1, 2))
    layer = jaxipm.Layer(A_eq=A, b_eq=[1], P=np.eye(2), bounds=FREE, mu=0.1)
    jacobian = jax.jit(jax.jacobian(layer))(np.ones(2))
    np.testing.assert_allclose(jacobian, -inverse_kkt(np.eye(2), A), atol=1e-9)


def test_the_vertex_that_is_chosen_among_ties_is_the_one_differentiated():
    A = np.array([[1.0, 1, 1, 1], [8, 3, 1, 3]])

    def vertex(b):
        return (jaxipm.linprog(np.ones(4), A_eq=A, b_eq=b, bounds=(0, 10), vertex=True).x,) * 2

    jacobian, x = jax.device_get(jax.jit(jax.jacfwd(vertex, has_aux=True))(np.array([18, 62.5])))
    basic = abs(x - 5) < 5 - 1e-9
    np.testing.assert_allclose(jacobian[basic], np.linalg.inv(A[:, basic]), atol=1e-9)
    np.testing.assert_allclose(jacobian[~basic], 0, atol=1e-9)


def test_a_system_that_is_not_solved_gives_nan_and_harms_no_other(monkeypatch):
    solve = ActiveSystem._solve

    def fails_for_a_negative_side(self, *arguments):
        solution = solve(self, *arguments)
        return solution._replace(residual=solution.residual + (self.problem.b[0] < 0))

    monkeypatch.setattr(ActiveSystem, "_solve", fails_for_a_negative_side)

    def first(b):
        result = jaxipm.solve([[1, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0]], b, np.ones(11))
        return result.x[:, 0].sum(), result.status

    gradient, status = jax.jit(jax.grad(first, has_aux=True))(np.array([[2.0], [-2]]))
    assert status.tolist() == [0, 0]
    np.testing.assert_allclose(gradient, [[1], [np.nan]])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_penalty_hides_no_curvature_as_the_solution_nears_zero(dtype):
    """min ½ (x₀² + 3 x₁²) + 10⁴ x₂ with x₀ + x₁ + x₂ = b. So dx/db = (¾, ¼, 0)."""
    P, c = np.diag([1, 3, 0]).astype(dtype), np.array([0, 0, 1e4], dtype)
    bounds, row = [(None, None), (None, None), (0, None)], np.ones((1, 3), dtype)
    b = 10 ** -np.arange(0, 20, 2, dtype)[:, None]

    def x(b):
        return jaxipm.linprog(c, A_eq=row, b_eq=b, bounds=bounds, P=P).x

    _, found = jax.jvp(x, (b,), (np.ones_like(b),))
    np.testing.assert_allclose(found, np.tile([0.75, 0.25, 0], (len(b), 1)), atol=1e-5)


@pytest.mark.parametrize(("dtype", "headroom"), [("f4", 1e-2), ("f8", 1e-6)])
def test_the_dearest_plant_alone_follows_a_demand_just_below_capacity(dtype, headroom):
    rng = np.random.default_rng(3)
    capacities, c = (rng.uniform(1, high, (2000, 8)).astype(dtype) for high in (10, 50))
    demand = capacities.sum(axis=1, keepdims=True) * (1 - headroom)

    def x(demand):
        row = np.ones((1, 8), dtype)
        return jaxipm.linprog(c, A_eq=row, b_eq=demand, bounds=(0, capacities)).x

    _, found = jax.jvp(x, (demand,), (np.ones_like(demand),))
    second, dearest = np.sort(c)[:, -2:].T
    untied = second < (1 - 1e-4) * dearest
    np.testing.assert_allclose(found[untied], np.eye(8)[c.argmax(axis=1)][untied], atol=1e-4)
