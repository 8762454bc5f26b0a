"""A sample of the planted problems, whose units, loose bounds and repeated rows change nothing."""

import numpy as np
import pytest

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


def test_the_score_notices_a_wrong_answer():
    problems = draw("box_qp", 200, "float64", seed=7)
    problems[3].gradients = lambda w: (np.zeros_like(w), np.ones_like(problems[3].d))
    problems[5].feasible = False
    assert np.flatnonzero(score(problems, "fused", "float64").wrong("float64")).tolist() == [3, 5]
