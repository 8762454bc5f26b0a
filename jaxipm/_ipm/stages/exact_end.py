"""End a QP by solving for its active set, since the path is blind to weak curvature."""

from jax import Array

from jaxipm._ipm.guesses import with_guesses
from jaxipm._ipm.phases import OPTIMUM, among
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._status import ExitReason


def needed(progress: Progress) -> Array:
    summary, attempt, state, _ = progress
    near = (state.reason == ExitReason.STALLED) & (state.best.errors.gap < attempt.guessing_error)
    near |= among(state.reason, (ExitReason.SOLVED, ExitReason.NEAR_OPTIMUM))
    on_path = state.best.point.kappa > 0
    return near & on_path & among(summary.phase, OPTIMUM) & ~summary.pause.misled


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    state = with_guesses(posed.problem, progress.attempt, posed.recorder, progress.state, wanted)
    return progress._replace(state=state)
