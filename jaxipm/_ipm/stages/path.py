"""Follow the embedding's central path to an optimum or a certificate."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm import loop
from jaxipm._ipm.certificates import certificate_errors
from jaxipm._ipm.embedding import diverging
from jaxipm._ipm.errors import estimated_errors
from jaxipm._ipm.method import Method
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.phases import CENTRING, among
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.state import Attempt, Errors, State, Step
from jaxipm._kkt.choice import setup_kkt
from jaxipm._kkt.interface import KKTSolver
from jaxipm._problem.scaled import ScaledProblem


def needed(progress: Progress) -> Array:
    return progress.running & ~among(progress.summary.phase, CENTRING)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    problem, method = posed.problem, posed.prepared.method
    path = PathFollowing(problem, progress.attempt, setup_kkt(problem), method)
    state = loop.iterate(path, posed.recorder, progress.state, wanted, posed.allow)
    return progress._replace(state=state)


@dataclass
class PathFollowing:
    problem: ScaledProblem
    attempt: Attempt
    kkt: KKTSolver
    method: Method

    def step(self, state: State) -> Step:
        newton = HomogeneousNewton(self.problem, self.kkt, state, self.attempt.safeguarded)
        return self.method._step(newton, state.steps)

    def measure_errors(self, state: State) -> Errors:
        infinite = jnp.full_like(state.point.tau, jnp.inf)
        farkas, ray = lax.cond(
            self.attempt.check_certificates | diverging(self.problem, state.point),
            lambda: certificate_errors(self.problem, state.point, self.attempt.certificate_tol),
            lambda: (infinite, infinite),
        )
        return Errors(estimated_errors(self.problem, state.point, state.residuals), farkas, ray)

    def check_termination(self, before: State, state: State, errors: Errors) -> Array:
        return self.method._check_termination(self.problem, self.attempt, before, state, errors)
