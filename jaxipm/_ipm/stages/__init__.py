"""What runs, and in what order. Each stage is a module of this package."""

import importlib
from typing import Protocol

from jax import Array

from jaxipm._ipm.progress import Posed, Progress
from jaxipm._problem.data import Problem


def stages(problem: Problem) -> list["Stage"]:
    """One attempt goes through these. If `retry` asks for another, the same code makes it."""
    applies = {
        "warm_start": problem.warm_start is not None,
        "centre": problem.mu is not None,
        "path": True,
        "exact_end": (problem.P is not None or problem.has_cones) and problem.mu is None,
        "polishing": True,
        "check": True,
        "retry": True,
    }
    return [importlib.import_module(f"{__name__}.{name}") for name in applies if applies[name]]


class Stage(Protocol):
    def needed(self, progress: Progress) -> Array:
        """It reads no data, so a back end can ask before it gathers the problems that say yes."""

    def run(self, posed: Posed, progress: Progress, wanted: Array) -> Progress:
        """Unless `wanted`, it changes nothing and its loops take no step.

        The stage sees to that itself: a `cond` around it would copy a shared A under `vmap`.
        """
