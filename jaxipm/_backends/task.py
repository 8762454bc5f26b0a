"""What a back end is asked to run."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._fast.solver import solve_fast
from jaxipm._ipm.head_start import HeadStart, head_start_shapes
from jaxipm._ipm.method import Method
from jaxipm._ipm.prepared import Limits, Prepared
from jaxipm._ipm.recovery import Answer, answer_shapes
from jaxipm._ipm.solver import solve
from jaxipm._linalg.vectors import converted
from jaxipm._pivots.crossover import Answers, crossover
from jaxipm._pivots.perturbation import PERTURBED, perturbed
from jaxipm._pivots.ranging import Intervals
from jaxipm._pivots.warm_start import from_warm_start
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings, settings_for, with_cones
from jaxipm._status import ExitReason


class Task(Protocol):
    """A hashable function of one problem and further data."""

    def __hash__(self) -> int: ...

    def __call__(self, problem: Problem, extra: Any, /) -> Any: ...

    def result_shapes(self, problem: Problem, extra: Any, /) -> Any:
        """As `jax.eval_shape` would give them, but without tracing the whole task."""


@dataclass(frozen=True)
class Solve:
    """Solve a problem. The results are its report, and the point that derivatives start from."""

    complete: Callable[[Problem], Problem]  # Fills in the bounds.
    report: Callable[[Problem, Answer], Any]
    method: Method
    history_length: int | None
    dtype: np.dtype  # Of the user's data.
    P_dtype: np.dtype
    flattened: bool = False  # As in `loop.iterate`.

    def __call__(self, problem: Problem, limits: Limits, start: HeadStart | None = None) -> Any:
        prepared = self.prepared(problem, limits, start)
        return self.results(prepared.problem, solve(prepared, self.history_length))

    def has_fast_path(self, problem: Problem) -> bool:
        smoothed_cones = problem.has_cones and problem.mu is not None
        return problem.warm_start is None and not (smoothed_cones or self.method._has_schedule)

    def settings(self, problem: Problem) -> Settings:
        settings = settings_for(self.dtype, problem.c.dtype, self.P_dtype)
        return with_cones(settings) if problem.has_cones else settings

    def prepared(
        self, problem: Problem, limits: Limits, start: HeadStart | None = None
    ) -> Prepared:
        problem, settings = self.complete(problem), self.settings(problem)
        return Prepared(problem, limits, self.method, settings, self.flattened, start)

    def results(self, problem: Problem, answer: Answer) -> Any:
        return self.report(problem, answer), answer.point

    def result_shapes(self, problem: Problem, limits: Limits) -> Any:
        leaves, structure = jax.tree.flatten(problem)
        return self._result_shapes(structure, tuple(leaves))

    @functools.lru_cache(maxsize=64)  # noqa: B019 - tasks are small values.
    def _result_shapes(self, structure: Any, leaves: tuple[Any, ...]) -> Any:
        completed = jax.eval_shape(self.complete, jax.tree.unflatten(structure, leaves))
        answer = answer_shapes(completed, self.history_length)
        # Without their sharding, which is that of whichever mesh was in use at the first call.
        return jax.tree.map(
            lambda one: jax.ShapeDtypeStruct(one.shape, one.dtype),
            jax.eval_shape(self.results, completed, answer),
        )


@dataclass(frozen=True)
class Fast:
    """This solve by the fast path. Also returns whether the problem is undecided, and its start."""

    solve: Solve

    def __call__(self, problem: Problem, limits: Limits) -> Any:
        prepared = self.solve.prepared(problem, limits)
        answer, start = solve_fast(prepared, self.solve.history_length)
        undecided = answer.reason == ExitReason.RUNNING
        return self.solve.results(prepared.problem, answer), undecided, start

    def result_shapes(self, problem: Problem, limits: Limits) -> Any:
        results = _, point = self.solve.result_shapes(problem, limits)
        start = head_start_shapes(point, self.solve.history_length)
        return results, jax.ShapeDtypeStruct((), bool), start


@dataclass(frozen=True)
class Resume:
    """This solve, from where the fast path has stopped."""

    solve: Solve

    def __call__(self, problem: Problem, extra: tuple[Limits, HeadStart]) -> Any:
        return self.solve(problem, *extra)

    def result_shapes(self, problem: Problem, extra: tuple[Limits, HeadStart]) -> Any:
        return self.solve.result_shapes(problem, extra[0])


@dataclass(frozen=True)
class Pivots:
    """A task that gives the results of this solve by pivots. It has a layout of its own."""

    solve: Solve


@dataclass(frozen=True)
class WarmPivots(Pivots):
    """From the warm start. Also returns whether the problem is still undecided."""

    for_all: bool  # Whether one start and one matrix serve a whole batch.

    def __call__(self, problem: Problem, limits: Limits) -> Any:
        solve, problem = self.solve, self.solve.complete(problem)
        settings = solve.settings(problem)
        answer = from_warm_start(problem, limits, settings, solve.history_length, self.for_all)
        return solve.results(problem, answer), answer.reason == ExitReason.RUNNING

    def result_shapes(self, problem: Problem, limits: Limits) -> Any:
        return self.solve.result_shapes(problem, limits), jax.ShapeDtypeStruct((), bool)


class Perturb(Pivots):
    """From an answer to the fields of a perturbed problem, and whether that is worth solving."""

    def __call__(self, problem: Problem, extra: tuple[Limits, Answer]) -> Any:
        (limits, answer), problem = extra, self.solve.complete(problem)
        return perturbed(problem, limits, self.solve.settings(problem), answer)

    def result_shapes(self, problem: Problem, extra: tuple[Limits, Answer]) -> Any:
        return {name: getattr(problem, name) for name in PERTURBED}, jax.ShapeDtypeStruct((), bool)


@dataclass(frozen=True)
class Crossover(Pivots):
    """From an answer and any guide. Also returns the ends of the ranges, if they are wanted."""

    warm: bool
    ranging: bool

    def __call__(self, problem: Problem, extra: tuple[Limits, Answers]) -> Any:
        (limits, given), problem = extra, self.solve.complete(problem)
        settings = self.solve.settings(problem)
        answer, ends = crossover(problem, limits, settings, given, self.warm, self.ranging)
        return self.solve.results(problem, answer), ends

    def result_shapes(self, problem: Problem, extra: tuple[Limits, Answers]) -> Any:
        size = sum(len(vector) for vector in (problem.c, problem.b_ub, problem.b_eq))
        end: Any = jax.ShapeDtypeStruct((size,), problem.c.dtype)
        ends = Intervals(end, end) if self.ranging else None
        return self.solve.result_shapes(problem, extra[0]), ends


class Earlier(NamedTuple):
    """The results of another task, which stand for the problems that are not `wanted`."""

    wanted: Array
    results: Any


@dataclass(frozen=True)
class Constant:
    """An array that is known while the program is compiled. It compares by value."""

    contents: bytes
    dtype: np.dtype

    @classmethod
    def of(cls, array: Any) -> "Constant":
        return cls(np.asarray(array).tobytes(), array.dtype)

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.contents, self.dtype)


# With the numbers that they have among a batch's leaves.
Constants = tuple[tuple[int, Constant], ...]


class Operands(NamedTuple):
    """Of one call of a back end."""

    leaves: Sequence[Array]  # The batch.
    rank: int
    constants: Constants = ()
    unread: frozenset[int] = frozenset()  # The numbers of the results that are left out.
    wanted: Array | None = None
    earlier: Sequence[Array] = ()  # For each of the other results.


def widened(tree: Any) -> Any:
    """Its floating-point arrays in float64. That needs x64 to be on."""
    return converted(tree, np.dtype(np.float64))


def batch_shape(batch: Any, rank: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(leaf.shape[:rank] for leaf in jax.tree.leaves(batch)))


def one_problem(batch: Any, rank: int) -> Any:
    """The shapes and dtypes of one problem's data."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[rank:], leaf.dtype), batch)
