"""What a stage is given, and what it hands on."""

from collections.abc import Callable
from typing import NamedTuple, Self

from jax import Array

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.history import History, Recorder
from jaxipm._ipm.phases import Phase
from jaxipm._ipm.prepared import Prepared
from jaxipm._ipm.recovery import PrimalDual
from jaxipm._ipm.resumption import Pause
from jaxipm._ipm.state import Attempt, State
from jaxipm._problem.check import Check, RelativeErrors
from jaxipm._problem.scaled import Residuals, ScaledProblem
from jaxipm._problem.scaling import Factors
from jaxipm._status import ExitReason


class Summary(NamedTuple):
    """What the attempts so far have found, and how the next one begins."""

    phase: Array
    reason: Array  # The `ExitReason` to report if no attempt follows.
    nit: Array
    point: PrimalDual  # The best answer, or the certificate.
    errors: RelativeErrors
    factors: Factors
    pause: Pause
    warm: Array  # Whether the attempt began at the warm start, or at a head start.
    implicit_equality: Array | None  # With `mu`.
    history: History | None

    @property
    def finished(self) -> Array:
        return self.phase == Phase.DONE


class Finding(NamedTuple):
    """What the check has made of an attempt's best point."""

    point: PrimalDual
    check: Check
    # Whether this phase looks for the answer. The others need only a feasible point.
    is_answer: Array
    passes: Array
    is_zero: Array  # Whether x is.
    # Whether more steps could still improve x or its active set, though the check may pass.
    unclear: Array
    # Whether the check holds, but with multipliers so large that the next attempt should be made.
    ran_off: Array
    # Whether the check holds only because x dwarfs the constants, which may contradict each other.
    strained: Array


class Progress(NamedTuple):
    """Of one problem. It is all arrays, so a back end can store it, gather it or convert it."""

    summary: Summary
    attempt: Attempt
    state: State
    finding: Finding | None = None

    @property
    def running(self) -> Array:
        """Whether the attempt has nothing to show to the check yet."""
        return self.state.reason == ExitReason.RUNNING

    def proposing(self, point: Iterate, active: Array, wanted: Array) -> Self:
        """Send a point that is off the path, with τ = 1, straight to the check if that is `wanted`.

        If it fails, `summary.pause.misled` is set, and the path goes on from where it stood.
        """
        return self._replace(state=self.state.solved_by(point, active, wanted))


class Posed(NamedTuple):
    """The problem as this attempt sees it. It follows from the data and the summary."""

    prepared: Prepared
    problem: ScaledProblem
    recorder: Recorder
    crossed: Array  # Whether each limit contradicts the opposite one.
    guessed_sizes: Residuals  # From the data alone, which `problem.sizes` are until a pause.
    # From whether a loop would go on, and its steps. A scheduler can interrupt the loop with it.
    allow: Callable[[Array, Array], Array] = lambda running, steps: running

    def iterate(self, algorithm: loop.Algorithm, progress: Progress, wanted: Array) -> Progress:
        """Run the loop as the back end has asked."""
        flattened = self.prepared.flattened
        state = loop.iterate(
            algorithm, self.recorder, progress.state, wanted, self.allow, flattened
        )
        return progress._replace(state=state)
