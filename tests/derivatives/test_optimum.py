import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from benchmarks.support.oracle import highs
from jaxipm._workloads import grid, standard
from tests.problems import central_difference, general, pick


def test_value_gradients_match_central_differences_of_highs():
    rng = np.random.default_rng(0)
    for kind in ("bounded", "free"):
        for seed in range(5):
            problem = general(kind, seed)
            gradient = jax.grad(lambda problem: jaxipm.linprog(**problem).fun)(problem)
            for name, data in problem.items():
                change = rng.normal(size=data.shape)

                def value(data, name=name, problem=problem):
                    return highs(**problem | {name: data})[1]

                expected = central_difference(value, data, change, step=1e-6)
                assert np.sum(gradient[name] * change) == pytest.approx(expected, 1e-6, 1e-6), name


@pytest.mark.parametrize(
    ("differentiate", "backend"),
    [(jax.jacfwd, "fused"), (jax.jacrev, "fused"), (jax.jacrev, "xla")],
    indirect=["backend"],
)
def test_dx_db_is_the_inverse_of_the_basis(differentiate, backend):
    def solution(shift, A, b, c):
        result = jaxipm.solve(A, b + shift, c)
        return result.x, result.x > result.s

    jacobians = jax.jit(differentiate(solution, has_aux=True))
    for seed in range(4):
        A, b, c, *_ = standard(6, 14, batch=50, seed=seed)
        found = jax.device_get(jacobians(np.zeros(6), A, b, c))
        for A_k, jacobian, basic in zip(A, *found, strict=True):
            expected = np.zeros((14, 6))
            expected[basic] = np.linalg.inv(A_k[:, basic])
            np.testing.assert_allclose(jacobian, expected, atol=1e-6 * np.abs(expected).max())


def test_solution_and_duals_in_all_data():
    def outputs(problem):
        result = jaxipm.linprog(**problem, tol=1e-12)
        return result.x, result.slack, result.ineqlin, result.eqlin, result.lower.marginals

    rng = np.random.default_rng(0)
    for kind in ("bounded", "free"):
        for seed in range(5):
            problem = general(kind, seed)
            change = jax.tree.map(lambda data: rng.normal(size=data.shape), problem)
            tangent = jax.jvp(outputs, (problem,), (change,))[1]
            expected = central_difference(outputs, problem, change, step=1e-6)
            chex.assert_trees_all_close(tangent, expected, rtol=1e-4, atol=1e-4)


def test_the_hessian_of_the_value_couples_b_and_c():
    A, b, c = np.array([[2.0, 1.0]]), np.array([4.0]), np.array([1.0, 3.0])
    hessian = jax.hessian(lambda b, c: jaxipm.solve(A, b, c).fun, (0, 1))(b, c)
    # The value is c₀ b / 2.
    expected = (np.zeros((1, 1)), np.array([[0.5, 0]])), (np.array([[0.5], [0]]), np.zeros((2, 2)))
    chex.assert_trees_all_close(hessian, expected, atol=1e-7)


def test_a_degenerate_network_scales_with_its_flow():
    """A path is a degenerate vertex with a redundant row, yet this derivative exists."""
    A, b, c, *_ = grid(5, batch=8)
    c[0] = 1  # Every path ties.
    result, tangent = jax.jvp(lambda t: jaxipm.solve(A, t * b, c), (1.0,), (1.0,))
    np.testing.assert_allclose(tangent.x[1:], result.x[1:], atol=1e-6)
    np.testing.assert_allclose(tangent.fun, result.fun, rtol=1e-6)
    np.testing.assert_allclose(A @ tangent.x[0], b, atol=1e-6)
    assert np.isfinite(tangent.y).all()


def test_the_smallest_problem():
    one = np.ones(1)
    for A in ([[2.0]], jaxipm.SparseMatrix([2.0], [0], [0], (1, 1))):
        _, tangent = jax.jvp(
            lambda b, A=A: jaxipm.linprog([-1.0], A, b, bounds=(0, 1)), (one,), (one,)
        )
        assert tangent.x == pytest.approx(0.5)


@pytest.mark.parametrize("mu", [None, 0.1])
def test_bad_problems_leave_the_rest_of_the_batch_alone(mu):
    A, b, c = (
        np.array([[1.0, 1, 1, 0], [1, -1, 0, 0]]),
        np.tile([2.0, 0.5], (6, 1)),
        np.ones((6, 4)),
    )
    c[:, :3] = np.random.default_rng(0).uniform(0, 2, (6, 3))
    good = [0, 2, 4]
    clean = b[np.repeat(good, 2)], c[np.repeat(good, 2)]
    b[1, 0], c[3, 3], c[5, 0] = -1, -1, np.nan

    def loss(A, shift, b, c, masked=True):
        result = jaxipm.solve(A, b + shift[:2], c + shift, mu=mu)
        keep = result.success | (not masked)
        x, fun = jnp.where(keep[:, None], result.x, 0), jnp.where(keep, result.fun, 0)
        return (x**2).sum() + fun.sum(), result

    differentiate = jax.grad(loss, (0, 1), has_aux=True)
    gradient, result = differentiate(A, np.zeros(4), b, c)
    twice, alone = differentiate(A, np.zeros(4), *clean)
    assert result.status.tolist() == [0, 2, 0, 3, 0, 5]
    chex.assert_trees_all_close(
        pick(result, np.array(good)), pick(alone, slice(0, 6, 2)), atol=1e-12
    )
    chex.assert_trees_all_close(gradient, jax.tree.map(lambda g: g / 2, twice), atol=1e-12)
    # Unmasked, the cotangents of the bad problems are NaN, and the solver still drops them.
    chex.assert_trees_all_close(differentiate(A, np.zeros(4), b, c, False)[0], gradient, atol=1e-12)

    def curvature(b, c):
        """In reverse mode twice, as PyTorch takes it."""
        return jax.grad(lambda A: (differentiate(A, np.zeros(4), b, c)[0][0] ** 2).sum())(A)

    np.testing.assert_allclose(curvature(b, c), curvature(*clean) / 4, atol=1e-9)


@pytest.mark.usefixtures("_on_cpu")  # A card keeps working memory for thousands of problems.
def test_the_gradient_of_a_shared_matrix_needs_no_copy_for_each_problem():
    batch, m, n = 4096, 40, 120
    shapes = [jax.ShapeDtypeStruct(shape, float) for shape in ((m, n), (batch, m), (batch, n))]
    one = jax.vmap(lambda A, b, c: jaxipm.solve(A, b, c, mu=0.1).x, (None, 0, 0))
    gradient = jax.jit(jax.grad(lambda *data: (one(*data) ** 2).sum()))
    memory = gradient.lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 8 * batch * m * n / 2
