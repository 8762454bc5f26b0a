import numpy as np
import pytest
import scipy.sparse

import jaxipm
from benchmarks.support.random_cones import FAMILIES
from benchmarks.timings import cblib
from benchmarks.validation import random_cones
from benchmarks.validation.random_cones import arguments
from jaxipm import directions
from tests.cones.problems import SIZES, least_eigenvalues, planted, solve


@pytest.mark.parametrize(
    ("family", "dtype"),
    [("integers", "float64"), ("planted", "float32"), ("quadratic", "float64")],
)
def test_random_programs_have_clarabels_verdicts(family, dtype):
    problems = FAMILIES[family](100, 5)
    right = random_cones.verdicts(problems)
    assert set(right.status) == {0, 2, 3}
    scores = random_cones.scored(family, problems, right, 5, "fused", dtype)
    assert not np.flatnonzero(scores[:, 0] == 0).tolist()


def test_each_result_proves_its_status():
    given = arguments(FAMILIES["integers"](100, 5), sparse=False)
    result, sizes, bounds = jaxipm.linprog(**given), given["soc_sizes"], given["bounds"]
    limits = np.nan_to_num(bounds, posinf=0, neginf=0)

    def combined(ineqlin, eqlin, soc, lower, upper):
        """The multipliers' combination of the rows, and of the constants."""
        assert not (least_eigenvalues(-soc, sizes) < -1e-13).any()
        parts = {"ub": ineqlin, "eq": eqlin, "soc": soc}
        rows = sum(np.vecmat(y, given[f"A_{kind}"]) for kind, y in parts.items())
        constants = sum(np.vecdot(y, given[f"b_{kind}"]) for kind, y in parts.items())
        constants += np.vecdot(lower, limits[..., 0]) + np.vecdot(upper, limits[..., 1])
        return rows + lower + upper, constants

    names, optimal = ("ineqlin", "eqlin", "soc", "lower", "upper"), np.asarray(result.success)
    rows, value = combined(*(np.asarray(result[name].marginals) for name in names))
    np.testing.assert_allclose(rows[optimal], given["c"][optimal], atol=1e-6)
    np.testing.assert_allclose(value[optimal], result.fun[optimal], atol=1e-6)
    residual = given["b_soc"] - np.matvec(given["A_soc"], result.x)
    np.testing.assert_allclose(result.soc.residual, residual, atol=1e-9)
    assert least_eigenvalues(residual[optimal], sizes).min() > -1e-7

    rows, value = combined(*(np.asarray(getattr(result.certificate, name)) for name in names))
    np.testing.assert_allclose(rows, 0, atol=1e-8)
    assert ((value > 1e-3) == (result.status == 2)).all()
    ray = np.asarray(result.certificate.x)
    assert least_eigenvalues(-np.matvec(given["A_soc"], ray), sizes).min() > -1e-8
    assert ((np.vecdot(given["c"], ray) < -1e-3) == (result.status == 3)).all()


# In the variables (p, q, w), this is p q ≥ w².
ROTATED = -np.array([[1.0, 1, 0], [1, -1, 0], [0, 0, 2]])
FREE = -np.inf, np.inf
UNDECIDED = jaxipm.Status.ITERATION_LIMIT, jaxipm.Status.NUMERICAL_TROUBLE
# Costs, bounds, and the true status.
ILL_POSED = {
    "an optimum that is not attained": ([1, 0, 0], [FREE, FREE, (1, 1)], 0),
    "multipliers that are not attained": ([0, 0, 1], [(0, 0), FREE, FREE], 0),
    "infeasible without a proof": ([0, 0, 0], [(0, 0), FREE, (1, 1)], 2),
    "the same, with costs": ([0, 1, 0], [(-1, 0), FREE, (1, 2)], 2),
    "unbounded without a ray": ([0, 0, -1], [(1, 1), FREE, FREE], 3),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_problem_without_a_solution_or_a_certificate_is_never_wrong(dtype):
    c, bounds, truths = zip(*ILL_POSED.values(), strict=True)
    c, bounds, A, b = (np.array(data, dtype) for data in (c, bounds, ROTATED, [0, 0, 0]))
    result = jaxipm.linprog(c, bounds=bounds, A_soc=A, b_soc=b)
    for case, truth, status in zip(ILL_POSED, truths, result.status.tolist(), strict=True):
        assert status in (truth, *UNDECIDED), case
    accuracy = 1e-6 if dtype == np.float64 else 1e-3
    np.testing.assert_allclose(result.fun[result.success], 0, atol=accuracy)


def test_points_that_only_come_close_give_no_optimum_and_confirm_no_ray():
    """With p ≤ 0 and w ≥ 1, and q plus a multiple of w in its place. A fourth variable is free."""
    A, bounds = np.c_[ROTATED, np.zeros(3)], [(-1, 0), FREE, (1, 2), FREE]
    A = A + np.linspace(0, 3, 8)[:, None, None, None] * np.outer(A[:, 1], [0, 0, 1, 0])
    costs = [[0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 1, 0]]
    result = jaxipm.linprog(costs, bounds=bounds, A_soc=A, b_soc=np.zeros(3))
    assert np.isin(result.status, (2, *UNDECIDED)).all()


def test_a_square_may_be_far_larger_or_smaller_than_one():
    """min p with p ≥ w², as CVXPY states it."""
    w = np.geomspace(1e-2, 1e3, 5)
    bounds = np.array([[FREE, (1, 1), (one, one)] for one in w])
    result = jaxipm.linprog(
        np.tile([1.0, 0, 0], (5, 1)), bounds=bounds, A_soc=ROTATED, b_soc=np.zeros(3)
    )
    np.testing.assert_allclose(result.raise_for_status().fun, w**2, rtol=1e-6)


@pytest.mark.parametrize("name", ["chainsing_1000_3", "qssp30"])
def test_public_problems(shared, name):
    result = jaxipm.linprog(**cblib.read(shared / "cones" / f"{name}.npz")).raise_for_status()
    assert result.fun == pytest.approx(cblib.VALUES[name], rel=1e-5)


def test_a_dense_cone_of_thousands_of_rows_gives_least_squares():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(2000, 20)), rng.normal(size=2000)
    A_soc = scipy.sparse.block_diag([[[-1]], A]).toarray()
    result = jaxipm.linprog(np.eye(21)[0], A_soc=A_soc, b_soc=np.r_[0, b], bounds=(None, None))
    np.testing.assert_allclose(result.x[1:], np.linalg.lstsq(A, b)[0], atol=1e-10)


def test_another_direction_reaches_the_same_optimum():
    direction = directions.darvay()
    arrays, x, z = planted()
    result = solve(arrays, method=jaxipm.PredictorCorrector(direction), history=True)
    np.testing.assert_allclose(result.raise_for_status().x, x, atol=1e-9)
    np.testing.assert_allclose(result.soc.marginals, -z, atol=1e-9)
    assert all(np.isfinite(column[: result.nit]).all() for column in result.history)


def test_the_papers_method_counts_a_cone_as_one_pair():
    arrays, x, _ = planted()
    result = solve(arrays, method=jaxipm.FullStep(), history=True).raise_for_status()
    pairs = 2 + len(SIZES) + 2 * len(x) + 1
    shrinking = 1 - 0.5 / pairs**0.5
    np.testing.assert_allclose(result.history.mu[:50], shrinking ** np.arange(1, 51), rtol=0.05)
    np.testing.assert_allclose(result.x, x, atol=1e-6)
