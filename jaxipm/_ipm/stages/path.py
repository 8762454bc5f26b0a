"""Follow the embedding's central path to an optimum or a certificate."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm.certificates import certificate_errors
from jaxipm._ipm.embedding import diverging
from jaxipm._ipm.errors import estimated_errors
from jaxipm._ipm.method import Method
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.phases import CENTRING, among
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.state import Attempt, Errors, State
from jaxipm._ipm.termination import keep_best
from jaxipm._kkt.choice import setup_steps
from jaxipm._problem.scaled import ScaledProblem


def needed(progress: Progress) -> Array:
    return progress.running & ~among(progress.summary.phase, CENTRING)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    problem, method = posed.problem, posed.prepared.method
    return posed.iterate(PathFollowing(problem, progress.attempt, method), progress, wanted)


class PathFollowing:
    def __init__(self, problem: ScaledProblem, attempt: Attempt, method: Method) -> None:
        self.problem, self.attempt, self.method = problem, attempt, method
        self.kkt, self.step = setup_steps(problem), method._step

    def factor(self, state: State) -> HomogeneousNewton:
        return HomogeneousNewton(self.problem, self.kkt, state, self.attempt.safeguarded)

    def measure_errors(self, state: State) -> Errors:
        infinite = jnp.full_like(state.point.tau, jnp.inf)
        farkas, ray = lax.cond(
            self.attempt.check_certificates | diverging(self.problem, state.point),
            lambda: certificate_errors(self.problem, state.point, self.attempt.certificate_tol),
            lambda: (infinite, infinite),
        )
        return Errors(estimated_errors(self.problem, state.point, state.residuals), farkas, ray)

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        return keep_best(self.problem, self.attempt, before.point, length, state, errors)

    def check_termination(self, before: State, state: State, errors: Errors) -> Array:
        return self.method._check_termination(self.problem, self.attempt, before, state, errors)
