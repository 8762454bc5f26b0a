"""Solve one problem: make attempts until one decides it, and check each one's answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm import loop
from jaxipm._ipm.centring import Centring
from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.embedding import Iterate, initial_point
from jaxipm._ipm.errors import with_room_between_limits, with_room_for_rounding
from jaxipm._ipm.examination import examine
from jaxipm._ipm.guesses import with_guesses
from jaxipm._ipm.history import Recorder, empty_history
from jaxipm._ipm.method import Method
from jaxipm._ipm.optimum import PathFollowing
from jaxipm._ipm.phases import (
    CENTRING,
    FEASIBILITY,
    OPTIMUM,
    SAFEGUARDED,
    Phase,
    among,
    attempt_in,
    has_costs,
)
from jaxipm._ipm.polishing import polish_certificate
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.recovery import Answer, PrimalDual, within_bounds
from jaxipm._ipm.resumption import no_pause, resumed
from jaxipm._ipm.sequel import sequel
from jaxipm._ipm.state import State
from jaxipm._ipm.warm_start import is_usable, warm_state
from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.vectors import first_match, select
from jaxipm._problem.check import Check, RelativeErrors, check
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import Residuals, ScaledProblem
from jaxipm._problem.scaling import Factors, Scaler
from jaxipm._settings import Settings
from jaxipm._status import ExitReason


class Limits(NamedTuple):
    tol: Array
    maxiter: Array


class Solver:
    """`solve` does it all. A scheduler that interrupts attempts calls its parts itself."""

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        method: Method,
        settings: Settings,
        history_length: int | None = None,
    ) -> None:
        self.problem, (self.tol, self.maxiter), self.method = problem, limits, method
        if problem.warm_start is not None:
            settings = replace(settings, corrections=settings.warm_corrections)
        self.settings, self.history_length = settings, history_length
        self.smoothed = problem.mu is not None
        self.scaler = Scaler(problem, settings)
        self.convexity = convexity(self.scaler, self.tol)

    def solve(self) -> Answer:
        def attempt(progress: Progress) -> Progress:
            posed = self.pose(progress)
            return self.conclude(posed, self.iterate(posed, self.init(posed)))

        return self.answer(lax.while_loop(self.unfinished, attempt, self.start()))

    def start(self) -> Progress:
        problem, factors, earlier = self.problem, self.scaler.from_data, self.problem.warm_start
        cases = [
            (problem.invalid, ExitReason.INVALID_INPUT),
            (~self.convexity.holds, ExitReason.NOT_CONVEX),
            (self.maxiter == 0, ExitReason.ITERATION_LIMIT),
        ]
        reason = first_match(cases, ExitReason.RUNNING)
        first = Phase.CENTRE if self.smoothed else Phase.OPTIMUM
        x, y, z = (jnp.zeros_like(data) for data in (problem.c, problem.b_eq, problem.h))
        length, infinite = self.history_length, jnp.full_like(self.tol, jnp.inf)
        return Progress(
            phase=first_match([(reason == ExitReason.RUNNING, first)], Phase.DONE),
            reason=reason,
            nit=jnp.int32(0),
            point=PrimalDual(within_bounds(problem, x), y, z, z, z > 0),
            errors=RelativeErrors(infinite, infinite, infinite),
            factors=factors,
            rescalings=jnp.int32(0),
            pause=no_pause(Residuals(x, y, z, self.tol)),
            implicit_equality=z > 0 if self.smoothed else None,
            history=None if length is None else empty_history(length, x),
            warm=None if earlier is None else is_usable(self.scaled(factors), earlier),
        )

    @staticmethod
    def unfinished(progress: Progress) -> Array:
        return progress.phase != Phase.DONE

    def pose(self, progress: Progress) -> Posed:
        phase, pause, paused = progress.phase, progress.pause, progress.pause.number > 0
        scaled = self.scaled(progress.factors, has_costs(phase))
        problem = scaled._replace(sizes=select(paused, pause.sizes, scaled.sizes))
        problem, crossed = with_room_between_limits(problem)
        # The room can keep a value that cancels from passing, so it only improves on an answer.
        second_opinion = (phase == Phase.SAFEGUARDED_OPTIMUM) & (progress.errors.worst <= self.tol)
        problem = with_room_for_rounding(problem, second_opinion)
        earlier_steps = progress.nit - pause.steps
        attempt = attempt_in(problem, phase, self.maxiter - earlier_steps, self.smoothed)
        attempt = attempt._replace(
            dual_tol=jnp.maximum(attempt.dual_tol, self.convexity.blur),
            pauses=~paused,
            largest_gap=jnp.where(paused, pause.largest_gap, jnp.inf),
        )
        recorder = Recorder(problem, self.method.direction, earlier_steps)
        return Posed(progress, problem, attempt, recorder, crossed, scaled.sizes)

    def init(self, posed: Posed) -> State:
        """The state in which the attempt starts, or goes on after a pause."""
        (progress, problem, attempt, recorder, *_), earlier = posed, self.problem.warm_start
        large = max(problem.A.shape) >= self.settings.refine_from_size
        refine = among(progress.phase, SAFEGUARDED + FEASIBILITY) | large
        refine |= self.method._refines_every_step
        point = self._first_point(posed)
        state = resumed(problem, progress.pause, point, refine, self.method, earlier is None)
        state = state._replace(history=progress.history)
        if earlier is not None and progress.warm is not None:
            centring = self._centring(posed) if self.smoothed else None
            state = warm_state(earlier, problem, attempt, centring, recorder, state, progress.warm)
        refuted = [(posed.crossed.any(), ExitReason.FARKAS_PROOF)]
        return state._replace(reason=first_match(refuted, state.reason))

    def iterate(
        self,
        posed: Posed,
        state: State,
        allow: Callable[[Array, Array], Array] = lambda running, steps: running,
    ) -> State:
        """Take steps for as long as `allow(running, steps)` holds. It may be called again."""
        progress, problem, attempt, recorder, *_ = posed

        def run(algorithm: loop.Algorithm, chosen: Array, state: State) -> State:
            chosen &= self.unfinished(progress)
            return loop.iterate(
                algorithm, recorder, state, lambda running, steps: allow(running & chosen, steps)
            )

        centring = among(progress.phase, CENTRING)
        if self.smoothed:
            state = run(self._centring(posed), centring, state)
        return run(
            PathFollowing(problem, attempt, setup_kkt(problem), self.method), ~centring, state
        )

    def conclude(self, posed: Posed, state: State) -> Progress:
        """Finish exactly if that is in reach, check the point, and keep it if it is the best."""
        state = polish_certificate(posed.problem, posed.attempt, self._with_exact_end(posed, state))
        finding, progress = examine(self.scaler, posed, state, self.check), posed.progress
        if self.method._has_schedule:
            no = jnp.bool(False)
            finding = finding._replace(unclear=no, ran_off=no, strained=no)
        errors = finding.check.errors
        nearer = (self.tol < errors.worst) & (errors.worst <= progress.errors.worst)
        kept = finding.is_answer & (finding.passes | nearer)
        point, errors = select(kept, (finding.point, errors), (progress.point, progress.errors))
        nit = posed.recorder.first_row + state.steps
        progress = progress._replace(nit=nit, point=point, errors=errors, history=state.history)

        solved = finding.is_answer & finding.passes & (state.reason == ExitReason.SOLVED)
        return lax.cond(
            ~solved | finding.unclear | finding.is_zero | finding.ran_off | finding.strained,
            lambda: sequel(posed, progress, state, finding, self.scaler, self.method),
            lambda: progress._replace(phase=jnp.int32(Phase.DONE), reason=state.reason),
        )

    def answer(self, progress: Progress) -> Answer:
        _, reason, nit, point, errors, *_ = progress
        point = point._replace(ridge=self.convexity.ridge)
        return Answer(point, reason, nit, errors, progress.history, self.convexity.least_eigenvalue)

    def check(self, point: PrimalDual, barrier: Array | None = None) -> Check:
        x, y, _, z, *_ = point
        return check(self.problem, x, y, z, barrier, self.convexity.blur, self.tol, self.settings)

    def scaled(self, factors: Factors, costs: Array | bool = True) -> ScaledProblem:
        return self.scaler.scaled(factors, self.tol, self.convexity.ridge, costs)

    def _with_exact_end(self, posed: Posed, state: State) -> State:
        (progress, problem, attempt, recorder, *_), best = posed, state.best
        if problem.is_linear or self.smoothed:
            return state
        near = (state.reason == ExitReason.STALLED) & (best.errors.gap < attempt.guessing_error)
        near |= among(state.reason, (ExitReason.SOLVED, ExitReason.NEAR_OPTIMUM))
        wanted = among(progress.phase, OPTIMUM) & ~progress.pause.misled & (best.point.kappa > 0)
        return with_guesses(problem, attempt, recorder, state, wanted & near)

    def _centring(self, posed: Posed) -> Centring:
        progress, problem, attempt, *_ = posed
        assert progress.implicit_equality is not None
        parts = self._first_point(posed), self._centre(problem), progress.implicit_equality
        return Centring(
            problem, attempt, setup_kkt(problem), *parts, progress.phase != Phase.CENTRE
        )

    def _centre(self, problem: ScaledProblem) -> Array:
        return self.problem.centre / problem.scaling.objective

    def _first_point(self, posed: Posed) -> Iterate:
        if not self.smoothed:
            return initial_point(posed.problem)
        products = jnp.maximum(self._centre(posed.problem), 1)
        return initial_point(
            posed.problem, jnp.where(among(posed.progress.phase, CENTRING), products, 1)
        )
