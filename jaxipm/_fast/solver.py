"""What the fast path runs, and which of its answers stand."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxipm._fast.face import on_optimal_face
from jaxipm._fast.path import ToCentre, ToOptimum
from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate, as_pairs
from jaxipm._ipm.guesses import with_guesses
from jaxipm._ipm.head_start import SINGLE, HeadStart
from jaxipm._ipm.history import Recorder, empty_history, with_pivots
from jaxipm._ipm.multipliers import may_have_drifted
from jaxipm._ipm.phases import Phase, attempt_in, first_point
from jaxipm._ipm.prepared import Prepared
from jaxipm._ipm.recovery import Answer, PrimalDual, solution
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import converted, first_match, join, largest
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._settings import ROUGH, ROUGH_WITH_CONES, Settings
from jaxipm._status import ExitReason


def solve_fast(prepared: Prepared, history_length: int | None) -> tuple[Answer, HeadStart]:
    """If the answer's reason is RUNNING, the homogeneous method must go on from the head start."""
    problem = prepared.scaled(prepared.scaler.from_data)
    problem = problem._replace(pairs=problem.pairs - 1)
    state = _roughly(prepared, problem, history_length)
    error = jnp.maximum(state.best.errors.primal, state.best.errors.dual)
    near = error < problem.settings.head_start_error
    start = HeadStart(*state.point[:4], error, state.steps, state.history)

    end = _at_optimum if prepared.problem.mu is None else _at_centre
    end = _by_guesses if prepared.problem.has_cones else end
    state, found, errors, solved = end(prepared, problem, converted(state, problem.c.dtype), near)
    solved &= near & (errors.worst <= prepared.tol) & _is_in_scale(problem, state.point)
    reason = first_match([(solved, ExitReason.SOLVED)], ExitReason.RUNNING)
    convexity, nit = prepared.convexity, state.steps
    found = found._replace(ridge=convexity.ridge)
    return Answer(found, reason, nit, errors, state.history, convexity.least_eigenvalue), start


def _roughly(prepared: Prepared, exact: ScaledProblem, history_length: int | None) -> State:
    """The steps in float32. They leave one of `maxiter` for whatever follows."""
    given, problem = prepared.problem, converted(exact, SINGLE)
    settings = ROUGH_WITH_CONES if given.has_cones else ROUGH
    problem = problem._replace(settings=settings, tol=jnp.asarray(ROUGH.eps, SINGLE))
    steps = jnp.minimum(prepared.maxiter - 1, ROUGH.default_maxiter)
    algorithm: loop.Algorithm = ToOptimum(problem, steps, prepared.method)
    wanted = ~given.invalid & prepared.convexity.holds & (steps > 0)
    if given.mu is not None:
        products = _products(prepared, exact).astype(SINGLE)
        algorithm = ToCentre(problem, steps, products)
        wanted &= ~(problem.present & (products < ROUGH.sighting_mu[1])).any()
    first = converted(first_point(given, exact, jnp.int32(Phase.CENTRE)), SINGLE)
    history = None if history_length is None else empty_history(history_length, exact.c)
    state = loop.init(problem, first._replace(kappa=0 * first.kappa), jnp.bool(False), history)
    # Between limits that nearly meet, the multipliers start so large that they hide the costs.
    wanted &= ~(problem.present & (as_pairs(problem, first).s * ROUGH.suspect_multiplier < 1)).any()
    return loop.iterate(algorithm, _recorder(prepared, problem), state, wanted)


def _at_optimum(
    prepared: Prepared, problem: ScaledProblem, state: State, wanted: Array
) -> tuple[State, PrimalDual, RelativeErrors, Array]:
    best = state.best
    point, reached = on_optimal_face(problem, state.point, best.active, best.merit, wanted)
    found, errors, clear = _judged(prepared, problem, point, problem.present & (point.z > 0))
    if (history := state.history) is not None:
        history = with_pivots(history, state.steps, found.x, errors, jnp.bool(True))
    state = state._replace(point=point, steps=state.steps + 1, history=history)
    return state, found, errors, reached & clear


def _by_guesses(
    prepared: Prepared, problem: ScaledProblem, state: State, wanted: Array
) -> tuple[State, PrimalDual, RelativeErrors, Array]:
    """A cone's face is curved, so it takes several steps to reach.

    They leave the check no margin, since a problem that fails it has the whole method to come.
    """
    accuracy = problem.settings.cone_face_accuracy
    settings = replace(problem.settings, face_distance=1, active_set_accuracy=accuracy)
    problem = problem._replace(settings=settings)
    attempt = attempt_in(problem, jnp.int32(Phase.OPTIMUM), prepared.maxiter, smoothed=False)
    state = state._replace(best=state.best._replace(point=state.point))
    state = with_guesses(problem, attempt, _recorder(prepared, problem), state, wanted)
    point, active = state.best.point, problem.present & state.best.active
    found, errors, clear = _judged(prepared, problem, point, active)
    return state._replace(point=point), found, errors, (state.reason == ExitReason.SOLVED) & clear


def _judged(
    prepared: Prepared, problem: ScaledProblem, point: Iterate, active: Array
) -> tuple[PrimalDual, RelativeErrors, Array]:
    """It stands if one side of each pair is clearly positive, which proves the active set."""
    given, settings = prepared.problem, problem.settings
    found = solution(given, problem, point, active)
    checked = prepared.check(found)
    vanished = jnp.where(active, checked.z, checked.s) <= settings.vanished_share
    clear = ~(problem.present & vanished).any() & ~may_have_drifted(given, found, active, settings)
    if given.P is not None:
        clear &= checked.value_error <= prepared.tol
    return found, checked.errors, clear


def _at_centre(
    prepared: Prepared, problem: ScaledProblem, state: State, wanted: Array
) -> tuple[State, PrimalDual, RelativeErrors, Array]:
    """One more step. It stands if no slack is so small that it might be an implicit equality.

    The least slacks decide the derivative, so it must be as accurate as for float64 data.
    """
    settings, products = problem.settings, _products(prepared, problem)
    problem = problem._replace(tol=jnp.minimum(problem.tol, Settings.default_tol))
    before = loop.init(problem, state.point, state.refine, state.history)
    algorithm, recorder = ToCentre(problem, state.steps, products), _recorder(prepared, problem)
    state = loop.step(algorithm, recorder, before._replace(steps=state.steps))
    found = solution(prepared.problem, problem, state.point, jnp.zeros_like(problem.present))
    checked = prepared.check(found, problem.present)
    least = jnp.maximum(checked.errors.primal / settings.slack_resolution, settings.vanished_share)
    clear = ~(problem.present & (checked.s <= least)).any()
    return state, found, checked.errors, clear & (state.best.errors.worst <= problem.tol)


def _is_in_scale(problem: ScaledProblem, point: Iterate) -> Array:
    """Of a point that is huge or tiny, the check may not tell all. `stages/check` has the tests."""
    settings, (x, y, _, z, *_) = problem.settings, point
    moderate = largest(jnp.abs(join(x, y, z))) < settings.suspect_multiplier
    return moderate & (largest(jnp.abs(x)) > settings.out_of_scale)


def _products(prepared: Prepared, problem: ScaledProblem) -> Array:
    return prepared.problem.centre / problem.scaling.objective


def _recorder(prepared: Prepared, problem: ScaledProblem) -> Recorder:
    return Recorder(problem, prepared.method.direction, jnp.int32(0))
