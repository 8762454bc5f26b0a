"""Timing and tables."""

import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import jax

from jaxipm._cli.tables import header, row
from jaxipm._timing import Timing, timed
from jaxipm._workloads import Workload

__all__ = ["checked", "header", "race", "row"]

Name = TypeVar("Name", bound=Hashable)


def race(calls: Mapping[Name, Callable[[], Any]], rounds: int = 9) -> dict[Name, Timing]:
    """The best of several runs of each call. They take turns, so that noise hits all alike."""
    first = {name: timed(call, runs=0) for name, call in calls.items()}
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            jax.block_until_ready(call())
            best[name] = min(best[name], time.perf_counter() - start)
    return {
        name: Timing(result, best[name], max(seconds - best[name], 0))
        for name, (result, seconds, _) in first.items()
    }


def checked(workload: Workload, result: Any) -> Any:
    """Stop unless every answer meets its KKT conditions."""
    if not (result.success.all() and workload.kkt_errors(result).max() < 1e-6):
        raise SystemExit(f"a wrong answer among {result.message}")
    return result
