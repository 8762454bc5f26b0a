"""What passes from one attempt to the next, and what an attempt is given."""

from typing import NamedTuple

from jax import Array

from jaxipm._ipm.history import History, Recorder
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._ipm.resumption import Pause
from jaxipm._ipm.state import Attempt, Face
from jaxipm._problem.check import RelativeErrors
from jaxipm._problem.scaled import Residuals, ScaledProblem
from jaxipm._problem.scaling import Factors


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
    """The next attempt."""

    progress: Progress
    problem: ScaledProblem
    attempt: Attempt
    recorder: Recorder
    crossed: Array  # Whether each variable's bounds contradict each other.
    guessed_sizes: Residuals  # From the data alone, which `problem.sizes` are until a pause.
