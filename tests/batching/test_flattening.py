"""One wait for the host in each iteration, and the same steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from jaxipm._backends.xla.chunks import Schedule, is_flattened
from jaxipm._backends.xla.scheduler import run_in_chunks
from jaxipm._ipm import loop
from jaxipm._ipm.stages.path import PathFollowing
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel
from tests.internals import LIMITS, begun, problem_of, solve_task, standard_problem
from tests.problems import general, stacked


def equations(jaxpr, into_loops=True):
    for eqn in jaxpr.eqns:
        yield eqn
        if into_loops or eqn.primitive.name != "while":
            for inner in jaxprs_in_params(eqn.params):
                yield from equations(inner, into_loops)


def waits_in_loops_with(primitives, function, *args):
    """For each loop that holds these primitives itself: its own test, and its other decisions."""
    loops = (e for e in equations(jax.make_jaxpr(function)(*args)) if e.primitive.name == "while")
    bodies = (equations(loop.params["body_jaxpr"], into_loops=False) for loop in loops)
    names = (
        [e.primitive.name for e in body if not e.params.get("branches_platforms")]
        for body in bodies
    )
    chosen = (body for body in names if primitives <= set(body))
    return [1 + body.count("while") + body.count("cond") for body in chosen]


def test_a_step_that_needs_more_passes_gets_them_in_later_rounds():
    """A factor with a large shift is poor, so that these steps need several."""
    problems = problem_of(**stacked([general("free", seed) for seed in range(8)]))

    def follow(problem):
        posed, progress = begun(problem)
        poor = progress.state._replace(refine=jnp.bool(True), shift=progress.state.shift + 1e-4)
        algorithm = PathFollowing(posed.problem, progress.attempt, posed.prepared.method)
        return [
            loop.iterate(algorithm, posed.recorder, state, True, lambda _, steps: steps < 5, flat)
            for state, flat in (
                (poor, False),
                (poor, True),
                (poor._replace(refine=~poor.refine), False),
            )
        ]

    nested, flat, unrefined = (
        s.point.x for s in run_as_kernel(follow, (problems,), BOTH_LAYOUTS[0])
    )
    np.testing.assert_allclose(flat, nested, atol=1e-11)
    assert np.abs(unrefined - nested).max() > 1e-4


def test_a_batch_waits_once_in_each_iteration():
    problems = problem_of(**stacked([general("free")] * 2), mu=np.full(2, 0.1))

    def solve(*batch):
        return run_in_chunks(solve_task(), batch, 1, Schedule.ACCELERATOR)

    # The solver of an active set factors in one loop, and solves in another.
    limits = jax.tree.map(lambda limit: limit[None], LIMITS)
    waits = waits_in_loops_with({"cholesky", "triangular_solve"}, solve, problems, limits)
    assert waits == [1, 1]  # Centring and path following.


@pytest.mark.parametrize(
    ("m", "lanes", "dtype", "flat"),
    [(32, 256, "f8", True), (32, 256, "f4", False), (32, 4096, "f8", False), (600, 1, "f8", False)],
)
def test_the_loop_is_flattened_only_where_that_costs_less_than_waiting(m, lanes, dtype, flat):
    problem = standard_problem(*(np.zeros(shape, dtype) for shape in ((m, 2 * m), m, 2 * m)))
    assert is_flattened(problem, lanes, Schedule.ACCELERATOR) == flat
    assert not is_flattened(problem, lanes, Schedule.CPU)
