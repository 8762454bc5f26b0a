"""The paper's Algorithm 5.1."""

import math
import numbers
from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.method import Method, in_step_with, towards
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.state import Attempt, Errors, State, Step
from jaxipm._linalg.vectors import advance, first_match
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason
from jaxipm.directions import Direction, power


@dataclass(frozen=True)
class FullStep(Method):
    """The paper's method: shrink μ by the share θ, take one whole Newton step, and repeat.

    For N pairs (τκ is one) it takes ⌊log(N/tol) / −log(1−θ)⌋ + 1 steps. It is here for
    study; `PredictorCorrector` takes a tenth as many.

    Args:
        direction: From `jaxipm.directions`.
        theta: Between 0 and 1. The default is 1/(2√N).
    """

    direction: Direction = field(default=power(2))
    theta: float | None = None

    _refines_every_step: ClassVar[bool] = True
    _has_schedule: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        theta = self.theta
        if theta is not None and not (isinstance(theta, numbers.Real) and 0 < theta < 1):
            raise ValueError(f"theta must be a number between 0 and 1, not {theta!r}")

    def _step(self, newton: HomogeneousNewton, steps: Array) -> Step:
        change = towards(self.direction, newton, self._mu(newton.problem.pairs, steps + 1))
        linear = in_step_with(newton, change)
        step = newton.refined(newton.solve(linear, change), linear)
        inside = jnp.maximum(*newton.inverse_max_step(step)) < 1
        return Step(advance(newton.point, 1, step), jnp.where(inside, 1, jnp.nan * newton.mu))

    def _check_termination(
        self, problem: ScaledProblem, attempt: Attempt, before: State, state: State, errors: Errors
    ) -> Array:
        """The paper's rule: stop when N μ < ε. The loop raises the shift after a failed step."""
        gap = problem.pairs * self._mu(problem.pairs, state.steps)
        cases = [
            (state.shift > before.shift, ExitReason.LEFT_INTERIOR),
            (
                gap < jnp.minimum(problem.tol, attempt.largest_gap * state.point.tau**2),
                ExitReason.FINAL_MU_REACHED,
            ),
        ]
        return first_match(cases, ExitReason.RUNNING)

    def _default_maxiter(self, pairs: int, tol: float) -> int:
        theta = self.theta or 0.5 / math.sqrt(pairs)
        steps = max(0, math.floor(math.log(pairs / tol) / -math.log1p(-theta))) + 2
        return 2 * steps  # After an improving ray, a second run looks for a feasible point.

    def _mu(self, pairs: Array, steps: Array) -> Array:
        theta = self.theta or 0.5 / jnp.sqrt(pairs)
        return jnp.exp(steps.astype(pairs.dtype) * jnp.log1p(-jnp.asarray(theta, pairs.dtype)))
