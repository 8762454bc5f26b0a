"""A sample of the planted problems, whose units, loose bounds and repeated rows change nothing."""

import jax
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import jaxipm
from benchmarks.support.planted import FAMILIES, draw
from benchmarks.validation.transformations import score

# Each takes long to compile, and the tests of `xla` and of CUDA have the other two with cones.
IN_FLOAT64 = [family for family in FAMILIES if family not in ("tall_cones", "qp_with_cones")]
IN_FLOAT32 = "tall_lp", "wide_qp"


@pytest.mark.parametrize(
    ("family", "dtype"),
    [*((family, "float64") for family in IN_FLOAT64), *((f, "float32") for f in IN_FLOAT32)],
)
def test_verdict_solution_and_gradients_are_the_planted_ones(family, dtype):
    scores = score(draw(family, 200, dtype, seed=7), "fused", dtype)
    assert not np.flatnonzero(scores.wrong(dtype)).tolist()
    assert not np.flatnonzero(scores.undecided).tolist()


RARE = {
    "a wrong guess leaves huge multipliers": ("wide_qp", "float64", (2026, 5), 959),
    "the path stalls before weak curvature shows": ("tall_qp", "float64", (2026, 3), 193),
    "one stiff variable outweighs the others": ("sparse_qp", "float64", (2026, 3), 226),
    "stalled steps misread two slack constraints": ("wide_lp", "float32", (2026, 5), 2414),
    "rounding makes a contradiction feasible": ("wide_diagonal", "float32", (2026, 4), 1487),
    "a repeated equality's multipliers drift": ("wide_diagonal", "float32", (2028, 4), 2969),
    "their rounding outweighs weak curvature": ("wide_diagonal", "float64", (2028, 0), 862),
    "a box is narrow only beside the check's floor": ("tall_lp", "float32", (2035, 2), 40),
}


@pytest.mark.parametrize("case", RARE)
def test_rare_draws(case):
    family, dtype, seed, index = RARE[case]
    problems = draw(family, max(index + 1, 200), dtype, seed)[-200:]
    scores = score(problems, "fused", dtype)
    assert not np.flatnonzero(scores.wrong(dtype) | scores.undecided).tolist()


@pytest.mark.parametrize("backend", ["fused", "xla"])
def test_a_small_cost_decides_a_flat_direction_beside_stiff_curvature(backend):
    """min ½ 10⁷ (x₀ + x₁ − 3)² + cost · x₀, with x ≥ 0."""
    P, costs = np.full((2, 2), 1e7), np.geomspace(0.01, 10, 16)
    result = jaxipm.linprog(np.c_[costs, 0 * costs] - 3e7, P=P, backend=backend)
    assert result.success.all()
    np.testing.assert_allclose(result.x, np.tile([0, 3], (16, 1)), atol=1e-6)


def test_a_value_of_zero_with_multipliers_that_are_not_unique_is_accepted_in_float32():
    """The least shortfall, where two capacities exactly meet a demand."""
    capacities = np.outer(np.geomspace(1, 2**15, 16), [8, 7]).round()
    A, b = [[-1, -1, -1], [1, 0, 0], [0, 1, 0]], np.c_[-capacities.sum(axis=1), capacities]
    result = jaxipm.linprog(*map(np.float32, ([0, 0, 1], A, b)))
    assert result.success.all()
    np.testing.assert_allclose(result.x[:, :2], capacities, rtol=1e-5)


def test_opposite_inequalities_bind_the_derivative_though_they_need_no_multiplier():
    rng, (count, n) = np.random.default_rng(0), (2000, 6)
    stiff, A = rng.normal(size=(count, n, 2)), rng.normal(size=(count, 6, n))
    P, x, A[:, 1] = np.eye(n) + 1e3 * stiff @ stiff.mT, rng.uniform(1, 3, (count, n, 1)), -A[:, 0]
    b = (A @ x)[..., 0] + [0, 0, 0, 0, 1, 1]
    c = -(P @ x)[..., 0] - A[:, 2] - A[:, 3]
    found = jax.grad(lambda c: jaxipm.linprog(c, A, b, P=P).x[:, 0].sum())(c)
    kkt = np.block([[P, A[:, 1:4].mT], [A[:, 1:4], np.zeros((count, 3, 3))]])
    np.testing.assert_allclose(found, -np.linalg.inv(kkt)[:, 0, :n], atol=1e-6)


def test_the_score_notices_a_wrong_answer():
    problems = draw("box_qp", 200, "float64", seed=7)
    problems[3].gradients = lambda w: (np.zeros_like(w), np.ones_like(problems[3].d))
    problems[5].feasible = False
    assert np.flatnonzero(score(problems, "fused", "float64").wrong("float64")).tolist() == [3, 5]


def test_opposite_rows_do_not_hide_the_costs_of_a_qp_in_float32():
    """The dual of a separable SVM. x is homogeneous in c, so the gradient of its sum is −x."""
    rng, labels = np.random.default_rng(0), np.repeat([1, -1], 3)
    points = labels[:, None] * np.round(5 * rng.normal(size=(200, 6, 2)) + 10 * labels[:, None])
    P, rows = np.float32(100 * points @ points.mT), np.float32([labels, -labels])

    def total(c):
        result = jaxipm.linprog(c, rows, np.zeros(2, np.float32), bounds=(0, 10), P=P)
        return result.x.sum(), result

    gradient, result = jax.grad(total, has_aux=True)(-np.ones((200, 6), np.float32))
    x = np.asarray(result.raise_for_status().x)
    assert x.dtype == np.float32
    # Three points on one margin would leave x without a derivative.
    regular = np.where(x > 0, x < 0.05, result.lower.marginals > 1e-3).all(axis=1)
    assert regular.sum() > 190
    errors = np.abs(gradient + x).max(axis=1) / x.max(axis=1)
    assert errors[regular].max() < 0.05


def test_the_rounding_of_P_excuses_no_force_that_changes_the_value():
    """The dual of an SVM with one large feature. Its P is exact in float32."""
    rng, labels = np.random.default_rng(1), np.resize([1, -1], 30)
    points = rng.normal(size=(200, 30, 4)) + labels[:, None] * rng.uniform(size=(200, 1, 1))
    points = labels[:, None] * np.round(points * [10, 1, 2, 1] + [40, 0, 5, 0])
    data = {"c": -np.ones(30), "A_eq": labels[None], "b_eq": np.zeros(1), "P": points @ points.mT}
    result = jaxipm.linprog(**jax.tree.map(np.float32, data), bounds=(0, 10)).raise_for_status()
    # The primal SVM has the opposite value, and a P without rounding.
    rows = np.concatenate([points, np.tile(np.c_[labels, np.eye(30)], (200, 1, 1))], axis=-1)
    bounds, curved = [(None, None)] * 5 + [(0, None)] * 30, np.arange(35) < 4
    c = np.r_[np.zeros(5), np.full(30, 10)]
    primal = jaxipm.linprog(c, -rows, -np.ones(30), bounds=bounds, P=np.diag(1.0 * curved))
    np.testing.assert_allclose(result.fun, -primal.raise_for_status().fun, rtol=1e-3)


@pytest.mark.parametrize(("dtype", "decades"), [("f4", (3, 10)), ("f8", (8, 16))])
def test_weak_curvature_stops_x_far_beyond_the_constants(dtype, decades):
    rng = np.random.default_rng(0)
    gains = rng.normal(0.05, 0.03, (100, 6)).astype(dtype)
    D = (rng.uniform(1, 9, (100, 6)) * 10 ** -rng.uniform(*decades, (100, 1))).astype(dtype)
    price = ((gains / D).sum(1, keepdims=True) - 1) / (1 / D).sum(1, keepdims=True)
    expected, ones = (gains - price) / D, np.ones((1, 6), dtype)
    P = D[..., None] * np.eye(6, dtype=dtype)
    result = jaxipm.linprog(-gains, A_eq=ones, b_eq=ones[:, 0], bounds=(None, None), P=P)
    errors = np.abs(result.raise_for_status().x - expected)
    assert (errors.max(axis=1) <= 1e-4 * np.abs(expected).max(axis=1)).all()


def test_a_large_circulation_does_not_excuse_supplies_that_do_not_add_up_in_float32():
    rng, nodes = np.random.default_rng(0), np.eye(4, dtype=np.float32)
    A, supplies = (
        nodes[:, [0, 1, 2, 3, 0]] - nodes[:, [1, 2, 3, 0, 2]],
        rng.integers(-5, 6, (200, 4)),
    )
    supplies[:, 3] -= supplies.sum(axis=1)
    excess = 0.01 * (np.arange(200) % 2)
    b, c = np.float32(supplies + excess[:, None] * nodes[0]), rng.integers(1, 10, (200, 5))
    P = np.float32(10 ** -rng.uniform(1, 6, (200, 1, 1)) * np.eye(5))
    absent = np.ones((1, 5), np.float32), np.float32([np.inf])
    result = jaxipm.linprog(np.float32(c), *absent, A, b, bounds=(None, None), P=P)
    np.testing.assert_array_equal(result.status, np.where(excess, 2, 0))
    proof = np.asarray(result.certificate.eqlin)[1::2]
    assert np.abs(proof @ A).max() < 1e-5 < (proof * b[1::2]).sum(axis=1).min()


def test_an_inequality_that_restates_an_equality_does_not_end_the_path_early_in_float32():
    """Planted in integers, far from the origin, with many active rows that depend on each other."""
    rng, count = np.random.default_rng(5), 1500
    G, A, L = (rng.integers(-3, 4, (count, rows, 6)) for rows in (10, 2, 6))
    G[:, 1], G[:, 2], G[:, 5], A[:, 1] = -G[:, 0], G[:, 3] + G[:, 4], -A[:, 0], 3 * A[:, 0]
    G[..., 0], A[..., 0] = -G[..., 1], -A[..., 1]
    x, P = rng.integers(-3, 4, (count, 6, 1)), L @ L.mT + np.eye(6)
    x[:, :2] += 1000
    slacks = rng.integers(0, 3, (count, 10, 1)) * (rng.random((count, 10, 1)) < 0.4)
    z = rng.choice([0, 1, 2, 1000], slacks.shape) * (slacks == 0)
    c, h, b = (np.float32(v[..., 0]) for v in (-P @ x - G.mT @ z, G @ x + slacks, A @ x))
    result = jaxipm.linprog(c, np.float32(G), h, np.float32(A), b, (None, None), P=np.float32(P))
    assert result.success.mean() > 0.998
    assert np.abs(result.x - x[..., 0])[result.success].max() < 1


def test_an_equality_as_two_rounded_inequalities_keeps_its_vertex_and_derivative():
    """Blends of 8 goods, whose two targets are upper limits in one unit and lower in another."""
    rng, count = np.random.default_rng(0), 2000
    A = np.concatenate([rng.uniform(0.01, 0.6, (count, 2, 8)).round(2), np.ones((count, 1, 8))], 1)
    A = A[np.linalg.cond(A[..., :3]) < 100]
    x, dx = np.zeros((2, len(A), 8))
    x[:, :3], dx[:, :3] = rng.uniform(10, 50, (len(A), 3)), rng.normal(size=(len(A), 3))
    c = rng.uniform(1, 5, 3) @ A + (x == 0) * rng.uniform(0.01, 1, x.shape)
    A_ub, A_eq = np.concatenate([A[:, :2], -2.2 * A[:, :2]], axis=1), A[:, 2:]

    def solve(b_ub, b_eq):
        result = jaxipm.linprog(*map(np.float32, (c, A_ub)), b_ub, np.float32(A_eq), b_eq)
        return result.x, result

    sides, changes = ([np.float32(np.vecdot(M, v[:, None])) for M in (A_ub, A_eq)] for v in (x, dx))
    found, change, result = jax.jvp(solve, sides, changes, has_aux=True)
    assert result.success.all()
    np.testing.assert_allclose(found, x, atol=0.05)
    np.testing.assert_allclose(change, dx, atol=1e-3)


def test_a_breakdown_leaves_no_lightly_weighted_value_off_its_optimum():
    """Isotonic regression with least steps. Three are fixed, by an upper limit too."""
    rng, count, n, step, fixed = np.random.default_rng(0), 600, 14, 0.01, [2, 7, 10]
    data = np.linspace(0, 1, n) + rng.normal(0, 0.3, (count, n))
    weights, ramp = 10 ** rng.uniform(-4, 0, (count, n)), step * np.arange(n)
    falls = -np.diff(np.eye(n), axis=0)
    A = np.r_[falls, falls[1:] + falls[:-1], -falls[fixed]]
    result = jaxipm.linprog(
        *map(np.float32, (-weights * data, A, A @ ramp)),
        bounds=(None, None),
        P=np.float32(weights[:, None] * np.eye(n)),
    )
    assert result.success.all()
    group = np.r_[0, np.cumsum(~np.isin(np.arange(n - 1), fixed))]
    for x, y, w in zip(np.asarray(result.x), data, weights, strict=True):
        total = np.bincount(group, w)
        fit = isotonic_regression(np.bincount(group, w * (y - ramp)) / total, weights=total)
        np.testing.assert_allclose(x, fit.x[group] + ramp, atol=1e-4)
