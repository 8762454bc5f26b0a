"""Files as other programs wrote them. HiGHS solves what is read, so nothing is compiled."""

from pathlib import Path

import pytest

import jaxipm
from benchmarks.support.peers import highs

FOLDER = Path(__file__).parent / "written"
# The optimum that each program finds for the model in its memory.
OPTIMA = {
    "glpk": 1,
    "highs": 21,
    "linopy": 26,
    "ortools": 21,
    "pulp": 21,
    "highs-random": 17.67219644,
    "linopy-random": 10.67219644,
    "pulp-random": 23.78319196,
    "pyomo-random": 17.67219644,
}


def optimum(contents):
    sign = -1 if contents.maximize else 1
    limits = contents.row_lower, contents.row_upper, contents.lower, contents.upper
    P = None if contents.P is None else sign * contents.P
    status, value = (
        highs.Highs().load(highs.model(sign * contents.c, contents.A, *limits), P).answer()
    )
    assert status == 0
    return sign * value + contents.offset


@pytest.mark.parametrize("model", OPTIMA)
def test_the_optimum_is_the_writers_own(model):
    paths = list(FOLDER.glob(f"{model}.*"))
    assert paths
    for path in paths:
        assert optimum(jaxipm.read(path)) == pytest.approx(OPTIMA[model], rel=1e-7), path
