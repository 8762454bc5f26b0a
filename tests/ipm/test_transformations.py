"""A sample of the planted problems, whose units, loose bounds and repeated rows change nothing."""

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
    "a wrong guess leaves huge multipliers on a repeated row": ("wide_qp", "float64", 5, 959),
    "the path stalls before weak curvature shows": ("tall_qp", "float64", 3, 193),
    "one stiff variable outweighs the others": ("sparse_qp", "float64", 3, 226),
    "stalled steps misread two slack constraints": ("wide_lp", "float32", 5, 2414),
    "rounding makes a contradiction feasible far away": ("wide_diagonal", "float32", 4, 1487),
}


@pytest.mark.parametrize("case", RARE)
def test_rare_draws(case):
    family, dtype, batch, index = RARE[case]
    problems = draw(family, max(index + 1, 200), dtype, seed=(2026, batch))[-200:]
    scores = score(problems, "fused", dtype)
    assert not np.flatnonzero(scores.wrong(dtype) | scores.undecided).tolist()


@pytest.mark.parametrize("backend", ["fused", "xla"])
def test_a_small_cost_decides_a_flat_direction_beside_stiff_curvature(backend):
    """min ½ 10⁷ (x₀ + x₁ − 3)² + cost · x₀, with x ≥ 0."""
    P, costs = np.full((2, 2), 1e7), np.geomspace(0.01, 10, 16)
    result = jaxipm.linprog(np.c_[costs, 0 * costs] - 3e7, P=P, backend=backend)
    assert result.success.all()
    np.testing.assert_allclose(result.x, np.tile([0, 3], (16, 1)), atol=1e-6)


def test_the_score_notices_a_wrong_answer():
    problems = draw("box_qp", 200, "float64", seed=7)
    problems[3].gradients = lambda w: (np.zeros_like(w), np.ones_like(problems[3].d))
    problems[5].feasible = False
    assert np.flatnonzero(score(problems, "fused", "float64").wrong("float64")).tolist() == [3, 5]
