"""Pausing, resuming and starting from an iterate. The kernel compiles these parts quickly."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.oracle import highs
from jaxipm._backends.xla import scheduler
from jaxipm._backends.xla.chunks import LANES
from jaxipm._ipm import solver
from jaxipm._ipm.stages import path
from jaxipm._status import ExitReason
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel
from tests.internals import LIMITS, begun, problem_of, solve_task, state_at
from tests.problems import assert_same_bits, general, mixed, pick, stacked

PROBLEMS = stacked([general(kind, seed) for kind in ("bounded", "free") for seed in range(3)])


def in_kernel(function, *batch):
    return run_as_kernel(function, (problem_of(**PROBLEMS), *batch), BOTH_LAYOUTS[0])


def follow(posed, progress):
    return path.run(posed, progress, path.needed(progress)).state


def until(last):
    return lambda running, steps: running & (steps < last)


def test_pausing_and_resuming_gives_the_same_bits_as_no_pause():
    def attempt(problem, pause):
        posed, progress = begun(problem)

        def resume(state, last):
            state = follow(posed._replace(allow=until(last)), progress._replace(state=state))
            return state, state.steps

        return jax.lax.scan(resume, progress.state, jnp.concatenate([pause, pause + 1000]))

    pauses = np.arange(6, dtype=np.int32)[:, None] % 4
    batch = problem_of(**pick(PROBLEMS, np.zeros(6, int))), pauses
    states, steps = run_as_kernel(attempt, batch, BOTH_LAYOUTS[0])
    np.testing.assert_array_equal(steps[:, :1], pauses)
    assert np.all(states.reason == ExitReason.SOLVED)
    assert_same_bits(states, pick(states, np.zeros(6, int)))


def test_an_attempt_starts_from_any_iterate_and_is_shorter_from_a_good_one():
    def attempts(problem, factor):
        posed, progress = begun(problem)
        start = progress.state.point
        far = start._replace(x=start.x + factor, s=start.s * factor, z=start.z / factor**2)
        near = follow(posed._replace(allow=until(3)), progress).point

        def finish(point):
            moved = progress._replace(state=state_at(posed.prepared, point))
            return solver.answer(posed.prepared, solver.through_stages(posed, moved).summary)

        return finish(far), finish(near)

    far, near = in_kernel(attempts, np.linspace(20, 70, 6))
    values = [highs(**pick(PROBLEMS, index))[1] for index in range(6)]
    for answer in (far, near):
        assert np.all(answer.reason == ExitReason.SOLVED)
        np.testing.assert_allclose((answer.point.x * PROBLEMS["c"]).sum(axis=1), values, atol=1e-6)
    assert np.all(near.nit < far.nit)


def test_a_chunk_pauses_for_its_stragglers_alone_and_they_lose_no_bit():
    """In the flattened loop, where a problem can pause in the middle of a refinement too."""
    problem, task = (
        problem_of(**pick(mixed(), np.arange(64))),
        replace(solve_task(), flattened=True),
    )
    limits = jax.tree.map(jnp.asarray, LIMITS)

    @jax.jit
    def sweep(records, may_pause):
        def advance(problem, record):
            return scheduler.advance(task, problem, limits, record, may_pause)

        return jax.vmap(advance, axis_name=LANES)(problem, records)

    def sweeps(may_pause):
        shapes = jax.eval_shape(
            jax.vmap(lambda one: scheduler.blank_record(task, one, limits)), problem
        )
        records = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        paused = []
        while not records.progress.summary.finished.all():
            records = jax.device_get(sweep(records._replace(results=None), may_pause))
            paused.append(records.paused.sum())
            assert len(paused) < LIMITS.maxiter
        return records.results, paused

    (expected, never), (found, paused) = sweeps(False), sweeps(True)
    assert max(never) == 0 < max(paused) <= scheduler.STRAGGLER_SHARE * 64
    assert_same_bits(found, expected)
