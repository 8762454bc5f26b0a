"""The hard cases in the kernel. `test_real_data` gives them to its XLA programs."""

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.support.hard_cases import HARD_CASES, arguments
from benchmarks.support.oracle import dense
from tests.oracle import assert_proven, is_right
from tests.problems import padded, pick

solve = jax.jit(lambda problem: jaxipm.linprog(**problem))


def permuted(problem, rng):
    c, A_ub, b_ub, A_eq, b_eq, bounds = dense(**problem).values()
    columns, ub, eq = (rng.permutation(len(vector)) for vector in (c, b_ub, b_eq))
    return dense(
        c[columns], A_ub[ub][:, columns], b_ub[ub], A_eq[eq][:, columns], b_eq[eq], bounds[columns]
    )


def shape_like(case):
    """One of five shapes, with the case's empty blocks and its side of the normal equations."""
    n, inequalities, equalities = (len(case[name] or ()) for name in ("c", "b_ub", "b_eq"))
    if equalities:
        return (7, 4, 6) if inequalities else (12, 0, 7)
    return (8, 12, 0) if inequalities >= n else (5, 3 if inequalities else 0, 0)


@pytest.mark.parametrize("case", HARD_CASES, ids=lambda case: case["name"])
def test_each_alone_traced_and_permuted(case):
    rng, original = np.random.default_rng(0), dense(**arguments(case))
    problems = padded([original, *(permuted(original, rng) for _ in range(10))], *shape_like(case))
    for index in range(11):
        problem = pick(problems, index)
        result = jax.device_get(solve(problem))
        assert is_right(case, result, 1e-6), result
        assert_proven(problem, result)


def test_all_in_one_batch():
    results = jaxipm.stack(map(arguments, HARD_CASES)).solve()
    for case, result in zip(HARD_CASES, results, strict=True):
        assert is_right(case, result, 1e-6), case["name"]
        assert_proven(arguments(case), result)


def test_float32_with_x64_off():
    cases = [case for case in HARD_CASES if case["float32"]]
    with jax.enable_x64(False):
        results = jaxipm.stack(map(arguments, cases)).solve()
    assert results[0].x.dtype == np.float32
    missed = [pair for pair in zip(cases, results, strict=True) if not is_right(*pair, 1e-3)]
    assert [(case["name"], int(result.status)) for case, result in missed] == []
