"""The loop without the embedding: τ stays 1 and κ stays 0.

A step then takes one solve less. Nothing is refined, no best iterate is kept, and no certificate
is looked for. A problem that needs any of that stalls, and is left to the homogeneous method.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.centring import off_centre, step_to_centre
from jaxipm._ipm.embedding import Iterate, as_pairs
from jaxipm._ipm.errors import estimated_errors
from jaxipm._ipm.method import Method
from jaxipm._ipm.newton import Newton
from jaxipm._ipm.state import Attempt, Errors, State, Step
from jaxipm._ipm.termination import becoming_active, unclear_pairs
from jaxipm._kkt.choice import setup_steps
from jaxipm._linalg.vectors import dot, first_match, join
from jaxipm._problem.scaled import Residuals, ScaledProblem
from jaxipm._status import ExitReason


def surplus(problem: ScaledProblem, active: Array) -> Array:
    """How many more constraints hold than make a basis."""
    held = join(active, problem.is_equality, ~problem.movable)
    return held.sum(dtype=problem.c.dtype) - len(problem.c)


class _Unrefined(Newton):
    def refined(self, step: Iterate, linear: Residuals) -> Iterate:
        return step


class _Plain:
    """What the two algorithms share. `state.best` describes the latest iterate."""

    def __init__(self, problem: ScaledProblem, max_steps: Array) -> None:
        no, tol = jnp.bool(False), problem.tol
        self.problem, self.kkt = problem, setup_steps(problem)
        self.attempt = Attempt(tol, tol, max_steps, no, no, tol)

    def factor(self, state: State) -> Newton:
        return _Unrefined(self.problem, self.kkt, state, jnp.bool(False))

    def measure_errors(self, state: State) -> Errors:
        infinite = jnp.full_like(state.point.tau, jnp.inf)
        errors = estimated_errors(self.problem, state.point, state.residuals)
        return Errors(errors, infinite, infinite)

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        short = length < self.problem.settings.short_step
        best = state.best._replace(errors=errors.solution)
        return state._replace(best=best, stall_count=state.stall_count + short)

    def check_termination(self, before: State, state: State, errors: Errors) -> Array:
        cases = [
            (state.shift > before.shift, ExitReason.FACTORISATION_FAILED),
            (self.is_in_sight(state), ExitReason.NEAR_OPTIMUM),
            (state.stall_count >= self.problem.settings.short_steps, ExitReason.STALLED),
        ]
        return first_match(cases, ExitReason.RUNNING)

    def is_in_sight(self, state: State) -> Array:
        raise NotImplementedError


class ToOptimum(_Plain):
    """The method's own steps. The merit is the number of pairs that are not yet clear."""

    def __init__(self, problem: ScaledProblem, max_steps: Array, method: Method) -> None:
        super().__init__(problem, max_steps)
        self.step = method._step

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        problem, state = self.problem, super().keep_best(before, length, state, errors)
        step = as_pairs(problem, before.point), as_pairs(problem, state.point)
        active = problem.present & becoming_active(*step)
        unclear = unclear_pairs(*step, problem.settings.separation)
        best = state.best._replace(active=active, merit=unclear.sum(dtype=length.dtype))
        return state._replace(best=best)

    def is_in_sight(self, state: State) -> Array:
        problem, point, best = self.problem, state.point, state.best
        settings, gap = problem.settings, dot(point.s, point.z)
        if problem.blocks.cones is not None:  # There is no basis to wait for.
            return best.errors.gap < settings.sighting_cone_gap
        near_basis = surplus(problem, best.active) <= settings.misread_pairs
        enough = jnp.where(best.merit == 0, *settings.sighting_mu) * problem.pairs
        return (gap < enough) | near_basis & (gap < settings.sighting_gap)


class ToCentre(_Plain):
    """Newton's steps to the centre that has these `products`."""

    def __init__(self, problem: ScaledProblem, max_steps: Array, products: Array) -> None:
        super().__init__(problem, max_steps)
        self.products = products

    def step(self, newton: Newton, steps: Array) -> Step:
        return step_to_centre(newton, self.products, self.problem.present)

    def measure_errors(self, state: State) -> Errors:
        errors = super().measure_errors(state)
        gap = off_centre(self.problem, state.point, self.products, self.problem.present)
        return errors._replace(solution=errors.solution._replace(gap=gap))

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        """A feasible iterate that recedes from the centre has met an implicit equality, or
        float32's rounding."""
        settings, state = self.problem.settings, super().keep_best(before, length, state, errors)
        primal, dual, distance = state.best.errors
        recedes = distance > before.best.errors.gap
        recedes &= jnp.maximum(primal, dual) < settings.sighting_error
        return state._replace(stall_count=state.stall_count + recedes * settings.short_steps)

    def is_in_sight(self, state: State) -> Array:
        return state.best.errors.worst < self.problem.settings.sighting_error
