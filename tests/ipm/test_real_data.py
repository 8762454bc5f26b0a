"""Data as networks and modellers produce them: tiny, huge, rounded and nearly degenerate."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxipm
from benchmarks import families
from tests.problems import stacked

COUNT = 64
UNDECIDED = 1, 4
both_dtypes = pytest.mark.parametrize("dtype", ["f8", "f4"])
family = functools.cache(lambda name: families.draw(name, COUNT))


def solve(problems, dtype, **options):
    with jax.enable_x64(dtype == "f8"):
        data = {name: np.asarray(value, dtype) for name, value in problems.items()}
        result = jax.device_get(jaxipm.linprog(**data, **options))
    assert result.x.dtype == dtype
    return result


def padded(c, A_ub=((),), b_ub=(), A_eq=((),), b_eq=(), upper=np.inf):
    """An LP in x ≥ 0, in the shape of the `big_m` family, so that XLA compiles only that."""

    def grown(data, *shape, fill=0):
        widths = [(0, size - used) for size, used in zip(shape, np.shape(data), strict=True)]
        return np.pad(np.asarray(data, float), widths, constant_values=fill)

    return {
        "c": grown(c, 64),
        "A_ub": grown(A_ub, 32, 64),
        "b_ub": grown(b_ub, 32, fill=np.inf),
        "A_eq": grown(A_eq, 16, 64),
        "b_eq": grown(b_eq, 16),
        "bounds": np.column_stack([np.zeros(64), grown(np.broadcast_to(upper, len(c)), 64)]),
    }


def solve_each(problems, dtype, **options):
    return solve(stacked([problems[i % len(problems)] for i in range(COUNT)]), dtype, **options)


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
    problems = [padded([0, 1, 1, 0], A_eq=marginals(2), b_eq=[1, t, t, 1]) for t in masses]
    result = solve_each(problems, dtype)
    np.testing.assert_array_equal(result.status, 0)
    np.testing.assert_allclose(result.fun, 1, atol=1e-4)


@pytest.mark.parametrize(("supply", "tol"), [(0.333333333, 1e-8), (np.float32(1 / 3), 1e-6)])
def test_totals_that_agree_within_tol_are_consistent(backend, supply, tol):
    c, b = [4, 1, 7, 2, 6, 3, 5, 8, 2], np.repeat([float(supply), 1 / 3], 3)
    result = solve_each([padded(c, A_eq=marginals(3), b_eq=b)], "f8", tol=tol)
    np.testing.assert_array_equal(result.status, 0)
    np.testing.assert_allclose(result.fun, 5 / 3, atol=1e-5)


@both_dtypes
def test_a_chain_of_bounded_growth_has_no_ray(backend, dtype):
    eye, before = np.eye(30), np.eye(30, k=-1)
    chains = [padded(-eye[-1], eye - growth * before, eye[0]) for growth in (1.2, 1.5, 1.7, 2, 3)]
    assert set(solve_each(chains, dtype).status.tolist()) <= {0, *UNDECIDED}


@both_dtypes
def test_one_penalty_hides_no_ray_and_one_loose_bound_no_farkas_proof(backend, dtype):
    rng, problems = np.random.default_rng(0), []
    for _ in range(COUNT // 2):
        A = rng.integers(-5, 6, (32, 40)) * (rng.random((32, 40)) < 0.3)
        A[:, 1] = -np.abs(A[:, 1])
        c, b = rng.integers(1, 9, 40), A @ rng.integers(0, 5, 40) + 1
        problems.append(padded(np.r_[1e4, -1, c[2:]], A, b))
        A[-1], b[-1] = -A[:3].sum(axis=0), -b[:3].sum() - 20
        problems.append(padded(c, A, b, upper=1e6))
    status = solve_each(problems, dtype).status
    np.testing.assert_array_equal(status[::2], 3)
    # These rows cancel exactly, and in float32 arithmetic the rounding of their sum, times a
    # solution as large as the bounds, can outweigh the contradiction.
    allowed = {2, *UNDECIDED} if (backend, dtype) == ("xla", "f4") else {2}
    assert set(status[1::2].tolist()) <= allowed


@both_dtypes
def test_a_big_m_does_not_loosen_its_row(backend, dtype):
    result = solve(family("big_m").problems, dtype)
    assert_never_wrong(family("big_m"), result, dtype)
    assert np.isin(result.status, UNDECIDED).sum() <= 1


def test_a_nearly_empty_battery_is_as_easy_as_an_empty_one(backend):
    noise = np.random.default_rng(0).normal(size=(100, 24))
    prices = 50 + 25 * np.sin(np.arange(24) * np.pi / 12) + 12 * noise
    charges = np.array([0, 1e-2, 1e-3, 1e-4, 1e-8, 1e-15, 1e-20])
    problems = {
        "c": np.pad(prices, [(0, 0), (0, 24)]),
        "A_eq": np.hstack([-np.eye(24), np.eye(24) - np.eye(24, k=-1)]),
        "b_eq": charges[:, None, None] * np.eye(24)[0],
        "bounds": np.repeat([(-1, 1), (0, 3.5)], 24, axis=0),
    }
    for dtype in ["f4"] if backend == "xla" else ["f4", "f8"]:
        result = solve(problems, dtype)
        np.testing.assert_array_equal(result.status, 0)
        assert result.nit.mean(axis=1).max() <= 1.5 * result.nit[0].mean()


@both_dtypes
@pytest.mark.parametrize("name", families.FAMILIES)
def test_each_family_is_decided_rightly(name, dtype):
    result = solve(family(name).problems, dtype)
    assert_never_wrong(family(name), result, dtype)
    assert np.isin(result.status, UNDECIDED).sum() <= 1


@both_dtypes
@settings(max_examples=150)
@given(
    places=st.sets(st.sampled_from(["c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds"]), min_size=1),
    decades=st.integers(12, 300),
    seed=st.integers(0, 2**32),
)
def test_tiny_numbers_act_as_the_zeros_they_replace(dtype, places, decades, seed):
    rng = np.random.default_rng(seed)

    def sparse(*shape):
        return rng.integers(-4, 5, shape) * (rng.random(shape) < 0.4)

    # The planted point stays feasible to within the tiny numbers, which is far within tol.
    x, A_ub, A_eq = np.abs(sparse(12)), sparse(6, 12), sparse(4, 12)
    # No row is empty: one with only tiny entries is a constraint like any other, in small units.
    A_ub[range(6), range(6)] = A_eq[range(4), range(6, 10)] = 1
    exact = {
        "c": sparse(12),
        "A_ub": A_ub,
        "b_ub": A_ub @ x + np.abs(sparse(6)),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "bounds": np.column_stack([0 * x, x + rng.integers(0, 4, 12)]),
    }
    blurred = dict(exact)
    for name in sorted(places):
        tiny = 10.0**-decades * rng.uniform(-1, 1, exact[name].shape)
        blurred[name] = np.where(exact[name] == 0, tiny, exact[name])
    result = solve(stacked([exact, blurred]), dtype)
    np.testing.assert_array_equal(result.status, 0)
    assert result.fun[1] == pytest.approx(result.fun[0], rel=1e-4, abs=1e-4)
    assert result.nit[1] <= 1.5 * result.nit[0] + 3
