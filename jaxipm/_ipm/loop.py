"""The one loop: step, measure, and test for a way out."""

from collections.abc import Callable
from typing import Any, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.embedding import Iterate, as_pairs, residuals_at
from jaxipm._ipm.history import History, Recorder
from jaxipm._ipm.newton import Newton
from jaxipm._ipm.state import Attempt, Best, Errors, State, Step
from jaxipm._kkt.refinement import no_refinement
from jaxipm._linalg.vectors import first_match, join, select
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


class Algorithm(Protocol):
    """The parts that the loop runs. The stages `path` and `centre` each provide them."""

    problem: ScaledProblem
    attempt: Attempt

    def factor(self, state: State) -> Newton: ...

    def step(self, newton: Any, steps: Array) -> Step: ...

    def measure_errors(self, state: State) -> Errors: ...

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        """Also count the steps without progress."""

    def check_termination(self, before: State, state: State, errors: Errors) -> Array:
        """An `ExitReason`, for the step from `before` to `state`."""


def init(problem: ScaledProblem, point: Iterate, refine: Array, history: History | None) -> State:
    """Start from any iterate with positive pairs."""
    zero, infinite = jnp.int32(0), jnp.full_like(point.tau, jnp.inf)
    running = jnp.int32(ExitReason.RUNNING)
    errors = RelativeErrors(infinite, infinite, infinite)
    _, _, s, z, *_ = as_pairs(problem, point)
    best = Best(point, problem.present & (s < z), errors, infinite, running)
    shift = jnp.full_like(point.tau, problem.settings.eps)
    residuals = residuals_at(problem, point)
    return State(point, residuals, best, zero, zero, refine, shift, running, history)


def step(algorithm: Algorithm, recorder: Recorder, before: State) -> State:
    problem, newton = algorithm.problem, algorithm.factor(before)
    point, length = algorithm.step(newton, before.steps)
    failed = ~jnp.isfinite(length + point.kappa)
    point = select(failed, before.point, point)
    state = before._replace(
        point=point,
        residuals=residuals_at(problem, point),
        steps=before.steps + 1,
        shift=jnp.where(failed, problem.settings.shift_growth * before.shift, before.shift),
    )
    errors = algorithm.measure_errors(state)
    if state.history is not None:
        history = recorder.record(state.history, before.steps, point, errors.solution, length)
        state = state._replace(history=history)
    state = algorithm.keep_best(before, length, state, errors)
    state = terminate(algorithm, before, state, errors)
    if newton.refining is None:
        return state
    return select(newton.refining.running, before, state)._replace(refining=newton.refining)


def terminate(algorithm: Algorithm, before: State, state: State, errors: Errors) -> State:
    """However the attempt ends, a proof that it has found on the way stands."""
    reason = algorithm.check_termination(before, state, errors)
    running = reason == ExitReason.RUNNING
    cases: list[tuple[Array, Array | int]] = [
        (running & (state.steps < algorithm.attempt.max_steps), ExitReason.RUNNING),
        (state.best.proof != ExitReason.RUNNING, state.best.proof),
        (running, ExitReason.ITERATION_LIMIT),
    ]
    return state._replace(reason=first_match(cases, reason))


def iterate(
    algorithm: Algorithm,
    recorder: Recorder,
    state: State,
    wanted: Array,
    allow: Callable[[Array, Array], Array] = lambda running, steps: running,
    flattened: bool = False,
) -> State:
    """Step while `allow(running, steps)` holds. A state that is still running can be resumed.

    A `flattened` loop has none inside it, for which a GPU would wait. Each round makes one pass of
    refinement. A step that needs more is taken in a later round, so the steps are the same.
    """
    if flattened:
        state = state._replace(refining=no_refinement(state.point, join(*state.residuals[:3])))
    return lax.while_loop(
        lambda state: allow(wanted & (state.reason == ExitReason.RUNNING), state.steps),
        lambda state: step(algorithm, recorder, state),
        state,
    )._replace(refining=None)
