"""The oracles reject what is wrong, and give no verdict that they lack."""

from types import SimpleNamespace

import highspy
import numpy as np
import pytest

from benchmarks.support.oracle import dense, highs
from tests.oracle import assert_proven

# The second variable improves the objective without end, if the first can meet its row.
UNBOUNDED = {"c": [0, -1], "A_ub": [[1, 0]], "b_ub": [1]}
INFEASIBLE = UNBOUNDED | {"b_ub": [-1]}


def test_a_ray_proves_nothing_of_an_infeasible_problem():
    result = SimpleNamespace(status=3, fun=-np.inf, certificate=SimpleNamespace(x=[0, 1]))
    assert_proven(UNBOUNDED, result)
    with pytest.raises(AssertionError, match="infeasible"):
        assert_proven(INFEASIBLE, result)


def test_a_problem_that_highs_refuses_has_no_verdict():
    with pytest.raises(ValueError, match="refuses"):
        highs(c=[1], A_ub=[[1e18]], b_ub=[1])


@pytest.mark.parametrize(
    "statuses",
    [
        ("kTimeLimit", "kOptimal"),
        ("kSolveError", "kSolveError"),
        ("kUnboundedOrInfeasible", "kUnknown", "kUnknown"),
        ("kInfeasible", "kOptimal"),
    ],
)
def test_a_failure_of_highs_is_no_verdict(statuses, monkeypatch):
    answers = (getattr(highspy.HighsModelStatus, status) for status in statuses)
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: next(answers))
    with pytest.raises(RuntimeError, match=statuses[0]):
        highs(**UNBOUNDED)


def test_a_qp_that_no_peer_solves_has_no_value():
    from benchmarks.validation.random_qps import _value

    with pytest.raises(RuntimeError, match="PIQP"):
        _value(np.eye(2), dense(**INFEASIBLE))
