"""Whole solves on the emulator. `python -m tests.cuda.emulator` runs many more."""

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.support.planted import draw
from benchmarks.validation import pairs
from benchmarks.validation.transformations import score
from jaxipm._workloads import standard
from tests.cuda.emulated import emulator_for_tests
from tests.cuda.emulator.comparison import compare, random_problems
from tests.ipm import test_hard_cases as hard_cases
from tests.oracle import assert_proven
from tests.problems import pick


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


def test_cones_have_the_planted_solutions_and_gradients(emulator):
    scores = score(draw("qp_with_cones", 6, "float64", seed=7), "fused", "float64")
    assert not np.flatnonzero(scores.wrong("float64") | scores.undecided).tolist()


def test_pivots_go_on_from_a_start_and_end_at_a_vertex(emulator):
    """Some starts are of no use, so the path's kernel solves those problems alone."""
    old = random_problems("integer LPs", 24, seed=0)
    new = pairs.changed(old, seed=0)
    results = jaxipm.linprog(**new, warm_start=jaxipm.linprog(**old), ranging=True)
    assert 5 < (results.nit <= 1).sum() < 24
    for index in np.flatnonzero(results.status != 4):
        assert_proven(*pick((new, jax.device_get(results)), index))
    assert np.isnan(results.ranging.c).any(axis=(1, 2)).tolist() == (~results.success).tolist()


def test_a_tiny_problem_with_a_long_history_gets_a_warp(emulator):
    workload = standard(2, 3, batch=2)
    method = jaxipm.FullStep(jaxipm.directions.half_power(2.2))
    result = workload.solve(method=method, history=True).raise_for_status()
    assert workload.kkt_errors(result).max() < 1e-7
    np.testing.assert_array_equal(np.isfinite(result.history.mu).sum(axis=1), result.nit)
    assert emulator.stand_in.launches[-1].blocks == 2
