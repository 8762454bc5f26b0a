"""The solver for `vertex=True`, whose attempts go on from the optimum as `vertex` describes."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._ipm import vertex
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.guesses import slacks
from jaxipm._ipm.phases import Phase
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.recovery import within_bounds
from jaxipm._ipm.solver import Solver
from jaxipm._ipm.state import Face, State
from jaxipm._linalg.vectors import first_match, largest, select
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


class VertexSolver(Solver):
    def start(self) -> Progress:
        progress, mu = super().start(), jnp.full_like(self.tol, self.settings.tie_cost)
        face = Face(progress.pause.point, progress.point.active, mu, jnp.int32(0))
        return progress._replace(face=face)

    def pose(self, progress: Progress) -> Posed:
        posed, tie = super().pose(progress), progress.phase == Phase.TIE_BREAKING
        start = self._tie_breaking_start(posed.problem, progress)
        # The primal residual falls in step with the products, so it alone can say when to stop.
        attempt = posed.attempt._replace(
            dual_tol=jnp.where(tie, jnp.inf, posed.attempt.dual_tol),
            pauses=posed.attempt.pauses & ~tie,
        )
        problem = vertex.tie_breaking_problem(posed.problem, start, tie)
        return posed._replace(problem=problem, attempt=attempt)

    def conclude(self, posed: Posed, state: State) -> Progress:
        """An optimum, or a broken tie, gives active constraints. Try whether they are a vertex."""
        progress, tie = posed.progress, posed.progress.phase == Phase.TIE_BREAKING
        # A tie's point and verdict belong to other costs.
        ended = progress._replace(nit=posed.recorder.first_row + state.steps, history=state.history)
        following = lax.cond(~tie, lambda: Solver.conclude(self, posed, state), lambda: ended)
        optimal = ~self.unfinished(following) & (following.reason == ExitReason.SOLVED)
        following = following._replace(
            pause=select(optimal, following.pause.cleared(), following.pause)
        )
        return lax.cond(
            optimal | tie, lambda: self._try(following, state.best.point, tie), lambda: following
        )

    def _try(self, progress: Progress, end: Iterate, tie: Array) -> Progress:
        problem, settings, face = self.scaled(progress.factors), self.settings, progress.face
        assert face is not None
        units, answer = problem.scaling, progress.point
        broken = vertex.active_after(
            problem, self._tie_breaking_start(problem, progress), end, face
        )
        x = jnp.where(tie, end.x, jnp.where(problem.movable, answer.x / units.x, 0))
        optimum = end._replace(x=x, s=slacks(problem, x, answer.active))
        active = jnp.where(tie, broken, vertex.active_at(problem, optimum, answer.active))
        steps = jnp.where(tie, jnp.int32(settings.vertex_steps), 0)
        x, walked, unique, _ = vertex.walk(problem, x, active, self._generic()[0], steps)
        # Where the vertex is zero, the walk's rounding would not pass the check.
        x = jnp.where(largest(jnp.abs(x)) <= settings.exact_error, 0, x)
        point = optimum._replace(x=x, s=slacks(problem, x, walked))
        found = answer._replace(
            x=within_bounds(self.problem, units.unscaled_x(x)),
            active=jnp.where(problem.present, walked, answer.active),
        )
        errors = self.check(found).errors
        optimal = errors.worst <= self.tol
        exact = errors.primal <= settings.data_eps**settings.vertex_exponent

        # If the point has left the optimal face, the next round has smaller costs.
        before = select(tie, (face.point, face.active), (optimum, active))
        found, errors, point, active = select(
            optimal, (found, errors, point, walked), (answer, progress.errors, *before)
        )
        mu = jnp.where(optimal, face.mu, settings.tie_cost_decay * face.mu)
        cases = [
            (optimal & unique & exact, ExitReason.SOLVED),
            (face.rounds >= settings.tie_breaking_rounds, ExitReason.NO_VERTEX),
            (progress.nit >= self.maxiter, ExitReason.ITERATION_LIMIT),
        ]
        reason = first_match(cases, ExitReason.RUNNING)
        return progress._replace(
            warm=None if progress.warm is None else jnp.bool(False),
            phase=first_match([(reason == ExitReason.RUNNING, Phase.TIE_BREAKING)], Phase.DONE),
            reason=reason,
            point=found,
            errors=errors,
            face=Face(point, active, mu, face.rounds + 1),
        )

    def _first_point(self, posed: Posed) -> Iterate:
        start = self._tie_breaking_start(posed.problem, posed.progress)
        return select(
            posed.progress.phase == Phase.TIE_BREAKING, start, super()._first_point(posed)
        )

    def _tie_breaking_start(self, problem: ScaledProblem, progress: Progress) -> Iterate:
        assert progress.face is not None
        return vertex.tie_breaking_start(problem, progress.face, self._generic()[1])

    def _generic(self) -> list[Array]:
        """A number for each variable, and a positive one for each pair."""
        assert self.problem.generic is not None
        return jnp.split(self.problem.generic, [len(self.problem.c)])
