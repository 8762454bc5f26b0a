"""What a back end is asked to run."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._ipm.method import Method
from jaxipm._ipm.prepared import Limits, Prepared
from jaxipm._ipm.recovery import Answer, answer_shapes
from jaxipm._ipm.solver import solve
from jaxipm._problem.data import Problem
from jaxipm._settings import settings_for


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

    def __call__(self, problem: Problem, limits: Limits) -> Any:
        prepared = self.prepared(problem, limits)
        return self.results(prepared.problem, solve(prepared, self.history_length))

    def prepared(self, problem: Problem, limits: Limits) -> Prepared:
        settings = settings_for(self.dtype, problem.c.dtype, self.P_dtype)
        return Prepared(self.complete(problem), limits, self.method, settings, self.flattened)

    def results(self, problem: Problem, answer: Answer) -> Any:
        return self.report(problem, answer), answer.point

    def result_shapes(self, problem: Problem, limits: Limits) -> Any:
        leaves, structure = jax.tree.flatten(problem)
        return self._result_shapes(structure, tuple(leaves))

    @functools.lru_cache(maxsize=64)  # noqa: B019 - tasks are small values.
    def _result_shapes(self, structure: Any, leaves: tuple[Any, ...]) -> Any:
        completed = jax.eval_shape(self.complete, jax.tree.unflatten(structure, leaves))
        return jax.eval_shape(
            self.results, completed, answer_shapes(completed, self.history_length)
        )


def widened(tree: Any) -> Any:
    """Its floating-point arrays in float64. That needs x64 to be on."""

    def widen(leaf: Any) -> Any:
        is_float = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return leaf.astype(np.float64) if is_float else leaf

    return jax.tree.map(widen, tree)


def batch_shape(batch: Any, rank: int) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(leaf.shape[:rank] for leaf in jax.tree.leaves(batch)))


def one_problem(batch: Any, rank: int) -> Any:
    """The shapes and dtypes of one problem's data."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[rank:], leaf.dtype), batch)
