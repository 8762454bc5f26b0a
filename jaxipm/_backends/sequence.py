"""The tasks that a solve runs, and their order: a warm start's pivots, the path, the crossover.

Each is compiled apart, so the problems that need one are gathered in the layout that suits it.
"""

from dataclasses import dataclass, replace
from typing import Any

from jaxipm._backends.dispatch import Backend, run
from jaxipm._backends.task import Constants, Crossover, Earlier, Solve, WarmPivots
from jaxipm._ipm.recovery import Answer
from jaxipm._problem.data import Problem


@dataclass(frozen=True)
class Sequence:
    vertex: bool = False
    ranging: bool = False
    constants: Constants = ()  # The pivots do the work on these once, and not in each call.

    def __call__(self, solve: Solve, batch: Any, rank: int, backend: Backend) -> Any:
        """As `run`, but it also returns the ends of the ranges, or None."""
        if not self.vertex:
            return _answered(solve, batch, rank, backend, self.constants), None
        (problem, limits), first = batch, replace(solve, report=_without_its_point)
        answer, point = _answered(first, batch, rank, backend, self.constants)
        task = Crossover(solve, problem.warm_start is not None, self.ranging)
        data = problem._replace(warm_start=None), (limits, answer._replace(point=point))
        return run(task, data, rank, backend)


def _answered(solve: Solve, batch: Any, rank: int, backend: Backend, constants: Constants) -> Any:
    """An LP that its pivots leave undecided starts cold. A QP's start may still lead the path."""
    problem, limits = batch
    if problem.warm_start is None or problem.mu is not None:
        return run(solve, batch, rank, backend)
    results, undecided = run(WarmPivots(solve), batch, rank, backend, constants=constants)
    problem = problem._replace(warm_start=None) if problem.P is None else problem
    return run(solve, (problem, limits), rank, backend, Earlier(undecided, results))


def _without_its_point(problem: Problem, answer: Answer) -> Any:
    """A solve returns that anyway."""
    return answer._replace(point=None)  # type: ignore[arg-type]
