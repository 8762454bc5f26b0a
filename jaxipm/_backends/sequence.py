"""The tasks that a solve runs, and their order: a warm start's pivots, the path, the crossover.

Each is compiled apart, so the problems that need one are gathered in the layout that suits it.
"""

from dataclasses import dataclass, replace
from typing import Any

from jaxipm._backends.dispatch import Backend, run
from jaxipm._backends.task import (
    Constants,
    Crossover,
    Earlier,
    Perturb,
    Solve,
    WarmPivots,
    batch_shape,
)
from jaxipm._ipm.recovery import Answer, PrimalDual
from jaxipm._pivots.crossover import Answers
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings


@dataclass(frozen=True)
class Sequence:
    vertex: bool = False
    ranging: bool = False
    one_start: bool = False  # Whether the warm start was given without batch axes.
    constants: Constants = ()  # The pivots do the work on these once, and not in each call.

    def __call__(self, solve: Solve, batch: Any, rank: int, backend: Backend) -> Any:
        """As `run`, but it also returns the ends of the ranges, or None."""
        if not self.vertex:
            return self._answered(solve, batch, rank, backend), None
        (problem, limits), bare = batch, replace(solve, report=_without_its_point)
        task = Crossover(solve, problem.warm_start is not None, self.ranging)
        results = self._answered(bare, batch, rank, backend)
        problem, given = problem._replace(warm_start=None), Answers(_joined(*results), None, None)
        if _may_need_many_pushes(problem):
            fields, wanted = run(Perturb(solve), (problem, (limits, given.posed)), rank, backend)
            nearby = problem._replace(**fields), limits
            guide = _joined(*run(bare, nearby, rank, backend, Earlier(wanted, results)))
            given = given._replace(guide=guide._replace(history=None), guided=wanted)
        return run(task, (problem, (limits, given)), rank, backend)

    def _answered(self, solve: Solve, batch: Any, rank: int, backend: Backend) -> Any:
        """What the pivots leave undecided starts cold. With `mu` or cones, a stage uses it."""
        problem, limits = batch
        if problem.warm_start is None or problem.mu is not None or problem.has_cones:
            return run(solve, batch, rank, backend)
        shared = batch_shape((problem.warm_start, problem.A_ub, problem.A_eq), rank) == (1,) * rank
        task = WarmPivots(solve, self.one_start and shared and rank > 0 and problem.P is None)
        results, undecided = run(task, batch, rank, backend, constants=self.constants)
        cold = problem._replace(warm_start=None), limits
        return run(solve, cold, rank, backend, Earlier(undecided, results))


def _without_its_point(problem: Problem, answer: Answer) -> Any:
    """A solve returns that anyway."""
    return answer._replace(point=None)  # type: ignore[arg-type]


def _joined(answer: Answer, point: PrimalDual) -> Answer:
    return answer._replace(point=point)


def _may_need_many_pushes(problem: Problem) -> bool:
    """A smaller problem is spared the compiling."""
    sizes = (vector.shape[-1] for vector in (problem.c, problem.b_ub, problem.b_eq))
    return sum(sizes) > 4 * Settings.most_pushes
