"""Pausing, resuming and starting from an iterate. The kernel compiles these parts quickly."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.oracle import highs
from jaxipm._backends.xla import scheduler
from jaxipm._backends.xla.chunks import LANES
from jaxipm._backends.xla.flattening import flattened
from jaxipm._status import ExitReason
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel
from tests.internals import LIMITS, problem_of, solve_task, solver_of, state_at
from tests.problems import assert_same_bits, general, mixed, pick, stacked

PROBLEMS = stacked([general(kind, seed) for kind in ("bounded", "free") for seed in range(3)])


def in_kernel(function, *batch):
    return run_as_kernel(function, (problem_of(**PROBLEMS), *batch), BOTH_LAYOUTS[0])


def until(last):
    return lambda running, steps: running & (steps < last)


def test_pausing_and_resuming_gives_the_same_bits_as_no_pause():
    def attempt(problem, pause):
        solver = solver_of(problem)
        posed = solver.pose(solver.start())

        def resume(carry, last):
            state = solver.iterate(posed, carry, allow=until(last))
            return state, state.steps

        return jax.lax.scan(resume, solver.init(posed), jnp.concatenate([pause, pause + 1000]))

    pauses = np.arange(6, dtype=np.int32)[:, None] % 4
    batch = problem_of(**pick(PROBLEMS, np.zeros(6, int))), pauses
    states, steps = run_as_kernel(attempt, batch, BOTH_LAYOUTS[0])
    np.testing.assert_array_equal(steps[:, :1], pauses)
    assert np.all(states.reason == ExitReason.SOLVED)
    assert_same_bits(states, pick(states, np.zeros(6, int)))


def test_an_attempt_starts_from_any_iterate_and_is_shorter_from_a_good_one():
    def attempts(problem, factor):
        solver = solver_of(problem)
        posed = solver.pose(solver.start())
        start = solver.init(posed).point
        far = start._replace(x=start.x + factor, s=start.s * factor, z=start.z / factor**2)
        near = solver.iterate(posed, solver.init(posed), allow=until(3)).point

        def finish(point):
            state = solver.iterate(posed, state_at(solver, point))
            return solver.answer(solver.conclude(posed, state))

        return finish(far), finish(near)

    far, near = in_kernel(attempts, np.linspace(20, 70, 6))
    values = [highs(**pick(PROBLEMS, index))[1] for index in range(6)]
    for answer in (far, near):
        assert np.all(answer.reason == ExitReason.SOLVED)
        np.testing.assert_allclose((answer.point.x * PROBLEMS["c"]).sum(axis=1), values, atol=1e-6)
    assert np.all(near.nit < far.nit)


def test_a_chunk_pauses_for_its_stragglers_alone_and_they_lose_no_bit():
    """In the flattened loop, where a problem can pause in the middle of a refinement too."""
    problem, task = problem_of(**pick(mixed(), np.arange(64))), solve_task()

    def blank(problem):
        solver, no = solver_of(problem), jnp.bool(False)
        posed, flags = solver.pose(solver.start()), {"started": no, "paused": no, "finished": no}
        state = solver.init(posed)
        return scheduler.Record(**flags, progress=posed.progress, state=state, results=None)

    @jax.jit
    def sweep(records, may_pause):
        def advance(problem, record):
            limits = jax.tree.map(jnp.asarray, LIMITS)
            return scheduler.advance(task, problem, limits, record, may_pause)

        return jax.vmap(flattened(advance, passes=1), axis_name=LANES)(problem, records)

    def sweeps(may_pause):
        shapes = jax.eval_shape(jax.vmap(blank), problem)
        records = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        paused = []
        while not records.finished.all():
            records = jax.device_get(sweep(records._replace(results=None), may_pause))
            paused.append(records.paused.sum())
            assert len(paused) < LIMITS.maxiter
        return records.results, paused

    (expected, never), (found, paused) = sweeps(False), sweeps(True)
    assert max(never) == 0 < max(paused) <= scheduler.STRAGGLER_SHARE * 64
    assert_same_bits(found, expected)
