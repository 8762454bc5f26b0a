"""What the loop asks of a step rule."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Complementarity
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.state import Attempt, Errors, State, Step
from jaxipm._ipm.termination import check_termination
from jaxipm._linalg.vectors import times
from jaxipm._problem.scaled import Residuals, ScaledProblem
from jaxipm._settings import Settings
from jaxipm.directions import Direction


@dataclass(frozen=True)
class Method:
    """A step rule. It is a static argument of the compiled solver, so it must be hashable."""

    direction: Direction

    _refines_every_step: ClassVar[bool] = False
    # Whether μ follows from the count of steps, so that nothing may rescale the iterate.
    _has_schedule: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.direction):
            raise TypeError(
                f"direction must be a callable such as jaxipm.directions.power(2), "
                f"not {self.direction!r}"
            )

    def _step(self, newton: HomogeneousNewton, steps: Array) -> Step:
        """The next iterate. `steps` have been taken so far in this attempt."""
        raise NotImplementedError

    def _check_termination(
        self, problem: ScaledProblem, attempt: Attempt, before: State, state: State, errors: Errors
    ) -> Array:
        return check_termination(problem, attempt, before, state, errors)

    def _refines_from_the_start(self, problem: ScaledProblem) -> bool:
        return self._refines_every_step or max(problem.A.shape) >= problem.settings.refine_from_size

    def _default_maxiter(self, pairs: int, tol: float) -> int:
        return Settings.default_maxiter


def towards(direction: Direction, newton: HomogeneousNewton, mu: Array) -> Complementarity:
    """The change of the products that the direction asks for: μ v p_v, with v = √(sz/μ)."""

    def change(products: Array) -> Array:
        v = jnp.sqrt(products * (1 / mu))
        return (mu * v * direction(v)).astype(v.dtype)

    return newton.products.mapped(newton.problem, change)


def in_step_with(newton: HomogeneousNewton, change: Complementarity) -> Residuals:
    """Shrink the residuals by the same share as the products, which keeps d_x ⊥ d_s."""
    share = change.total(newton.problem) / newton.products.total(newton.problem)
    return times(share, newton.residuals)
