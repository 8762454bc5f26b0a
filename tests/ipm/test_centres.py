import jax
import numpy as np
import pytest
import scipy.linalg

import jaxipm
from benchmarks.support.random_lps import draw
from jaxipm._workloads import grid, standard
from tests.problems import pick


def test_weighted_centres_solve_2_6_for_a_batch_of_mu():
    A, b, c = pick(standard(4, 9, batch=1)[:3], 0)
    mu, weights = np.geomspace(1e-6, 1e4, 11), np.linspace(0.2, 3, 9)
    result = jaxipm.solve(A, b, c, mu=mu, weights=weights).raise_for_status()
    np.testing.assert_allclose(result.x * result.s, np.outer(mu, weights), rtol=1e-6)
    np.testing.assert_allclose(result.x @ A.T - b, 0, atol=1e-7 * result.x.max())
    np.testing.assert_allclose(result.y @ A + result.s - c, 0, atol=1e-7 * result.s.max())
    np.testing.assert_allclose(result.fun, result.x @ c)


def test_forced_flows_give_the_centre_of_the_relative_interior():
    """With the demand in the middle of a grid, the arcs beyond it can carry nothing."""
    A, _, c, *_ = grid(5, batch=3)
    b = np.eye(25)[0] - np.eye(25)[12]
    usable = np.array(
        [np.all(np.array(np.divmod(np.flatnonzero(arc), 5)) <= 2) for arc in A.toarray().T]
    )

    def route(c):
        return jaxipm.solve(A, b, c, mu=0.1)

    result = route(c).raise_for_status()
    np.testing.assert_allclose(result.x[:, ~usable], 0, atol=1e-7)
    # The centre of the smaller network, from its dual barrier problem.
    small, x = A.toarray()[:, usable], np.asarray(result.x[0, usable])
    np.testing.assert_allclose(small @ x, b, atol=1e-7)
    null = scipy.linalg.null_space(small)
    np.testing.assert_allclose(null.T @ (c[0, usable] - 0.1 / x), 0, atol=1e-6)
    jacobian = jax.jacfwd(lambda c0: route(c + c0).x[0])(np.zeros(40))
    expected = -null @ np.linalg.solve(null.T * (0.1 / x**2) @ null, null.T)
    np.testing.assert_allclose(jacobian[np.ix_(usable, usable)], expected, atol=1e-5)
    np.testing.assert_allclose(jacobian[~usable], 0, atol=1e-5)


def test_statuses_with_mu_follow_those_without():
    problems = draw(1500, seed=1)
    exact, smooth = jaxipm.linprog(**problems), jaxipm.linprog(**problems, mu=0.1)
    refuted = np.isin(exact.status, (2, 3))
    np.testing.assert_array_equal(smooth.status[refuted], exact.status[refuted])
    assert set(np.unique(smooth.status[exact.success])) == {0, 4}
    assert np.isfinite(smooth.x[exact.success]).all()
    # Between finite bounds the optimal set is bounded, so a centre exists.
    boxed = exact.success & np.isfinite(problems["bounds"]).all(axis=(1, 2))
    assert smooth.success[boxed].all()


@pytest.mark.parametrize(
    ("c", "mu", "status"),
    [([1.0, -1.0], 0.1, 4), ([1.0, 1.0], 0.1, 0), ([1.0, 1.0], -1.0, 5), ([-1.0, 0.0], 0.1, 3)],
)
def test_no_centre_exists_where_the_optimal_set_is_unbounded(c, mu, status):
    assert jaxipm.solve([[1.0, -1.0]], [1.0], c, mu=np.array(mu)).status == status


def test_nor_where_a_free_variable_costs_nothing_and_only_slackens_a_row():
    """That is x₁. Two variables are fixed, and the equalities fix another."""
    A_ub = [[0, 0, 0, 0, 0, 0], [0, -3, -2, 0, 0, 3], [1, 0, 0, -1, 2, -1], [0, 0, 0, 3, 3, 2]]
    A_eq = [[-2, 0, 0, 0, -3, 0], [0, 0, 0, 0, -3, 0]]
    bounds = [(-1, -1), (None, None), (2, None), (1, 1), (None, 3), (-1, 0)]
    result = jaxipm.linprog(
        [0, 0, 3, -3, 0, 0], A_ub, [2, -9, 3, 7], A_eq, [-4, -6], bounds, mu=0.1
    )
    assert result.status == 4


@pytest.mark.parametrize("mu", [100.0, 0.1, 1e-5])
def test_nor_where_opposite_rows_have_multipliers_that_dwarf_the_barrier(mu):
    """Each row is level along the ray e, which costs nothing and leaves every bound behind."""
    rng = np.random.default_rng(0)
    A = rng.integers(-3, 4, (300, 2, 5)).astype(float)
    A[..., -1] -= A.sum(axis=-1)
    b, c = np.matvec(A, rng.uniform(0, 1, (300, 5))), np.vecmat(rng.integers(-3, 4, (300, 2)), A)
    width = 10.0 ** rng.integers(-12, -2, b.shape)
    rows = np.concatenate([A, -A], axis=1), np.concatenate([b + width, -b], axis=1)
    status = jaxipm.linprog(c, *rows, mu=np.array(mu)).status
    # With a card's rounding, one of them runs out of iterations first.
    assert np.isin(status, [4] if jax.default_backend() == "cpu" else [1, 4]).all()


def test_no_problem_jams_on_the_way_to_its_centre():
    workload = standard(8, 16, batch=1000)
    for mu in (100.0, 1.0, 0.1, 1e-3, 1e-5):
        assert workload.solve(mu=mu).raise_for_status().nit.max() < 30
