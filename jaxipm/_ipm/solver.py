"""Solve one problem: make attempts until one decides it, and check each one's answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm import loop
from jaxipm._ipm.centring import Centring, implicit_equalities
from jaxipm._ipm.convexity import convexity
from jaxipm._ipm.embedding import Iterate, diverging
from jaxipm._ipm.errors import with_room_between_bounds
from jaxipm._ipm.guesses import with_guesses
from jaxipm._ipm.history import History, Recorder, empty_history
from jaxipm._ipm.initial_point import initial_point
from jaxipm._ipm.method import Method
from jaxipm._ipm.optimum import PathFollowing
from jaxipm._ipm.phases import (
    CENTRING,
    CERTIFICATES,
    CONCLUSIVE,
    FEASIBILITY,
    OPTIMUM,
    SAFEGUARDED,
    Phase,
    among,
    attempt_in,
    has_costs,
    next_phase,
)
from jaxipm._ipm.polishing import polish_certificate
from jaxipm._ipm.recovery import Answer, PrimalDual, solution, with_certificate, within_bounds
from jaxipm._ipm.rescaling import after_failure, shrunk
from jaxipm._ipm.resumption import Pause, no_pause, pause_at, resumed
from jaxipm._ipm.state import Attempt, Face, State
from jaxipm._ipm.warm_start import is_usable, warm_state
from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.vectors import first_match, largest, select, times
from jaxipm._problem.check import Check, RelativeErrors, check
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Factors, Scaler
from jaxipm._settings import Settings
from jaxipm._status import ExitReason


class Limits(NamedTuple):
    tol: Array
    maxiter: Array


class Progress(NamedTuple):
    """What the attempts so far have found."""

    phase: Array
    reason: Array  # The `ExitReason` to report if no attempt follows.
    nit: Array
    point: PrimalDual  # The best answer, or the certificate.
    errors: RelativeErrors
    factors: Factors
    rescalings: Array
    pause: Pause
    implicit_equality: Array | None  # With `mu`.
    history: History | None
    warm: Array | None  # With a warm start: whether the next attempt begins there.
    face: Face | None = None  # With `vertex`.


class Posed(NamedTuple):
    """What one attempt works on."""

    problem: ScaledProblem
    attempt: Attempt
    crossed: Array  # Whether each variable's bounds contradict each other.
    recorder: Recorder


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
        self.first_factors = self.scaler.from_data()
        self.convexity = convexity(self.scaler, self.first_factors, self.tol)

    def solve(self) -> Answer:
        def attempt(progress: Progress) -> Progress:
            return self.conclude(progress, self.iterate(progress, self.init(progress)))

        return self.answer(lax.while_loop(self.unfinished, attempt, self.start()))

    def start(self) -> Progress:
        problem, scaled = self.problem, self.scaled(self.first_factors)
        cases = [
            (problem.invalid, ExitReason.INVALID_INPUT),
            (~self.convexity.holds, ExitReason.NOT_CONVEX),
            (self.maxiter == 0, ExitReason.ITERATION_LIMIT),
        ]
        reason = first_match(cases, ExitReason.RUNNING)
        first = Phase.CENTRE if self.smoothed else Phase.OPTIMUM
        x, y, z = (jnp.zeros_like(data) for data in (scaled.c, scaled.b, scaled.h))
        length, infinite = self.history_length, jnp.full_like(self.tol, jnp.inf)
        return Progress(
            phase=first_match([(reason == ExitReason.RUNNING, first)], Phase.DONE),
            reason=reason,
            nit=jnp.int32(0),
            point=PrimalDual(within_bounds(problem, x), y, z, z, z > 0),
            errors=RelativeErrors(infinite, infinite, infinite),
            factors=self.first_factors,
            rescalings=jnp.int32(0),
            pause=no_pause(scaled),
            implicit_equality=z > 0 if self.smoothed else None,
            history=None if length is None else empty_history(length, x),
            warm=None if problem.warm_start is None else is_usable(scaled, problem.warm_start),
        )

    @staticmethod
    def unfinished(progress: Progress) -> Array:
        return progress.phase != Phase.DONE

    def init(self, progress: Progress) -> State:
        """The state in which the next attempt starts, or a paused one goes on."""
        phase, posed, earlier = progress.phase, self.posed(progress), self.problem.warm_start
        problem, attempt, crossed, recorder = posed
        large = max(problem.A.shape) >= self.settings.refine_from_size
        refine = among(phase, SAFEGUARDED + FEASIBILITY) | large | self.method._refines_every_step
        point = self._first_point(problem, progress)
        state = resumed(problem, progress.pause, point, refine, self.method, earlier is None)
        state = state._replace(history=progress.history)
        if earlier is not None and progress.warm is not None:
            centring = self._centring(posed, progress) if self.smoothed else None
            state = warm_state(earlier, problem, attempt, centring, recorder, state, progress.warm)
        refuted = [(crossed.any(), ExitReason.FARKAS_PROOF)]
        return state._replace(reason=first_match(refuted, state.reason))

    def iterate(
        self,
        progress: Progress,
        state: State,
        allow: Callable[[Array, Array], Array] = lambda running, steps: running,
    ) -> State:
        """Take steps for as long as `allow(running, steps)` holds. It may be called again."""
        problem, attempt, _, recorder = posed = self.posed(progress)

        def run(algorithm: loop.Algorithm, chosen: Array, state: State) -> State:
            chosen &= self.unfinished(progress)
            return loop.iterate(
                algorithm, recorder, state, lambda running, steps: allow(running & chosen, steps)
            )

        centring = among(progress.phase, CENTRING)
        if self.smoothed:
            state = run(self._centring(posed, progress), centring, state)
        path = PathFollowing(problem, attempt, setup_kkt(problem), self.method)
        return run(path, ~centring, state)

    def conclude(self, progress: Progress, state: State) -> Progress:
        """Check the point at which the loop has stopped. Then resume the attempt, or end it."""
        phase, posed = progress.phase, self.posed(progress)
        state = self._finished(posed, progress, state)
        best = state.best
        found, checked = self._checked(posed.problem, progress, state)
        stopped, proven = state.reason == ExitReason.SOLVED, among(state.reason, CERTIFICATES)

        # Only some phases look for the answer. The others need a feasible point.
        answers = among(phase, CENTRING if self.smoothed else OPTIMUM)
        passes = jnp.where(answers, checked.errors.worst, checked.errors.primal) <= self.tol
        may_stall = (answers | among(phase, FEASIBILITY)) & ~diverging(posed.problem, state.best.point)
        passes &= stopped | may_stall & ~proven
        passed = answers & (progress.errors.worst <= self.tol)
        nearer = (self.tol < checked.errors.worst) & (checked.errors.worst <= progress.errors.worst)
        point, errors = select(
            answers & (passes | nearer), (found, checked.errors), (progress.point, progress.errors)
        )
        point = lax.cond(
            proven & ~passed,
            lambda: with_certificate(point, self.problem, posed.problem, state.best.point, posed.crossed),
            lambda: point,
        )
        nit = posed.recorder.first_row + state.steps
        progress = progress._replace(nit=nit, point=point, errors=errors, history=state.history)

        more = stopped & (~passes | answers & self._is_unclear(progress, state, checked))
        more |= state.reason == ExitReason.NEAR_OPTIMUM
        # An answer that a stall has left this unclear is worth a safeguarded attempt.
        jammed = (phase == Phase.OPTIMUM) & (state.reason == ExitReason.STALLED) & answers
        jammed &= largest(checked.s * checked.z) > self.settings.close_factor * self.tol
        cases = [
            ((passes | passed) & ~jammed, ExitReason.SOLVED),
            (more & (nit >= self.maxiter), ExitReason.ITERATION_LIMIT),
            (more, ExitReason.STALLED),
        ]
        ending = first_match(cases, state.reason)

        # The check takes a tiny x for zero, so the loop must have seen it in a unit of its own.
        zero = largest(jnp.abs(found.x)) == 0
        misled = ~passes & (zero | (best.point.kappa == 0))
        progress = progress._replace(pause=progress.pause._replace(misled=progress.pause.misled | misled))
        rescales = (more | zero & passes & answers) & (progress.rescalings < self.settings.rescalings)
        factors = lax.cond(
            rescales & (not self.method._has_schedule),
            lambda: shrunk(self.scaler, progress.factors, posed.problem, best.point),
            lambda: progress.factors,
        )
        restarts = factors.size < progress.factors.size
        progress = progress._replace(factors=factors, rescalings=progress.rescalings + restarts)
        # A warm start that needed no step has no place on the path to go on from.
        resumes = more & ~restarts & (state.point.kappa > 0) & (nit < self.maxiter)
        if progress.warm is not None:
            # One that proves nothing leads to a cold start.
            restarts |= progress.warm & (more | ~among(ending, CONCLUSIVE))
            progress = progress._replace(warm=jnp.bool(False))
        return lax.cond(
            resumes & (progress.pause.count < self.settings.resumptions),
            lambda: self._paused(progress, posed.problem, state, checked, stopped & answers),
            lambda: self._ended(progress, posed.problem, state, checked, ending, restarts),
        )

    def answer(self, progress: Progress) -> Answer:
        _, reason, nit, point, errors, *_ = progress
        _, least_eigenvalue, ridge, _ = self.convexity
        point = point._replace(ridge=ridge)
        return Answer(point, reason, nit, errors, progress.history, least_eigenvalue)

    def check(self, point: PrimalDual, barrier: Array | None = None) -> Check:
        x, y, _, z, *_ = point
        return check(self.problem, x, y, z, barrier, self.convexity.blur, self.tol, self.settings)

    def scaled(self, factors: Factors, costs: Array | bool = True) -> ScaledProblem:
        return self.scaler.scaled(factors, self.tol, self.convexity.ridge, costs)

    def posed(self, progress: Progress) -> Posed:
        phase, pause, paused = progress.phase, progress.pause, progress.pause.count > 0
        problem = self.scaled(progress.factors, has_costs(phase))
        problem = problem._replace(sizes=select(paused, pause.sizes, problem.sizes))
        problem, crossed = with_room_between_bounds(problem)
        earlier_steps = progress.nit - pause.steps
        attempt = attempt_in(problem, phase, self.maxiter - earlier_steps, self.smoothed)._replace(
            pauses=~paused,
            largest_gap=jnp.where(paused, pause.largest_gap, jnp.inf),
        )
        attempt = attempt._replace(dual_tol=jnp.maximum(attempt.dual_tol, self.convexity.blur))
        recorder = Recorder(problem, self.method.direction, earlier_steps)
        return Posed(problem, attempt, crossed, recorder)

    def _finished(self, posed: Posed, progress: Progress, state: State) -> State:
        """With an exact solution or certificate in place of the best iterate, if one is near."""
        (problem, attempt, _, recorder), best = posed, state.best
        if problem.P is not None and not self.smoothed:
            stalled = (state.reason == ExitReason.STALLED) & (best.errors.gap < attempt.guessing_error)
            near = stalled | among(state.reason, (ExitReason.SOLVED, ExitReason.NEAR_OPTIMUM))
            wanted = near & self._guesses(progress) & (best.point.kappa > 0)
            state = with_guesses(problem, attempt, recorder, state, wanted)
        return polish_certificate(problem, attempt, state)

    def _guesses(self, progress: Progress) -> Array:
        return among(progress.phase, OPTIMUM) & ~progress.pause.misled

    def _checked(
        self, problem: ScaledProblem, progress: Progress, state: State
    ) -> tuple[PrimalDual, Check]:
        point, implicit, settings = state.best.point, progress.implicit_equality, self.settings
        # No x but zero itself can pass where the solution is zero, so try it for one that is noise.
        on_path = (point.kappa > 0) & (not self.smoothed)
        noise = jnp.where(on_path, settings.zero_margin * self.tol, settings.least_multiplier)
        zero = largest(jnp.abs(point.x)) <= jnp.minimum(noise, settings.out_of_scale / 2) * point.tau
        point = point._replace(x=jnp.where(zero & ~progress.pause.misled, 0, point.x))
        if implicit is not None:
            found = solution(self.problem, problem, point, implicit)
            return found, self.check(found, problem.present & ~implicit)
        found = solution(self.problem, problem, point, state.best.active)
        checked = self.check(found)
        if problem.P is not None:
            # A weakly active constraint counts as inactive. The solution is the same either way.
            weak = jnp.maximum(point.z, checked.z) <= self.settings.weak_multiplier
            found = found._replace(active=found.active & ~(weak & problem.present))
        return found, checked

    def _is_unclear(self, progress: Progress, state: State, checked: Check) -> Array:
        """Whether more steps could still improve x or its active set, though the check may pass."""
        if self.method._has_schedule or self.smoothed:
            return jnp.bool(False)
        unclear = largest(checked.s * checked.z) > self.tol
        if self.problem.P is None:
            return unclear
        return unclear | self._guesses(progress) & (state.best.point.kappa > 0)

    def _paused(
        self, progress: Progress, problem: ScaledProblem, state: State, checked: Check, stopped: Array
    ) -> Progress:
        if not self.method._has_schedule:
            state = state._replace(point=times(1 / state.point.tau, state.point))
        problem = problem._replace(sizes=self.scaled(progress.factors).sizes)
        lowers_gap = stopped & (not self.smoothed)
        return progress._replace(pause=pause_at(problem, state, checked, progress.pause, lowers_gap))

    def _ended(
        self,
        progress: Progress,
        problem: ScaledProblem,
        state: State,
        checked: Check,
        ending: Array,
        restarts: Array,
    ) -> Progress:
        phase, solved = progress.phase, ending == ExitReason.SOLVED
        following, reason = next_phase(phase, ending, progress.reason, self.smoothed)
        following = jnp.where(restarts, phase, following)
        out_of_steps = (following != Phase.DONE) & (progress.nit >= self.maxiter)

        implicit = progress.implicit_equality
        if implicit is not None:
            found = implicit_equalities(problem, state.best.point)
            implicit = jnp.where((phase == Phase.INTERIOR) & solved & ~restarts, found, implicit)
        shown = problem, state.point, checked.sizes.x, progress.pause.count > 0
        factors = lax.cond(
            among(following, SAFEGUARDED) & has_costs(following) & ~restarts,
            lambda: after_failure(self.scaler, progress.factors, *shown),
            lambda: progress.factors,
        )
        cases: list[tuple[Array, Array | int]] = [
            (progress.errors.worst <= self.tol, ExitReason.SOLVED),
            (out_of_steps, ExitReason.ITERATION_LIMIT),
            (restarts, progress.reason),
        ]
        return progress._replace(
            phase=first_match([(out_of_steps, Phase.DONE)], following),
            reason=first_match(cases, reason),
            factors=select((following == Phase.FEASIBILITY) & ~restarts, self.first_factors, factors),
            pause=progress.pause._replace(count=jnp.int32(0), steps=jnp.int32(0), misled=jnp.bool(False)),
            implicit_equality=implicit,
        )

    def _centring(self, posed: Posed, progress: Progress) -> Centring:
        assert progress.implicit_equality is not None
        (problem, attempt, *_), phase = posed, progress.phase
        start = self._initial_point(problem, phase)
        parts = start, self._centre(problem), progress.implicit_equality, phase != Phase.CENTRE
        return Centring(problem, attempt, setup_kkt(problem), *parts)

    def _first_point(self, problem: ScaledProblem, progress: Progress) -> Iterate:
        return self._initial_point(problem, progress.phase)

    def _centre(self, problem: ScaledProblem) -> Array:
        return self.problem.centre / problem.scaling.objective

    def _initial_point(self, problem: ScaledProblem, phase: Array) -> Iterate:
        if not self.smoothed:
            return initial_point(problem)
        products = jnp.where(among(phase, CENTRING), jnp.maximum(self._centre(problem), 1), 1)
        return initial_point(problem, products)
