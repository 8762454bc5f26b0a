"""What every stage promises, and what a back end may do with that."""

import dataclasses
import pkgutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.support.oracle import highs
from jaxipm._ipm import solver, stages
from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.stages import path
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._problem.data import WarmStart
from jaxipm._status import ExitReason
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel
from tests.internals import begun, prepared_of, problem_of, solve_task
from tests.problems import assert_same_bits, general, pick, stacked

COUNT = 12
PROBLEMS = stacked([general("bounded", seed) for seed in range(COUNT)])
LP, ONES = problem_of(**PROBLEMS), np.ones((COUNT, 6))
ZEROS = [0 * ONES[:, :n] for n in (2, 3, 6, 6, 2, 6, 6, 3)]
START = WarmStart(np.zeros(COUNT, "i4"), ONES / 2, *ZEROS)
VARIANTS = {
    "smoothed": LP._replace(mu=np.full(COUNT, 0.1), warm_start=START),
    "quadratic": LP._replace(P=Diagonal(ONES), P_diagonal=ONES),
}


def test_every_stage_is_listed_and_tested():
    listed = {stage.__name__ for problem in VARIANTS.values() for stage in stages.stages(problem)}
    files = [file.name for file in pkgutil.iter_modules(stages.__path__) if file.name[0] != "_"]
    assert listed == {f"{stages.__name__}.{name}" for name in files}


@pytest.mark.parametrize("problem", VARIANTS.values(), ids=VARIANTS)
def test_a_stage_that_is_not_wanted_changes_nothing(problem):
    """Problem k goes without stage k."""

    def attempt(problem, left_out):
        (posed, progress), passed = begun(problem), []
        for number, stage in enumerate(stages.stages(problem)):
            before, wanted = progress, stage.needed(progress) & (number != left_out)
            progress = stage.run(posed, before, wanted)
            passed.append((before[:3], progress[:3]))
        return passed

    batch, changed = (problem, np.arange(COUNT, dtype="i4")), 0
    for number, (before, after) in enumerate(run_as_kernel(attempt, batch, BOTH_LAYOUTS[0])):
        assert_same_bits(pick(after, number), pick(before, number))
        leaves = zip(*map(jax.tree.leaves, (before, after)), strict=True)
        changed += any(not np.array_equal(old, new, equal_nan=True) for old, new in leaves)
    assert changed >= 2


def test_a_stage_runs_on_some_problems_in_another_back_end_and_precision():
    """Half follow the path in float32 under XLA, and all go on in the float64 kernel."""

    def to(dtype, tree):
        return jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, tree)

    @jax.jit
    @jax.vmap
    def roughly(problem, progress):
        task = dataclasses.replace(solve_task(), dtype=np.dtype("f4"), P_dtype=np.dtype("f4"))
        prepared = task.prepared(problem, Limits(jnp.float32(1e-3), jnp.int32(300)))
        progress = progress._replace(attempt=progress.attempt._replace(dual_tol=prepared.tol))
        return path.run(solver.pose(prepared, progress.summary), progress, path.needed(progress))

    def finish(problem, progress):
        prepared, given = prepared_of(problem), progress.state

        def attempt(carry):
            posed = solver.pose(prepared, summary := carry[0])
            fresh = solver.begin(posed, summary)
            state = jax.tree.map(lambda a, b: jnp.where(carry[1], a, b), given, fresh.state)
            return solver.through_stages(posed, fresh._replace(state=state)).summary, False

        return jax.lax.while_loop(lambda c: ~c[0].finished, attempt, (progress.summary, True))[0]

    progress, some = run_as_kernel(lambda one: begun(one)[1], (LP,), BOTH_LAYOUTS[0]), np.s_[::2]
    rough = roughly(*to("f4", pick((LP, progress), some))).state
    assert rough.point.x.dtype == np.float32
    progress = jax.tree.map(np.array, progress)
    jax.tree.map(lambda rows, new: rows.__setitem__(some, new), progress.state, rough)
    summary = run_as_kernel(finish, (LP, progress), BOTH_LAYOUTS[0])

    assert np.all(summary.reason == ExitReason.SOLVED)
    values = [highs(**pick(PROBLEMS, index))[1] for index in range(COUNT)]
    np.testing.assert_allclose((summary.point.x * LP.c).sum(axis=1), values, atol=1e-7)
    assert np.all(rough.steps >= 2)
    assert np.all(summary.nit[some] - rough.steps <= 3)
