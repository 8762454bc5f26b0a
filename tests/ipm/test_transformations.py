"""A sample of the planted problems, whose units, loose bounds and repeated rows change nothing."""

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.planted import FAMILIES, draw
from benchmarks.transformations import score

IN_FLOAT32 = "tall_lp", "wide_qp"


@pytest.mark.parametrize(
    ("family", "dtype"),
    [*((family, "float64") for family in FAMILIES), *((f, "float32") for f in IN_FLOAT32)],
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
