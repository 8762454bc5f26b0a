"""Data as networks and modellers produce them: tiny, huge, rounded and nearly degenerate."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
import scipy.optimize

import jaxipm
from benchmarks.support.hard_cases import HARD_CASES, arguments
from tests.backends.schedules import scheduled
from tests.oracle import assert_proven, is_right
from tests.problems import padded, pick

COUNT = 64
# Variables, inequalities and equalities. XLA compiles only this shape, once for each dtype.
SHAPE = 64, 32, 24
UNDECIDED = 1, 4
both_dtypes = pytest.mark.parametrize("dtype", ["f8", "f4"])


@functools.cache
def family(name):
    from benchmarks.support import families  # It needs HiGHS, which most of these tests do not.

    return families.draw(name, COUNT)


def solve(problems, dtype, **options):
    """XLA runs float32 as on an accelerator, where users meet it, and float64 as on a CPU."""
    schedule = "cpu" if dtype == "f8" else "accelerator"
    with jax.enable_x64(dtype == "f8"), scheduled(schedule):
        data = {name: np.asarray(value, dtype) for name, value in problems.items()}
        result = jax.device_get(jaxipm.linprog(**data, **options))
    assert result.x.dtype == dtype
    return result


def solve_each(problems, dtype, **options):
    """In batches of `COUNT` problems of `SHAPE`."""
    batch = padded(problems, *SHAPE)
    ids = np.resize(np.arange(len(problems)), (-(-len(problems) // COUNT), COUNT))
    results = [solve(pick(batch, part), dtype, **options) for part in ids]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(problems)], *results)


def lp(c, A_ub=None, b_ub=None, **others):
    return {"c": c, "A_ub": A_ub, "b_ub": b_ub} | others


def marginals(n):
    return np.vstack([np.repeat(np.eye(n), n, axis=1), np.tile(np.eye(n), n)])


def assert_never_wrong(batch, result, dtype):
    decided = ~np.isin(result.status, UNDECIDED)
    np.testing.assert_array_equal(result.status[decided], batch.status[decided])
    value, accuracy = (batch.value, 1e-6) if dtype == "f8" else (batch.rounded_value, 1e-3)
    allowed = accuracy * np.maximum(np.abs(value), 1) + np.abs(value - batch.value)
    assert np.all((np.abs(result.fun - value) <= allowed)[result.success])


@both_dtypes
def test_a_tiny_mass_is_no_obstacle(backend, dtype):
    masses = 1e-7, 1e-9, 1e-20, 1e-30, 1e-40, 1e-300
    problems = [lp([0, 1, 1, 0], A_eq=marginals(2), b_eq=[1, t, t, 1]) for t in masses]
    result = solve_each(problems, dtype)
    np.testing.assert_array_equal(result.status, 0)
    np.testing.assert_allclose(result.fun, 1, atol=1e-4)


@pytest.mark.parametrize(("supply", "tol"), [(0.333333333, 1e-8), (np.float32(1 / 3), 1e-6)])
def test_totals_that_agree_within_tol_are_consistent(backend, supply, tol):
    c, b = [4, 1, 7, 2, 6, 3, 5, 8, 2], np.repeat([float(supply), 1 / 3], 3)
    result = solve_each([lp(c, A_eq=marginals(3), b_eq=b)], "f8", tol=tol)
    np.testing.assert_array_equal(result.status, 0)
    np.testing.assert_allclose(result.fun, 5 / 3, atol=1e-5)


@both_dtypes
def test_a_chain_of_bounded_growth_has_no_ray(backend, dtype):
    eye, before, growths = np.eye(30), np.eye(30, k=-1), np.array([1.2, 1.5, 1.7, 2, 3])
    result = solve_each([lp(-eye[-1], eye - growth * before, eye[0]) for growth in growths], dtype)
    assert set(result.status.tolist()) <= {0, *UNDECIDED}
    assert result.success[:3].all()
    np.testing.assert_allclose(-result.fun[result.success], growths[result.success] ** 29, 1e-3)


@both_dtypes
def test_one_penalty_hides_no_ray_and_one_loose_bound_no_farkas_proof(backend, dtype):
    rng, problems = np.random.default_rng(0), []
    for _ in range(COUNT // 2):
        A = rng.integers(-5, 6, (32, 40)) * (rng.random((32, 40)) < 0.3)
        A[:, 1] = -np.abs(A[:, 1])
        c, b = rng.integers(1, 9, 40), A @ rng.integers(0, 5, 40) + 1
        problems.append(lp(np.r_[1e4, -1, c[2:]], A.copy(), b.copy()))
        A[-1], b[-1] = -A[:3].sum(axis=0), -b[:3].sum() - 20
        problems.append(lp(c, A, b, bounds=(0, 1e6)))
    status = solve_each(problems, dtype).status
    np.testing.assert_array_equal(status[::2], 3)
    np.testing.assert_array_equal(status[1::2], 2)


@both_dtypes
def test_a_big_m_does_not_loosen_its_row(backend, dtype):
    result = solve_each([pick(family("big_m").problems, i) for i in range(COUNT)], dtype)
    assert_never_wrong(family("big_m"), result, dtype)
    assert np.isin(result.status, UNDECIDED).sum() <= 1


@both_dtypes
def test_a_nearly_empty_battery_is_as_easy_as_an_empty_one(backend, dtype):
    noise = np.random.default_rng(0).normal(size=(100, 24))
    prices = 50 + 25 * np.sin(np.arange(24) * np.pi / 12) + 12 * noise
    charges = np.array([0, 1e-2, 1e-3, 1e-4, 1e-8, 1e-15, 1e-20])
    storage = {
        "A_eq": np.hstack([-np.eye(24), np.eye(24) - np.eye(24, k=-1)]),
        "bounds": np.repeat([(-1, 1), (0, 3.5)], 24, axis=0),
    }
    costs, starts = np.pad(prices, [(0, 0), (0, 24)]), np.outer(charges, np.eye(24)[0])
    result = solve_each([lp(c, b_eq=b, **storage) for b in starts for c in costs], dtype)
    np.testing.assert_array_equal(result.status, 0)
    steps = result.nit.reshape(len(charges), -1).mean(axis=1)
    assert steps.max() <= 1.5 * steps[0]


@pytest.mark.parametrize(("dtype", "accuracy"), [("f8", 1e-6), ("f4", 1e-3)])
def test_the_hard_cases_on_xla(dtype, accuracy, monkeypatch):
    monkeypatch.setenv("JAXIPM_BACKEND", "xla")
    cases = [case for case in HARD_CASES if dtype == "f8" or case["float32"]]
    problems = list(map(arguments, cases))
    results, batch = solve_each(problems, dtype), padded(problems, *SHAPE)
    for index, case in enumerate(cases):
        assert is_right(case, pick(results, index), accuracy), case["name"]
        if dtype == "f8":
            assert_proven(pick(batch, index), pick(results, index))


def test_knock_outs_that_starve_a_metabolism_of_a_trace_nutrient_are_decided(shared):
    """HiGHS finds no growth in any, with multipliers of 1,700 beside costs of 1."""
    model = jaxipm.read(shared / "applications" / "ijo1366.mps.gz")
    blocked = np.arange(len(model.c)) == np.c_[[554, 727, 1030, 1835, 2026, 2166, 2181, 2241]]
    lower, upper = np.where(blocked, 0, model.lower), np.where(blocked, 0, model.upper)
    result = dataclasses.replace(model, lower=lower, upper=upper).solve().raise_for_status()
    np.testing.assert_allclose(result.fun, 0, atol=1e-6)


def test_closed_depots_beside_penalised_lanes_spoil_neither_value_nor_prices():
    rng, count, penalty = np.random.default_rng(0), 1000, 1e6
    A = np.vstack([np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))])
    used = (rng.random((count, 1, 5)) > 0.3) & (rng.random((count, 4, 1)) > 0.15)
    flows = rng.integers(0, 10, used.shape) * used * (rng.random(used.shape) < 0.6)
    b = flows.reshape(count, 20) @ A.T
    c = np.where(rng.random((count, 20)) < 0.2, penalty, rng.integers(1, 4, (count, 20)))
    result = jaxipm.solve(A, b, c).raise_for_status()
    expected = [scipy.optimize.linprog(c[i], A_eq=A, b_eq=b[i]).fun for i in range(count)]
    np.testing.assert_allclose(result.fun, expected, rtol=1e-5, atol=1e-5)
    assert np.abs(result.y).max() < 1e9 * penalty
