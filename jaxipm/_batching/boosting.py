"""Boost the rotated cones of a batch, if that is needed. It gives each problem its own A_soc."""

from collections.abc import Callable
from typing import Any

from jax import Array, lax

from jaxipm._backends.dispatch import Backend, Preference
from jaxipm._batching.axes import each
from jaxipm._problem.boosts import boosted
from jaxipm._problem.data import Problem


def boosted_batch(problem: Problem, boosts: Array | None, rank: int) -> Problem:
    """What the batch shares beside the cones stays shared."""
    if boosts is None:
        return problem
    new = each(boosted, rank, problem, boosts)
    start = problem.warm_start and problem.warm_start._replace(soc=new.warm_start.soc)
    return problem._replace(A_soc=new.A_soc, b_soc=new.b_soc, warm_start=start)


def only_if(
    needed: Array, backend: Backend, general: Callable[[], Any], plain: Callable[[], Any]
) -> Any:
    """Two ways to run one task. They share a kernel, but XLA would compile the task twice."""
    if backend.preference is Preference.XLA:
        return general()
    return lax.platform_dependent(cpu=lambda: lax.cond(needed, general, plain), default=general)
