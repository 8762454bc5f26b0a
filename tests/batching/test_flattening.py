"""One wait for the host in each iteration, and the same steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params

from jaxipm._backends.xla.chunks import Schedule, passes_in_round
from jaxipm._backends.xla.flattening import flattened
from jaxipm._backends.xla.scheduler import run_in_chunks
from jaxipm._kkt.refinement import PASSES
from tests.internals import LIMITS, problem_of, solve_task, standard_problem
from tests.problems import general


def refined(value, passes):
    """Integers stand in for a step, so that any pass too many or too few shows."""

    def loop(start):
        return lax.while_loop(lambda s: s[1] > 0, lambda s: (3 * s[0] % 1009 + 1, s[1] - 1), start)

    loop.__name__ = PASSES
    return jax.jit(loop)((value, passes))[0]


def attempts(seed):
    def step(state):
        value, left = state
        value = refined(value + left, value % 7)
        value = lax.cond(value % 3 > 0, lambda: refined(2 * value, value % 5), lambda: value + 5)
        return value, left - 1

    def attempt(state):
        value, _ = lax.while_loop(lambda state: state[1] > 0, step, (state[0], state[0] % 6))
        return refined(value, state[1]), state[1] - 1

    def both():
        return lax.while_loop(lambda state: state[1] > 0, attempt, (seed, seed % 4))[0]

    return lax.cond(seed > 2, both, lambda: seed)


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


@pytest.mark.parametrize("passes", [1, 3])
def test_a_step_that_needs_more_passes_gets_them_in_later_rounds(passes):
    seeds = jnp.arange(500)
    expected = jax.jit(jax.vmap(attempts))(seeds)
    assert len(np.unique(expected)) > 100
    np.testing.assert_array_equal(jax.jit(jax.vmap(flattened(attempts, passes)))(seeds), expected)
    assert max(waits_in_loops_with({"add"}, attempts, 7)) == 4
    # The loop of attempts keeps its two inner loops.
    assert max(waits_in_loops_with({"sub"}, flattened(attempts, passes), 7)) == 3


def test_the_solver_waits_once_in_each_iteration():
    """One problem is the hardest case: in a batch, `vmap` removes the branches anyway."""
    problem = problem_of(**general("free"), mu=np.array(0.1))

    def solve(*batch):
        return run_in_chunks(solve_task(), batch, 0, Schedule.ACCELERATOR)

    # The solver of an active set factors in one loop, and solves in another.
    waits = waits_in_loops_with({"cholesky", "triangular_solve"}, solve, problem, LIMITS)
    assert waits == [1, 1]  # Centring and path following.


@pytest.mark.parametrize(
    ("m", "lanes", "dtype", "flat"),
    [
        (32, 65_535, "f4", True),
        (32, 256, "f8", True),
        (32, 4096, "f8", False),
        (600, 1, "f4", False),
    ],
)
def test_the_loop_is_flattened_only_where_that_costs_less_than_waiting(m, lanes, dtype, flat):
    problem = standard_problem(*(np.zeros(shape, dtype) for shape in ((m, 2 * m), m, 2 * m)))
    assert (passes_in_round(problem, lanes, Schedule.ACCELERATOR) is not None) == flat
    assert passes_in_round(problem, lanes, Schedule.CPU) is None
