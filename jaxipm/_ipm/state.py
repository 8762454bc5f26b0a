"""What the loop is given, and what it carries."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.history import History
from jaxipm._kkt.refinement import Refinement
from jaxipm._linalg.vectors import select
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import Residuals
from jaxipm._status import ExitReason


class Attempt(NamedTuple):
    """The settings of one run of the loop. They are data, so all phases share its code."""

    dual_tol: Array  # For the dual residual and the gap. The primal residual always has `tol`.
    certificate_tol: Array
    max_steps: Array
    # Whether to regularise more, and keep well clear of the boundary.
    safeguarded: Array
    # Whether to look for certificates even before the iterates diverge.
    check_certificates: Array
    # A QP pauses below this error, for guesses of its active set.
    guessing_error: Array
    # Whether to pause near an optimum, so that the check can say what the sizes should be.
    pauses: Array | bool = False
    # Beside `tol`, a limit on the sum of the products s·z.
    largest_gap: Array | float = jnp.inf

    @property
    def aims(self) -> Array:
        """Whether there is such a limit."""
        return jnp.less(self.largest_gap, jnp.inf)


class Errors(NamedTuple):
    """Of an iterate as a solution, as a Farkas proof and as an improving ray."""

    solution: RelativeErrors
    farkas: Array
    ray: Array

    @property
    def certificate(self) -> Array:
        return jnp.minimum(self.farkas, self.ray)


class Best(NamedTuple):
    """The iterate that has come nearest to a proof."""

    point: Iterate
    active: Array  # The pairs whose slack is on its way to zero.
    errors: RelativeErrors
    merit: Array  # The error of that proof, as a multiple of its tolerance.
    proof: Array  # The `ExitReason` that it would justify, or RUNNING.


class State(NamedTuple):
    point: Iterate
    residuals: Residuals
    best: Best
    steps: Array
    stall_count: Array  # Steps since the last one that made progress.
    refine: Array  # Whether steps are refined.
    shift: Array  # Of the factor's diagonal.
    reason: Array  # An `ExitReason`.
    history: History | None
    refining: Refinement | None = None  # Within a flattened loop.

    def solved_by(self, point: Iterate, active: Array, wanted: Array) -> Self:
        point = point._replace(kappa=jnp.zeros_like(point.tau))
        best = self.best._replace(point=point, active=active)
        return select(wanted, self._replace(best=best, reason=jnp.int32(ExitReason.SOLVED)), self)


class Step(NamedTuple):
    point: Iterate
    length: Array  # NaN if the step failed.
