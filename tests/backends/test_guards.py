"""Whole solves between guard zones, and proof that the guards notice."""

from dataclasses import dataclass

import numpy as np
import pytest

import jaxipm
from benchmarks.support.oracle import highs
from jaxipm._backends.fused.cpu import transfer
from jaxipm._backends.fused.routines.base import Routine
from tests.backends.native import (
    BOTH_LAYOUTS,
    GuardError,
    layouts,
    name_of,
    run,
)
from tests.backends.solves import assert_solved, guarded_solve, with_each_status
from tests.internals import LIMITS, dense_matrix, problem_of, solve_task, sparse_matrix
from tests.problems import assert_same_bits, pick


# `test_targets` runs the dense solve with narrower vectors.
@pytest.mark.parametrize(
    ("matrix", "layout"),
    [(dense_matrix, layout) for layout in layouts((8, 32))]
    + [(sparse_matrix, layout) for layout in BOTH_LAYOUTS],
    ids=lambda value: getattr(value, "__name__", None) or name_of(value),
)
def test_a_solve_stays_inside_its_buffers(matrix, layout):
    problems = with_each_status()
    assert_solved(problems, guarded_solve(problem_of(**problems, matrix=matrix), layout))


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
def test_so_does_centring_with_a_history_and_reusing_memory_changes_no_bit(layout):
    problems = with_each_status()
    problem = problem_of(**problems, mu=np.array([1e-5]))
    task = solve_task(jaxipm.PredictorCorrector(), history_length=int(LIMITS.maxiter))
    result = guarded_solve(problem, layout, task)
    assert result.fun[0] == pytest.approx(highs(**pick(problems, 0))[1], abs=1e-3)
    np.testing.assert_array_equal(np.isfinite(result.history.mu).sum(axis=1), result.nit)
    if layout.lanes > 1:
        assert_same_bits(guarded_solve(problem, layout, task, guard=0), result)


@dataclass(frozen=True)
class Copy(Routine):
    """Copies one element, from and to any place."""

    source: int
    target: int

    size = 1

    def emit(self, frame, calls):
        ((_, (x,), result),) = calls
        stride, first = self.layout.stride(), self.layout.load_element(x)
        result.store(first)
        value = self.layout.load_element(x + self.source * stride)
        (result + self.target * stride).store(value)


@pytest.mark.parametrize("layout", BOTH_LAYOUTS, ids=name_of)
def test_the_guards_notice_a_stray_store_or_load(layout):
    x = np.arange(15.0).reshape(5, 3)
    np.testing.assert_array_equal(run(Copy(layout, 2, 0), (x,), layout), x[:, 2:])
    for target in (-1, layout.step):
        with pytest.raises(GuardError, match="the arena changed"):
            run(Copy(layout, 0, target), (x,), layout)
    with pytest.raises(GuardError, match="never written"):
        run(Copy(layout, 3, 0), (x,), layout)


def test_the_guards_notice_a_store_past_an_output(monkeypatch):
    # With a batch that seems longer, the spare lanes write rows of their own.
    read_header = transfer.read_header
    monkeypatch.setattr(transfer, "read_header", lambda *field: read_header(*field) + 1)
    with pytest.raises(GuardError, match="output 0 changed"):
        run(lambda x: x + 1, (np.ones((5, 3)),), BOTH_LAYOUTS[0])
