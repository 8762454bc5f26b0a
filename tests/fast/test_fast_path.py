"""What the fast path decides by itself, what it leaves, and how the rest goes on from there."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.support.oracle import highs
from benchmarks.support.workloads import degenerate, half_infeasible
from jaxipm._backends.task import Fast
from jaxipm._linalg.elimination import Costs
from jaxipm._linalg.supernodes import Blocking
from jaxipm._workloads import grid, quadratic, standard, tall
from tests.backends.native import layouts, name_of, run_as_kernel, shapes_of_one
from tests.backends.test_routines import plan_with
from tests.internals import LIMITS, problem_of, solve_task, sparse_matrix
from tests.oracle import assert_proven
from tests.problems import assert_same_bits, general, pick, stacked

SINGLE = np.dtype(np.float32)
MIXED = [
    dataclasses.replace(one, lanes=2 * one.lanes, real=SINGLE)
    if one.lanes > 1
    else dataclasses.replace(one, step=2 * one.step, real=SINGLE)
    for one in layouts((2, 32), (4, 16), (8, 32))
]
COUNT = 24
GENERAL = stacked([general(kind, seed) for kind in ("bounded", "free") for seed in range(12)])


def fast(problem, layout):
    """The results, and which problems are left."""
    task, batch = Fast(solve_task()), (problem, jax.tree.map(np.atleast_1d, LIMITS))
    (result, _), undecided, _ = run_as_kernel(
        task, batch, layout, task.result_shapes(*shapes_of_one(batch))
    )
    return result, undecided


def assert_exact(result, undecided):
    assert not undecided.any()
    for index in range(COUNT):
        problem = pick(GENERAL, index)
        assert result.fun[index] == pytest.approx(highs(**problem)[1], abs=1e-11)
        assert_proven(problem, pick(result, index))


@pytest.mark.parametrize("layout", [MIXED[i] for i in (0, 2, 3, 4, 5)], ids=name_of)
def test_it_ends_exactly_in_each_layout(layout):
    assert_exact(*fast(problem_of(**GENERAL), layout))


def test_it_ends_exactly_with_a_factor_in_supernodes(monkeypatch):
    blocking = Blocking(shortest=1, widest=3, step=MIXED[3].step)
    plan_with(Costs(level=1e9, tail=(1e12, 0, 0), blocking=blocking, blocked=(0, 0)), monkeypatch)
    assert_exact(*fast(problem_of(**GENERAL, matrix=sparse_matrix), MIXED[3]))


def test_the_same_task_runs_in_portable_jax():
    task = jax.jit(jax.vmap(Fast(solve_task()), (0, None)))
    (result, _), undecided, _ = jax.device_get(task(problem_of(**GENERAL), LIMITS))
    assert_exact(result, undecided)


def recorded(w, **options):
    return jax.device_get(w.solve(history=True, maxiter=60, backend="fused", **options))


def last(result, field):
    return np.take_along_axis(getattr(result.history, field), result.nit[:, None] - 1, 1)[:, 0]


WORKLOADS = {
    "dense": standard(12, 30, batch=200),
    "degenerate": degenerate(12, 30, batch=200),
    "tall": tall(100, 5, batch=200),
    "sparse": grid(6, batch=200),
    "quadratic": quadratic(4, 9, batch=200),
}


@pytest.mark.parametrize("w", WORKLOADS.values(), ids=WORKLOADS)
def test_history_has_each_step_and_then_the_finish(w):
    result = recorded(w)
    assert result.success.all()
    np.testing.assert_array_equal(np.isfinite(result.history.gap).sum(axis=1), result.nit)
    finished = (last(result, "mu") == 0) & (last(result, "step") == 1)
    assert finished.mean() > 0.95
    assert w.kkt_errors(result).max() < 1e-7
    assert np.median(w.kkt_errors(result)) < 1e-13


def test_pivots_mend_an_active_set_that_few_steps_have_left_wrong():
    """After two steps, hardly any iterate is near its vertex."""
    w = WORKLOADS["dense"]
    full, early = recorded(w), jax.device_get(w.solve(maxiter=3))
    assert np.mean(np.abs(full.history.x[:, 1] - full.x).max(axis=1) > 0.1) > 0.9
    assert set(early.status) == {0, 1}
    assert (early.nit == 3).all()
    assert early.success.mean() > 0.3
    np.testing.assert_allclose(early.x[early.success], full.x[early.success], atol=1e-9)


def test_as_many_iterations_as_were_taken_are_enough():
    first = WORKLOADS["dense"].solve()
    for limit in np.unique(first.nit):
        again = WORKLOADS["dense"].solve(maxiter=int(limit))
        assert_same_bits(*pick((again, first), first.nit == limit))


def test_infeasible_problems_go_on_with_their_steps_counted():
    w = half_infeasible(12, 30, batch=200)
    result = recorded(w)
    np.testing.assert_array_equal(result.status, [2, 0] * 100)
    assert (np.isfinite(result.history.mu).sum(axis=1) == result.nit).all()
    y = result.certificate.y[::2]
    assert (np.einsum("kij,ki->kj", w.A[::2], y) < 1e-9).all()
    assert ((w.b[::2] * y).sum(axis=1) > 0).all()


def choice(c):
    """The cheapest of three, among the other variables of `dense`, which shares its kernel."""
    A, b = np.zeros((len(c), 12, 30)), np.ones((len(c), 12))
    A[:, 0, :3], A[:, range(1, 12), range(3, 14)] = 1, 1
    return jaxipm.solve(A, b, np.pad(c, ((0, 0), (0, 27)), constant_values=1))


def test_a_tie_is_shared_and_a_near_tie_is_not():
    result = choice(np.array([[1, 1 + gap, 2] for gap in (0, 1e-6, -1e-6, 1e-4)]))
    expected = [[0.5, 0.5, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0]]
    np.testing.assert_allclose(result.x[:, :3], expected, atol=1e-6)


def test_what_is_left_goes_on_from_where_it_stands():
    """One basic variable is too small to be called positive."""
    w = standard(12, 30, batch=200, seed=1)
    w.b[:] = np.einsum("kij,kj->ki", w.A[..., :12], np.r_[1e-8, np.ones(11)] * np.ones((200, 1)))
    w.c[:] = np.arange(30) >= 12
    history = recorded(w).raise_for_status().history
    left = ~(history.mu == 0).any(axis=1)
    assert left.mean() > 0.5
    assert np.nanmax(history.mu[left, 4:]) < 0.05


def test_a_centre_takes_one_step_in_float64():
    w = WORKLOADS["dense"]
    result = recorded(w, mu=0.05)
    np.testing.assert_allclose(result.x * result.s, 0.05, rtol=1e-8)
    before = np.take_along_axis(result.history.primal, result.nit[:, None] - 2, 1)
    assert np.median(before) > 1e-8 > 1e-10 > np.median(last(result, "primal"))


def test_a_forced_slack_has_no_barrier():
    """With one, its multiplier would be μ over a slack that is all rounding."""
    rng = np.random.default_rng(0)
    A, c = rng.integers(-2, 3, (2000, 4, 6)), rng.integers(-2, 3, (2000, 6)) * (np.arange(6) == 4)
    A[:, 0] = [2, 0, 0, 0, 0, 0]
    b = A[..., 1:].sum(axis=-1) + np.array([0, 1, 1, 1])
    result = jaxipm.linprog(c, A, b, bounds=(0, 4), mu=1e-4).raise_for_status()
    assert np.abs(result.ineqlin.marginals).max() < 100


def test_a_forced_variable_costs_few_steps():
    w = standard(12, 30, batch=200, seed=2)
    w.A[:, 0] = np.arange(30) == 0
    w.b[:] = w.A[..., 1:].sum(axis=-1)
    w.c[:] = np.random.default_rng(2).random((200, 30)) + (np.arange(30) == 0)
    result = recorded(w, mu=1e-3)
    assert result.success.all()
    restarts = np.argmax(result.history.mu[:, 1:] > 100 * result.history.mu[:, :-1], axis=1)
    assert np.median(restarts) < 12


def test_a_centre_that_float32_cannot_resolve_is_left_at_once():
    result = recorded(WORKLOADS["dense"], mu=1e-7)
    assert result.success.all()
    assert np.nanmax(result.history.mu[:, 1:] / result.history.mu[:, :-1]) < 100
