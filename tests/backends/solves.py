"""A whole solve as generated code, on problems of each status."""

import jax
import numpy as np

from tests.backends.native import run_as_kernel, shapes_of_one
from tests.internals import LIMITS, solve_task
from tests.oracle import assert_proven
from tests.problems import general, pick, stacked


def guarded_solve(problem, layout, task=None, **options):
    task, batch = task or solve_task(), (problem, jax.tree.map(np.atleast_1d, LIMITS))
    results = task.result_shapes(*shapes_of_one(batch))
    return run_as_kernel(task, batch, layout, results, **options)[0]


def with_each_status():
    problems = [general(kind, seed) for kind in ("bounded", "free") for seed in range(3)]
    infeasible, unbounded, invalid = (general("bounded", seed) for seed in range(3))
    infeasible["b_eq"] += 100
    unbounded["bounds"][:] = -np.inf, np.inf
    unbounded["c"] *= -1
    invalid["c"][0] = np.nan
    return stacked([*problems, infeasible, unbounded, invalid])


def assert_solved(problems, result):
    assert result.status.tolist() == [0] * 6 + [2, 3, 5]
    for index in range(8):
        assert_proven(pick(problems, index), pick(result, index))
