"""Cones ‖w‖² ≤ p q whose sides differ by many orders of magnitude, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import jaxipm
from jaxipm._api.inputs import Rows, read_problem
from jaxipm._problem.balance import misses_a_row, ratios_at_point
from jaxipm._problem.boosts import are_rotated
from tests.cones.problems import least_eigenvalues

PRICES = np.array([1.0, 4, 9])
SHARES = np.sqrt(PRICES) / 6
BUDGETS = 10.0 ** np.arange(-4, 8)


def reciprocals(dtype=np.float64, sparse=False):
    """min Σ price·t with t x ≥ 1 and Σ x ≤ budget, but for that. One cone ends with its p − q."""
    t, x = np.split(np.eye(6), 2)
    blocks = np.stack([t + x, t - x, 0 * x], axis=1)
    constants = np.tile([0, 0, 2], (3, 1))
    blocks[1], constants[1] = blocks[1, [0, 2, 1]], [0, 2, 0]
    A_soc = -blocks.reshape(9, 6).astype(dtype)
    return {
        "c": (PRICES @ t).astype(dtype),
        "A_ub": x.sum(axis=0, keepdims=True).astype(dtype),
        "A_soc": scipy.sparse.csr_array(A_soc) if sparse else A_soc,
        "b_soc": constants.ravel().astype(dtype),
        "soc_sizes": (3, 3, 3),
    }


@pytest.mark.parametrize(("dtype", "sparse"), [(np.float64, True), (np.float32, False)])
def test_solutions_multipliers_and_derivatives_in_any_units(dtype, sparse):
    given, budgets = reciprocals(dtype, sparse), BUDGETS[:, None].astype(dtype)

    def solve(budgets):
        return jaxipm.linprog(**given, b_ub=budgets)

    result, change = jax.jit(lambda b: jax.jvp(solve, [b], [b]))(budgets)
    x, close = SHARES * budgets, {"rtol": 1e-3 if dtype == np.float32 else 1e-6}
    assert result.success.all()
    np.testing.assert_allclose(result.x, np.hstack([1 / x, x]), **close)
    np.testing.assert_allclose(change.x, np.hstack([-1 / x, x]), **close)
    # With t x ≥ (w/2)², the value is Σ price·(w/2)²/x.
    of_w = [2, 4, 8]
    np.testing.assert_allclose(result.soc.marginals[:, of_w], PRICES / x, **close)
    np.testing.assert_allclose(change.soc.marginals[:, of_w], -PRICES / x, **close)
    np.testing.assert_allclose(result.soc.residual[:, ::3], x + 1 / x, **close)


def test_the_steps_of_all_rounds_count_and_a_warm_start_needs_only_one():
    given = reciprocals() | {"b_ub": np.array([[1], [1e6], [-1e6], [np.nan]]), "history": True}
    result = jaxipm.linprog(**given)
    assert result.status.tolist() == [0, 0, 2, 5]
    assert (np.isfinite(result.history.mu).sum(axis=-1) == result.nit).all()
    np.testing.assert_allclose(result.history.x[1, result.nit[1] - 1], result.x[1], rtol=1e-9)

    proof = jax.tree.map(lambda part: part[2], result.certificate)
    combination = proof.ineqlin @ given["A_ub"] + proof.soc @ given["A_soc"] + proof.lower
    np.testing.assert_allclose(combination, 0, atol=1e-9)
    assert proof.ineqlin @ given["b_ub"][2] + proof.soc @ given["b_soc"] > 1
    assert (least_eigenvalues(-proof.soc, given["soc_sizes"]) > -1e-12).all()

    warm = jaxipm.linprog(**given | {"b_ub": 1.01 * given["b_ub"]}, warm_start=result)
    np.testing.assert_allclose(warm.x[:2, 3:], 1.01 * result.x[:2, 3:], rtol=1e-7)
    assert (warm.nit[:2] <= 5).all()


def test_an_answer_in_poor_units_never_stands_for_lack_of_steps():
    given = reciprocals() | {"b_ub": BUDGETS[:, None]}
    for maxiter in range(0, 60, 3):
        result = jaxipm.linprog(**given, maxiter=maxiter)
        solved = np.asarray(result.success)
        assert (result.nit <= maxiter).all()
        assert (result.status[~solved] == jaxipm.Status.ITERATION_LIMIT).all()
        np.testing.assert_allclose(result.fun[solved], 36 / BUDGETS[solved], rtol=1e-6)


def test_a_far_optimum_is_no_ray():
    """max w − price·q with w² ≤ q, which is 1/(4 price). A negative price makes it unbounded."""
    prices = jnp.array([1, 1e-2, 1e-4, 1e-6, 1e-7, -1], jnp.float32)
    A_soc, b_soc = np.float32([[0, -1], [0, 1], [-2, 0]]), np.float32([1, 1, 0])
    c = jnp.stack([-jnp.ones_like(prices), prices], axis=-1)
    result = jax.vmap(lambda c: jaxipm.linprog(c, A_soc=A_soc, b_soc=b_soc))(c)
    assert result.status.tolist() == [0, 0, 0, 0, 0, 3]
    np.testing.assert_allclose(result.fun[:-1], -1 / (4 * prices[:-1]), rtol=1e-4)


def test_a_side_that_vanishes_leaves_the_other_its_sign():
    """min q with w² ≤ p q, for a constant p."""
    b_soc = np.outer([0, 1e-30, 1e-20, 1e-12, 1e-6, 1], [1, 1, 0])
    result = jaxipm.linprog([1, 0], A_soc=[[-1, 0], [1, 0], [0, -2]], b_soc=b_soc, bounds=(-10, 10))
    assert result.success[np.array([0, -2, -1])].all()
    np.testing.assert_allclose(result.fun[result.success], 0, atol=1e-5)


def test_a_cone_without_w_leaves_a_vanishing_side_alone():
    """min c·x over a box, with x₀ ≥ 0 stated as 0² ≤ x₀ · 1."""
    c = np.random.default_rng(0).uniform([0.1, -1], [1, 1], (20, 2))
    A_soc, b_soc = [[-1, 0], [1, 0], [0, 0]], np.tile([1, 1, 0], (20, 1))
    result = jaxipm.linprog(c, A_soc=np.tile(A_soc, (20, 1, 1)), b_soc=b_soc, bounds=(-10, 10))
    assert result.success.all()
    assert result.nit.max() < 20
    np.testing.assert_allclose(result.x, -10 * np.sign(c) * [0, 1], atol=1e-7)


def test_a_bound_that_touches_a_cone_leaves_the_other_side_free():
    """min ½(p/a − 1)² + t p/a + ½(q/b)² + q/b, with p, q ≥ 0 stated twice. So p/a = 1 − t."""
    scales = 10.0 ** np.arange(-2, 2.1, 0.5)
    units = np.stack(np.meshgrid(scales, scales), axis=-1).reshape(-1, 2)

    def solve(t):
        c, P = jnp.array([t - 1, 1]) / units, np.eye(2) / units[:, None] ** 2
        return jaxipm.linprog(c, P=P, A_soc=[[-1, -1], [-1, 1]], b_soc=[0, 0]).x / units

    x, change = jax.jit(lambda t: jax.jvp(solve, [t], [1.0]))(0.0)
    np.testing.assert_allclose(x - np.array([1, 0]), 0, atol=1e-7)
    np.testing.assert_allclose(change + np.array([1, 0]), 0, atol=1e-6)


def rotated(*cones):
    """The keywords for w² ≤ p q. Each of p, q and w is a row, whose last entry is a constant."""
    rows = np.vstack([[p + q, p - q, 2 * w] for p, q, w in cones])
    A_soc = scipy.sparse.csr_array(-rows[:, :-1])
    return {"A_soc": A_soc, "b_soc": rows[:, -1], "soc_sizes": (3,) * len(cones)}


def test_a_power_near_its_kink_keeps_its_curvature():
    """max m·d − k Σ|d|^1.5 for trades d that keep the sum of the holdings h + d.

    Then dᵢ = ±((mᵢ − λ)/1.5k)², and λ is nearly m₁.
    """
    *variables, one = np.eye(16)
    d, size, root, t, held = np.split(np.array(variables), 5)
    cones = rotated(*zip(t, root, size, strict=True), *zip(size, [one] * 3, root, strict=True))
    rows = {"A_ub": [d - size, -d - size], "A_eq": [held - d, held.sum(axis=0)]}
    rows = {name: np.vstack(parts)[:, :-1] for name, parts in rows.items()}
    grid = np.meshgrid(BUDGETS[4:11], [0, 1e-6, 3e-5, 1e-3])
    wealth, lead = (part.reshape(-1, 1) for part in grid)
    k, b_eq = 0.05 / np.sqrt(wealth), wealth * [1, 2, 4, 7]

    def trades(lead):
        c = k * t.sum(axis=0) - (np.array([0.03, 0.05, 0.07]) + lead * np.eye(3)[1]) @ d
        given = {"b_ub": np.zeros(6), "b_eq": b_eq, "bounds": (None, None)}
        return jaxipm.linprog(c[:, :-1], **rows, **cones, **given).x[:, 1:2] / wealth

    _, found = jax.jit(lambda lead: jax.jvp(trades, [lead], [jnp.ones_like(lead)]))(lead)
    # λ is m₁ − e, where e solves e² = 4 · 0.02 · (lead − e).
    e = np.sqrt(0.04**2 + 0.08 * lead) - 0.04
    expected, known = 2 * e / 0.075**2 * 0.04 / (e + 0.04), np.isfinite(found)
    np.testing.assert_allclose(found[known], expected[known], atol=2e-3)
    assert known.mean() > 0.9  # As the manual says, a few may be NaN.


def test_a_tip_with_a_lopsided_multiplier_holds_its_variable():
    """min Σ a·t + 10 z₁ + ½‖Q x‖² with x² ≤ t z, z ≤ 1 and x₀ + x₁ = demand. So x₁ stays 0."""
    x, z, t = np.split(np.eye(7, dtype=np.float32)[:6], 3)
    cones, rng = rotated(*zip(t, z, x, strict=True)), np.random.default_rng(0)
    demand = 10 ** rng.uniform(3, 5, (200, 1))
    c = (rng.uniform(0.5, 1, (200, 2)) / demand**2) @ t + 10 * z[1]
    Q = rng.uniform(-0.3, 0.3, (200, 2, 2)) @ x[:, :6] / demand[..., None]
    data = {"c": c[:, :6], "P": Q.mT @ Q, "A_eq": x.sum(axis=0)[None, :6]}
    data = jax.tree.map(np.float32, data)
    bounds = [(None, None)] * 2 + [(0, 1)] * 2 + [(None, None)] * 2

    def solve(demand):
        return jaxipm.linprog(**data, **cones, b_eq=demand, bounds=bounds).x[:, :2]

    _, found = jax.jit(lambda b: jax.jvp(solve, [b], [jnp.ones_like(b)]))(np.float32(demand))
    np.testing.assert_allclose(found - np.array([1, 0]), 0, atol=1e-3)


def posed(A_soc, b_soc, sizes, bounds=(None, None)):
    none = Rows(None, None, "A", "b")
    cones = Rows(A_soc, b_soc, "A_soc", "b_soc", sizes=sizes)
    problem = read_problem(np.zeros(len(A_soc[0])), none, none, cones, bounds, *[None] * 4)
    return jax.tree.map(jnp.asarray, problem)


@pytest.mark.parametrize(
    ("x", "tau", "misses"),
    [
        ([1e20, 1, 0.5], 1, False),
        ([1e20, 1, 3], 1, True),
        ([np.inf, 1, 0.5], 1, True),
        ([1, 0, 0], 0, False),
        ([1, 0, 0.1], 0, True),
        ([0, 0, 0], 0, False),
    ],
)
def test_a_variable_that_has_run_off_excuses_no_other_cone(x, tau, misses):
    """|x₁| ≤ x₀ and |x₂| ≤ 1."""
    problem = posed([[-1, 0, 0], [0, -1, 0], [0, 0, 0], [0, 0, -1]], [0, 0, 1, 0], (2, 2))
    assert misses_a_row(problem, jnp.array(x, float), tau, 1e-8) == misses


def test_the_noise_of_a_zero_solution_asks_for_no_boost():
    """x₁² ≤ x₀ · 1, with a force on x₀."""
    problem = posed([[-1, 0], [-1, 0], [0, -2]], [1, -1, 0], (3,))
    ratios = ratios_at_point(problem, jnp.array([3e-17, -1e-17]), jnp.array([1.0, 1, 0]), 1e-8)
    assert 1e-2 < ratios[0] < 1e2


def test_a_side_that_its_bounds_keep_small_asks_for_a_boost():
    """x₁² ≤ x₀ · 1, with x₀ ≤ 10⁻⁶ and next to no force."""
    problem = posed([[-1, 0], [-1, 0], [0, -2]], [1, -1, 0], (3,), [(0, 1e-6), (-1, 1)])
    ratios = ratios_at_point(problem, jnp.array([1e-6, 1e-3]), jnp.array([1.0, 1, 0]), 1e-8)
    assert ratios[0] > 1e5


@pytest.mark.parametrize(("q", "found"), [([1, 2], False), ([200, 2e9], True), ([1e9, 2], False)])
def test_sides_that_share_their_variables_are_rotated_if_one_dwarfs_the_other(q, found):
    p = np.ones(2)
    assert are_rotated(posed([p + q, p - q], [1, 0], (2,))).tolist() == [found]
