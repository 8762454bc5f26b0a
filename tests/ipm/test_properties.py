"""LPs with a planted answer keep it, however they are disguised."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxipm
from benchmarks.support.oracle import highs
from benchmarks.support.random_lps import draw
from tests.oracle import assert_proven
from tests.problems import pick, stacked

ROWS, COLUMNS = 8, 12


def planted(status, m, n, rng):
    """A standard-form LP with this status, and its optimal value. Vertices may be degenerate."""
    A, y = rng.normal(size=(m, n)), rng.normal(size=m)
    x, s = rng.uniform(0.1, 2, (2, n)) * (rng.integers(0, 3, n) == [[0], [1]])
    if status == 2:
        A -= np.outer(y, y @ A + s) / (y @ y)
        return A, y + A @ x, rng.normal(size=n), np.inf
    if status == 3:
        ray, c = x + (np.arange(n) < 2), rng.normal(size=n)
        A -= np.outer(A @ ray, ray) / (ray @ ray)
        return A, A @ rng.uniform(0, 1, n), c - ray * (c @ ray + 1) / (ray @ ray), -np.inf
    c = A.T @ y + s
    return A, A @ x, c, c @ x


def disguised(A, b, c, repeats, spread, rng):
    """Rows repeated, all scaled and permuted, and padded with empty rows and columns."""
    again = np.concatenate([np.arange(len(b)), rng.integers(0, len(b), repeats)])
    rows, columns = (10 ** rng.uniform(-spread, spread, size) for size in (len(again), len(c)))
    at_row, at_column = rng.permutation(ROWS)[: len(again)], rng.permutation(COLUMNS)[: len(c)]
    big = {"c": np.ones(COLUMNS), "A_eq": np.zeros((ROWS, COLUMNS)), "b_eq": np.zeros(ROWS)}
    big["A_eq"][np.ix_(at_row, at_column)] = rows[:, None] * A[again] * columns
    big["b_eq"][at_row], big["c"][at_column] = rows * b[again], c * columns
    return big


@pytest.mark.parametrize("status", [0, 2, 3])
@settings(max_examples=150)
@given(
    m=st.integers(2, 5),
    extra=st.integers(1, 6),
    repeats=st.integers(0, 3),
    spread=st.sampled_from([0, 1, 3]),
    seed=st.integers(0, 2**32),
)
def test_a_planted_answer_is_found(status, m, extra, repeats, spread, seed):
    rng = np.random.default_rng(seed)
    *data, value = planted(status, m, m + extra, rng)
    problem = disguised(*data, repeats, spread, rng)
    result = jax.device_get(jaxipm.linprog(**problem))
    assert result.status == status
    assert result.fun == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert_proven(problem, result)


@pytest.mark.parametrize("seed", [0, 3, 5, 6])
def test_no_ray_among_thousands_ends_as_a_farkas_proof(seed):
    """Rays that rest on dependent columns drive the iterates towards overflow."""
    rng = np.random.default_rng(seed)
    problems = [disguised(*planted(3, 5, 7, rng)[:3], 2, i % 4, rng) for i in range(3000)]
    status = jaxipm.linprog(**stacked(problems)).status
    assert set(status.tolist()) <= {1, 3, 4}
    assert np.mean(status == 3) > 0.995


def test_rounding_a_repeated_row_to_float32_proves_nothing():
    rng = np.random.default_rng(102)
    drawn = [planted(3, rng.integers(2, 6), rng.integers(6, 11), rng) for _ in range(20_000)]
    problems = [disguised(*data[:3], 2, i % 2, rng) for i, data in enumerate(drawn)]
    status = jaxipm.linprog(**stacked(problems, "f4")).status
    assert set(status.tolist()) <= {1, 3, 4}
    assert np.mean(status == 3) > 0.9


def as_inequalities(status, mixed, dtype):
    """Planted LPs with each equality as two inequalities, and the signs as rows."""
    rng, problems = np.random.default_rng(0), []
    for _ in range(2000):
        A, b, c, _ = planted(status, 5, 10, rng)
        basis = rng.normal(size=(10, 10)) if mixed else np.eye(10)
        A_ub = np.vstack([A, -A, -np.eye(10)]) @ basis
        problems.append({"c": c @ basis, "A_ub": A_ub, "b_ub": np.r_[b, -b, np.zeros(10)]})
    return jaxipm.linprog(**stacked(problems, dtype), bounds=(None, None)).status


def test_a_ray_is_found_between_opposite_inequalities():
    status = as_inequalities(3, mixed=False, dtype="f8")
    assert set(status.tolist()) <= {1, 3, 4}
    assert np.mean(status == 3) > 0.99


def test_rounding_opposite_inequalities_to_float32_proves_nothing():
    status = as_inequalities(0, mixed=True, dtype="f4")
    assert set(status.tolist()) <= {0, 1, 4}
    assert np.mean(status == 0) > 0.75


@functools.cache
def integer_lps():
    # Beside the first problems, two on which the iterates drift far enough to hide their errors.
    problems = pick(draw(100_000), np.r_[:2000, 29008, 44592])
    return problems, *np.array([highs(**pick(problems, i)) for i in range(2002)]).T


@pytest.mark.parametrize(
    ("dtype", "accuracy", "undecided"), [("f8", 1e-6, 1e-4), ("f4", 1e-3, 0.01)]
)
def test_random_integer_lps_agree_with_highs(dtype, accuracy, undecided):
    problems, status, value = integer_lps()
    result = jaxipm.linprog(**{name: data.astype(dtype) for name, data in problems.items()})
    decided = ~np.isin(result.status, (1, 4))
    assert np.mean(~decided) <= undecided
    np.testing.assert_array_equal(result.status[decided], status[decided])
    solved = np.asarray(result.success)
    np.testing.assert_allclose(result.fun[solved], value[solved], rtol=accuracy, atol=accuracy)
