"""Find the μ-centre: the feasible point whose products s·z are given. τ stays at 1."""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.centring import off_centre, step_to_centre
from jaxipm._ipm.embedding import Iterate, as_pairs
from jaxipm._ipm.errors import estimated_errors
from jaxipm._ipm.newton import Newton
from jaxipm._ipm.phases import CENTRING, Phase, among, first_point
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.state import Errors, State, Step
from jaxipm._ipm.termination import check_progress, keep_best, slows_down
from jaxipm._kkt.choice import SolverFor, setup_steps
from jaxipm._linalg.vectors import dot, first_match, join, largest
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


def needed(progress: Progress) -> Array:
    return progress.running & among(progress.summary.phase, CENTRING)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    return posed.iterate(Centring(posed, progress), progress, wanted)


class CentringNewton(Newton):
    """Steps that resolve slacks of the size of μ, though that may be less than `tol`.

    Near a degenerate vertex it is those slacks that decide the multipliers, and so the derivative.
    """

    def __init__(
        self, problem: ScaledProblem, kkt: SolverFor, state: State, safeguarded: Array
    ) -> None:
        settings, (dual, equality, inequality, _) = problem.settings, state.residuals
        mu = dot(state.point.s, state.point.z) / problem.pairs
        self._resolved = jnp.maximum(mu, settings.refinement_floor * problem.tol)
        primal = largest(jnp.abs(join(equality, inequality) * (1 / join(*problem.sizes[1:3]))))
        dual = largest(jnp.abs(dual * (1 / problem.sizes.dual)))
        # Steps that chased mere rounding errors would never let the products settle.
        self._primal_lags = primal > jnp.maximum(dual, settings.rounding / 2)
        tol = jnp.minimum(problem.tol, settings.slack_resolution * self._resolved)
        super().__init__(problem._replace(tol=tol), kkt, state, safeguarded)

    def _diagonals(self) -> tuple[Array, Array]:
        """Rounding in the weights 1/μ can hide the weights μ, and then primal errors stay.

        Capping the large ones leaves dual errors along ties instead. So the larger error decides.
        """
        settings, (theta, E) = self.problem.settings, super()._diagonals()
        least = settings.eps / (settings.slack_resolution * self._resolved)
        return jnp.maximum(theta, jnp.where(self._primal_lags, least, 0)), E


class Centring:
    """An implicit equality, which is an inequality that can never be slack, has no barrier."""

    def __init__(self, posed: Posed, progress: Progress) -> None:
        given, problem, summary = posed.prepared.problem, posed.problem, progress.summary
        assert summary.implicit_equality is not None
        self.problem, self.attempt = problem, progress.attempt
        self.start = as_pairs(problem, first_point(given, problem, summary.phase))
        # Whether the implicit equalities have been looked for.
        self.interior_known = summary.phase != Phase.CENTRE
        self.barrier = problem.with_barrier(summary.implicit_equality)
        self.products = given.centre / problem.scaling.objective  # If every pair had a barrier.
        self.centre = jnp.where(self.barrier, self.products, 0)
        self.kkt = setup_steps(problem)

    def factor(self, state: State) -> Newton:
        return CentringNewton(self._resized(state.point), self.kkt, state, self.attempt.safeguarded)

    def step(self, newton: Newton, steps: Array) -> Step:
        return step_to_centre(newton, self.products, self.barrier)

    def measure_errors(self, state: State) -> Errors:
        """The distance from the centre takes the place of the gap."""
        gap = off_centre(self.problem, state.point, self.products, self.barrier)
        gap = jnp.where(self._escaped(state.point), jnp.inf, gap)
        no_certificate = jnp.full_like(gap, jnp.inf)
        errors = estimated_errors(self._resized(state.point), state.point, state.residuals)
        return Errors(errors._replace(gap=gap), no_certificate, no_certificate)

    def keep_best(self, before: State, length: Array, state: State, errors: Errors) -> State:
        return keep_best(self.problem, self.attempt, before.point, length, state, errors)

    def check_termination(self, before: State, state: State, errors: Errors) -> Array:
        no_interior = ~self.interior_known & self._multiplier_grows(state.point)
        cases = [
            (state.best.proof == ExitReason.SOLVED, ExitReason.SOLVED),
            (self._escaped(state.point), ExitReason.NO_CENTRE),
            (no_interior, ExitReason.NO_INTERIOR),
            (slows_down(self.problem, self.attempt, before, state), ExitReason.NEAR_OPTIMUM),
        ]
        return first_match(cases, check_progress(self.problem, self.attempt, state, errors))

    def _resized(self, point: Iterate) -> ScaledProblem:
        """The barrier's forces act as costs, and may dwarf them if μ is large or a slack small.

        So they count towards the scale of their dual equations. Likewise for the slacks, as far
        as μ explains them.
        """
        problem, sizes = self.problem, self.problem.sizes
        rows, bounds = problem.blocks.total(jnp.where(self.barrier, point.z, 0))
        forces = bounds + jnp.minimum(largest(rows), largest(self.centre))
        inequality = sizes.inequality + jnp.minimum(problem.blocks.diagonal(point.s), self.centre)
        return problem._replace(
            sizes=sizes._replace(dual=sizes.dual + forces, inequality=inequality)
        )

    def _multiplier_grows(self, point: Iterate) -> Array:
        """A multiplier grows without limit if its inequality can never be slack."""
        problem, start, far = self.problem, self.start, self.problem.settings.unbounded_growth
        point = as_pairs(problem, point)
        # With a small μ, the slack is lost in the tolerance long before the multiplier is large.
        vanished = point.s < problem.settings.implicit_slack * problem.tol * jnp.minimum(start.s, 1)
        enough = jnp.where(vanished, far**0.5, far) * (start.z + largest(jnp.abs(problem.c)))
        return (problem.present & (point.z > enough)).any()

    def _escaped(self, point: Iterate) -> Array:
        """A slack grows without limit if the optimal set is unbounded. Then there is no centre."""
        problem, point = self.problem, as_pairs(self.problem, point)
        usual = (self.start.s + largest(jnp.abs(problem.b))) * jnp.maximum(self.centre, 1)
        far = point.s > problem.settings.unbounded_growth * usual
        return (problem.present & far & (point.z < problem.tol)).any()
