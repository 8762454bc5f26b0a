"""Whole solves on the emulator. `python -m tests.cuda.emulator` runs many more."""

import numpy as np
import pytest

import jaxipm
from jaxipm._workloads import standard
from tests.cuda.emulated import emulator_for_tests
from tests.cuda.emulator.comparison import compare, random_problems
from tests.ipm import test_hard_cases as hard_cases


def test_the_hard_cases(emulator):
    hard_cases.test_all_in_one_batch()


@pytest.mark.parametrize(
    ("family", "dtype", "count"),
    [("sparse LPs with mu", "float32", 8), ("tiny QPs", "float64", 40)],
)
def test_statuses_values_and_gradients_are_those_of_the_cpu_kernel(family, dtype, count):
    found = compare(emulator_for_tests(), random_problems(family, count, seed=0), dtype)
    assert found.agrees, found
    assert np.count_nonzero(found.statuses) > 1


def test_a_tiny_problem_with_a_long_history_gets_a_warp(emulator):
    workload = standard(2, 3, batch=2)
    method = jaxipm.FullStep(jaxipm.directions.half_power(2.2))
    result = workload.solve(method=method, history=True).raise_for_status()
    assert workload.kkt_errors(result).max() < 1e-7
    np.testing.assert_array_equal(np.isfinite(result.history.mu).sum(axis=1), result.nit)
    assert emulator.stand_in.launches[-1].blocks == 2
