"""Warm starts go on by pivots, and never change an answer."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxipm
from benchmarks.support.random_lps import draw
from benchmarks.validation import pairs
from jaxipm._workloads import grid, quadratic, standard, tall
from tests.oracle import assert_proven
from tests.problems import padded, pick

WORKLOADS = {
    "dense": standard(8, 16, batch=64),
    "tall": tall(40, 5, batch=64),
    "grid": grid(5, batch=64),
    "quadratic": quadratic(4, 10, batch=64),
}


def nudged(w):
    return w._replace(c=w.c * np.random.default_rng(1).normal(1, 0.01, w.c.shape))


@pytest.mark.parametrize("w", WORKLOADS.values(), ids=WORKLOADS)
def test_a_near_start_halves_the_iterations_and_an_optimal_one_needs_none(w):
    # Without iterations nothing is solved, so starting from there is a cold start.
    blank = dataclasses.replace(first := w.solve(), status=np.ones_like(first.status))
    cold = nudged(w).solve(warm_start=blank)
    warm = nudged(w).solve(warm_start=first)
    np.testing.assert_array_equal(w.solve(warm_start=blank).nit, first.nit)
    assert nudged(w).kkt_errors(warm).max() < 1e-7
    assert warm.nit.mean() <= cold.nit.mean() / 2
    assert not w.solve(warm_start=first).nit.any()

    useless = w.solve(warm_start=jax.tree.map(lambda leaf: np.roll(leaf, 1, axis=0), first))
    assert w.kkt_errors(useless).max() < 1e-7
    assert useless.nit.mean() <= 1.5 * first.nit.mean()


@settings(max_examples=20)
@given(st.integers(0, 2**31), st.sampled_from([0, 1e-9, 1, 1e3, 1e30, np.nan, -1]))
def test_no_start_changes_a_verdict_or_a_value(seed, factor):
    problems, other = draw(100, seed), jaxipm.linprog(**draw(100, seed + 1))
    start = jax.tree.map(lambda a: factor * a if a.dtype == float else 0 * a, other)
    cold, warm = jaxipm.linprog(**problems), jaxipm.linprog(**problems, warm_start=start)
    np.testing.assert_array_equal(warm.status, cold.status)
    np.testing.assert_allclose(warm.fun, cold.fun, rtol=1e-6, atol=1e-6)


def test_pivots_decide_most_changed_problems_and_prove_it(backend):
    old = draw(300, seed=5)
    new = pairs.changed(old, seed=5)
    new["b_ub"] = new["b_ub"] - (np.arange(300) % 4 == 0)[:, None]
    start, cold = (jaxipm.linprog(**problems, backend="fused") for problems in (old, new))
    warm = jax.device_get(jaxipm.linprog(**new, warm_start=start))
    np.testing.assert_array_equal(warm.status, cold.status)
    np.testing.assert_allclose(warm.fun, cold.fun, rtol=1e-6, atol=1e-6)
    by_pivots = np.asarray(start.success) & (warm.nit <= 1)
    assert by_pivots.sum() > 0.7 * start.success.sum()
    assert (warm.status[by_pivots] == 2).sum() >= 5
    for index in np.flatnonzero(by_pivots):
        assert_proven(pick(new, index), pick(warm, index))


def test_the_pivots_do_not_cycle_on_beales_problem():
    """The start is the degenerate origin, and a large cost elsewhere keeps it near."""
    beale = {
        "c": np.array([-0.75, 150, -0.02, 6, 1e3]),
        "A_ub": [[0.25, -60, -0.04, 9, 0], [0.5, -90, -0.02, 3, 0], [0, 0, 1, 0, 0]],
        "b_ub": [0.0, 0, 1],
    }
    start = jaxipm.linprog(**padded([beale | {"c": np.abs(beale["c"])}], 8, 6, 4))
    result = jaxipm.linprog(**padded([beale], 8, 6, 4), warm_start=start)
    assert (result.status, result.nit) == (0, 1)
    np.testing.assert_allclose(result.fun, -0.05, rtol=1e-12)


def test_a_row_that_repeats_a_bound_gets_no_multiplier():
    """The rows are multiples of x₀ ≤ 2, which only binds once the other row has made room."""

    def problems(room):
        rows = [[[weight, 0], [1, 1]] for weight in np.linspace(0.5, 9, 12)]
        each = [{"c": [-2, -1], "A_ub": A, "b_ub": [2 * A[0][0], room]} for A in rows]
        return padded([one | {"bounds": (0, 2)} for one in each], 8, 6, 4)

    result = jaxipm.linprog(**problems(2.1), warm_start=jaxipm.linprog(**problems(1.9)))
    assert (result.nit == 1).all()
    np.testing.assert_allclose(result.ineqlin.marginals[:, :2], [[0, -1]] * 12, atol=1e-12)
    np.testing.assert_allclose(result.upper.marginals[:, 0], -1)


def test_a_qps_derivative_keeps_the_constraints_that_a_starts_multipliers_leave_out():
    """The second row forces x = 0 whatever c is."""

    def x(c, start=None):
        A = [[1, 0, 0], [1, 1, 2]]
        result = jaxipm.linprog(c, A, [1, 0], bounds=(0, 1), P=1.0, warm_start=start)
        return result.x.sum(), result

    old = np.array([[-2.0, -1, -4], [1, 1, 1], [1, 1, 1]])
    new = np.array([[-2.0, -1, -4], [1, 0, 1], [0, 0, 0]])
    gradient, _ = jax.grad(x, has_aux=True)(new, x(old)[1])
    np.testing.assert_allclose(gradient, 0, atol=1e-9)


def test_one_base_case_starts_a_batch_of_centres_and_has_no_derivative():
    w = grid(4, batch=8)
    base = w._replace(c=w.c[0]).solve(mu=0.01)
    w = nudged(w._replace(c=np.tile(w.c[0], (8, 1))))

    def loss(c, start):
        result = w._replace(c=c).solve(mu=0.01, warm_start=start)
        return (result.x**2).sum(), result.nit

    (warm, by_start), nit = jax.grad(loss, (0, 1), has_aux=True, allow_int=True)(w.c, base)
    cold, cold_nit = jax.grad(loss, has_aux=True)(w.c, None)
    np.testing.assert_allclose(warm, cold, atol=1e-5)
    assert nit.mean() < 0.7 * cold_nit.mean()
    assert not by_start.x.any()


def test_maxiter_bounds_the_path_that_follows_a_useless_start():
    w = WORKLOADS["dense"]
    start = jax.tree.map(lambda leaf: np.roll(leaf, 1, axis=0), w.solve())
    for maxiter in (0, 1):
        result = w.solve(warm_start=start, maxiter=maxiter)
        assert (result.nit == maxiter).all()
        assert (result.status == jaxipm.Status.ITERATION_LIMIT).all()


def test_a_start_that_does_not_fit_is_refused_by_name():
    w = WORKLOADS["dense"]
    start = w.solve()
    with pytest.raises(TypeError, match="a Solution, not a ndarray"):
        w.solve(warm_start=np.ones(16))
    with pytest.raises(TypeError, match="a LinprogResult, not a Solution"):
        jaxipm.linprog(w.c, A_eq=w.A, b_eq=w.b, warm_start=start)
    with pytest.raises(ValueError, match="with 8 equalities, but this one has 7"):
        jaxipm.solve(w.A[:, :7], w.b[:, :7], w.c, warm_start=start)
    with pytest.raises(ValueError, match=r"warm_start has \(64,\)"):
        jaxipm.solve(w.A[:3], w.b[:3], w.c[:3], warm_start=start)
    with pytest.raises(ValueError, match="takes no warm_start"):
        w.solve(warm_start=start, method=jaxipm.FullStep())
