"""The KKT system of an active set, against NumPy's pseudo-inverse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._kkt.active_set import ActiveSystem, Parts
from tests.internals import prepared_of, scaled_of, standard_problem

BATCH, M, N = 40, 4, 9


@jax.jit
@jax.vmap
def solve(A, moves, f, g):
    """With unit springs on the variables, u is the projection of f on A u = g."""
    given = standard_problem(A, np.ones(M), np.ones(N))
    problem = scaled_of(prepared_of(given))._replace(A=given.A)
    masks, diagonals = Parts(moves, jnp.ones(M, bool)), Parts(jnp.ones(N), jnp.zeros(M))
    system = ActiveSystem(problem, masks, diagonals, Parts(jnp.ones(N), jnp.ones(M)))

    def use(solve):
        solution = solve(f, g, most_unmet=(100, 100))
        return solution, solution.residual

    blank = jax.eval_shape(lambda: system._solve(system._factor(diagonals), diagonals, f, g))
    return system.solved(use, jax.tree.map(jnp.zeros_like, blank))


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    moves = rng.random((BATCH, N)).argsort(axis=1) < 6
    return rng.normal(size=(BATCH, M, N)), moves, *(rng.normal(size=(BATCH, k)) for k in (N, M))


def projection(A, moves, f, g):
    A, f = A * moves[:, None], f * moves
    return f + np.matvec(np.linalg.pinv(A, rtol=1e-12), g - np.matvec(A, f))


@pytest.mark.parametrize("independence", [1, 1e-3])
def test_rows_that_are_nearly_dependent_are_all_met(data, independence):
    A = data[0]
    A[:, 0] = A[:, 1] + independence * A[:, 0]
    solution, solved = solve(*data)
    assert solved.all()
    assert (solution.unmet == 0).all()
    np.testing.assert_allclose(solution.u, projection(*data), atol=1e-5 / independence)


@pytest.mark.parametrize("independence", [1e-4, 1e-5])
def test_where_refinement_is_too_slow_it_says_so(data, independence):
    A = data[0]
    A[:, 0] = A[:, 1] + independence * A[:, 0]
    solution, solved = solve(*data)
    assert solved.mean() > 0.25
    expected = projection(*data)[solved]
    np.testing.assert_allclose(solution.u[solved], expected, atol=1e-5 / independence)


def test_dependent_rows_that_disagree_give_least_squares_and_say_so(data):
    A, _, _, g = data
    A[:, 0] = A[:, 1]
    solution, solved = solve(*data)
    assert solved.all()
    np.testing.assert_allclose(solution.u, projection(*data), atol=1e-5)
    np.testing.assert_allclose(100 * solution.unmet, abs(g[:, 0] - g[:, 1]) / 2**0.5, rtol=1e-4)


def test_sides_that_are_not_finite_give_nan_for_their_own_problem(data):
    data[3][0, 0] = np.inf
    solution, _ = solve(*data)
    assert np.isnan(solution.u).any(axis=1).tolist() == [True] + [False] * (BATCH - 1)
