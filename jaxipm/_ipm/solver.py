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
from jaxipm._ipm.resumption import Resumption, after_check, never_paused, resumed
from jaxipm._ipm.state import Attempt, Face, State
from jaxipm._ipm.warm_start import is_usable, warm_state
from jaxipm._kkt.choice import setup_kkt
from jaxipm._linalg.vectors import first_match, largest, select, times
from jaxipm._problem.check import Check, RelativeErrors, check
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._problem.scaling import Equilibrated
from jaxipm._settings import Settings
from jaxipm._status import ExitReason

CERTIFICATES = ExitReason.FARKAS_PROOF, ExitReason.IMPROVING_RAY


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
    resumption: Resumption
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
    """`solve` does it all. A scheduler that pauses attempts calls the parts of `solve` itself."""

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
        self.equilibrated = Equilibrated(problem, settings)
        self.first_unit = self.equilibrated.first_unit
        self.convexity = convexity(self.equilibrated, self.tol)

    def solve(self) -> Answer:
        def attempt(progress: Progress) -> Progress:
            return self.conclude(progress, self.iterate(progress, self.init(progress)))

        return self.answer(lax.while_loop(self.unfinished, attempt, self.start()))

    def start(self) -> Progress:
        problem, scaled = self.problem, self._scaled(self.first_unit)
        cases = [
            (problem.invalid, ExitReason.INVALID_INPUT),
            (~self.convexity.holds, ExitReason.NOT_CONVEX),
            (self.maxiter == 0, ExitReason.ITERATION_LIMIT),
        ]
        reason = first_match(cases, ExitReason.RUNNING)
        first = Phase.CENTRE if self.smoothed else Phase.OPTIMUM
        x, y, pairs = (jnp.zeros_like(data) for data in (scaled.c, scaled.b, scaled.h))
        length, infinite = self.history_length, jnp.full_like(self.tol, jnp.inf)
        return Progress(
            phase=first_match([(reason == ExitReason.RUNNING, first)], Phase.DONE),
            reason=reason,
            nit=jnp.int32(0),
            point=PrimalDual(within_bounds(problem, x), y, pairs, pairs, pairs > 0),
            errors=RelativeErrors(infinite, infinite, infinite),
            resumption=never_paused(scaled, self.first_unit),
            implicit_equality=pairs > 0 if self.smoothed else None,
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
        keeps_tau, from_inside = self.method._has_schedule, earlier is None
        state = resumed(problem, progress.resumption, point, refine, keeps_tau, from_inside)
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
        """Check the point at which the loop has stopped, and choose what follows."""
        phase, posed, tol = progress.phase, self.posed(progress), self.tol
        problem, path = posed.problem, state.point
        state = self._finished(posed, phase, state)
        best, nit = state.best, posed.recorder.first_row + state.steps
        implicit = progress.implicit_equality
        active = best.active if implicit is None else implicit
        found = solution(self.problem, problem, best.point, active)
        checked = self.check(found, None if implicit is None else problem.present & ~implicit)

        if problem.P is not None and implicit is None:
            # A weakly active constraint counts as inactive. The solution is the same either way.
            weak = jnp.maximum(best.point.z, checked.multipliers) <= self.settings.weak_multiplier
            found = found._replace(active=found.active & ~(weak & problem.present))

        # Only some phases look for the answer. The others need a feasible point.
        answers = among(phase, CENTRING if self.smoothed else OPTIMUM)
        stopped, proven = state.reason == ExitReason.SOLVED, among(state.reason, CERTIFICATES)
        passes = jnp.where(answers, checked.errors.worst, checked.errors.primal) <= tol
        passes &= ~proven & (stopped | ~diverging(problem, best.point))
        passes &= stopped | answers | among(phase, FEASIBILITY)
        passed = progress.errors.worst <= tol
        better = answers & (passes | ~passed & (checked.errors.worst <= progress.errors.worst))
        point, errors = select(better, (found, checked.errors), (progress.point, progress.errors))
        point = lax.cond(
            proven & ~passed,
            lambda: with_certificate(point, self.problem, problem, best.point, posed.crossed),
            lambda: point,
        )

        unclear = answers & self._is_unclear(progress.resumption.unit, found, state, checked)
        wants_more = stopped & (~passes | unclear) | (state.reason == ExitReason.NEAR_OPTIMUM)
        again = wants_more & (path.kappa > 0) & (nit < self.maxiter)
        again &= progress.resumption.count < self.settings.resumptions
        cases = [
            (passes | passed & answers, ExitReason.SOLVED),
            (wants_more & (nit >= self.maxiter), ExitReason.ITERATION_LIMIT),
            (wants_more, ExitReason.STALLED),
        ]
        ending = first_match(cases, state.reason)
        following, reason = next_phase(phase, ending, progress.reason, self.smoothed)
        if progress.warm is not None:
            # A warm start that proves nothing leads to a cold one.
            retry = progress.warm & (~among(ending, CONCLUSIVE) | passes & unclear & (path.kappa == 0))
            following = jnp.where(retry, phase, following)
        cut_short = (following != Phase.DONE) & (nit >= self.maxiter) & ~(errors.worst <= tol)
        if implicit is not None:
            # Only a solution without costs is slack wherever any feasible point is.
            interior = (phase == Phase.INTERIOR) & (ending == ExitReason.SOLVED) & ~again
            implicit = jnp.where(interior, implicit_equalities(problem, best.point), implicit)

        def paused() -> Resumption:
            share = self._next_gap_share(state, checked, answers, passes)
            before, unit, point = progress.resumption, progress.resumption.unit, path
            if not self.method._has_schedule:
                point = times(1 / path.tau, path)
                unit = self._next_unit(unit, problem.scaling.unscaled_x(point.x))
            kept = state._replace(point=point)
            return after_check(problem, self._scaled(unit), before, unit, kept, checked, share)

        ended = progress.resumption._replace(count=jnp.int32(0), steps=jnp.int32(0))
        return progress._replace(
            phase=first_match([(again, phase), (cut_short | (nit >= self.maxiter), Phase.DONE)], following),
            reason=first_match([(again, progress.reason), (cut_short, ExitReason.ITERATION_LIMIT)], reason),
            nit=nit,
            point=point,
            errors=errors,
            resumption=lax.cond(again, paused, lambda: ended),
            implicit_equality=implicit,
            history=state.history,
            warm=None if progress.warm is None else jnp.bool(False),
        )

    def answer(self, progress: Progress) -> Answer:
        _, reason, nit, point, errors, *_ = progress
        _, least_eigenvalue, ridge = self.convexity
        point = point._replace(ridge=ridge)
        return Answer(point, reason, nit, errors, progress.history, least_eigenvalue)

    def check(self, point: PrimalDual, barrier: Array | None = None) -> Check:
        return check(self.problem, point.x, point.y, point.z, barrier, self.tol, self.settings)

    def posed(self, progress: Progress) -> Posed:
        phase, paused = progress.phase, progress.resumption
        problem = self._scaled(paused.unit, has_costs(phase))
        problem = problem._replace(sizes=select(paused.count > 0, paused.sizes, problem.sizes))
        problem, crossed = with_room_between_bounds(problem)
        earlier_steps = progress.nit - paused.steps
        attempt = attempt_in(problem, phase, self.maxiter - earlier_steps, self.smoothed)
        attempt = attempt._replace(
            pauses=paused.count == 0,
            largest_gap=jnp.where(paused.count > 0, paused.largest_gap, jnp.inf),
            has_answer=progress.errors.worst <= self.tol,
        )
        return Posed(problem, attempt, crossed, Recorder(problem, self.method.direction, earlier_steps))

    def _scaled(self, unit: Array, costs: Array | bool = True) -> ScaledProblem:
        return self.equilibrated.scaled(unit, self.tol, self.convexity.ridge, costs)

    def _finished(self, posed: Posed, phase: Array, state: State) -> State:
        """With an exact solution or certificate in place of the best iterate, if one is near."""
        problem, attempt, _, recorder = posed
        if problem.P is not None and not self.smoothed:
            near = among(state.reason, (ExitReason.SOLVED, ExitReason.NEAR_OPTIMUM))
            near |= (state.best.errors.worst < self.settings.guessing_error) & (state.reason == ExitReason.STALLED)
            wanted = among(phase, OPTIMUM) & near & (state.best.point.kappa > 0)
            state = with_guesses(problem, recorder, state, wanted, attempt.max_steps)
        return polish_certificate(problem, attempt, state)

    def _is_unclear(self, unit: Array, found: PrimalDual, state: State, checked: Check) -> Array:
        """Whether more steps could still change x or its active set, though the check may pass."""
        if self.method._has_schedule:
            return jnp.bool(False)
        point = state.best.point
        # The check takes such an x for zero, so the loop must have seen it in its own unit.
        unclear = (largest(jnp.abs(found.x)) <= self.tol) & (self._next_unit(unit, found.x) < unit)
        if self.smoothed:
            return unclear
        if self.problem.P is not None:
            return unclear | (point.kappa > 0)
        return unclear | (checked.complementarity > self.tol)

    def _next_unit(self, unit: Array, x: Array) -> Array:
        own = self.equilibrated.unit_of(x)
        return jnp.where(own < self.settings.out_of_scale * unit, own, unit)

    def _next_gap_share(self, state: State, checked: Check, answers: Array, passes: Array) -> Array:
        worst = jnp.maximum(checked.errors.worst, checked.complementarity)
        share = jnp.clip(self.settings.gap_margin * self.tol / worst, self.settings.least_gap_share, 1)
        if self.problem.P is not None:
            share = jnp.minimum(share, 1e-3)
        return jnp.where((state.reason == ExitReason.SOLVED) & answers & (not self.smoothed), share, jnp.inf)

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
