"""What the simplex method carries from step to step, and how it ends."""

import enum
from typing import NamedTuple

from jax import Array

from jaxipm._pivots.basis import Updates
from jaxipm._pivots.bounded import Point


class Outcome(enum.IntEnum):
    RUNNING = 0
    OPTIMAL = 1
    INFEASIBLE = 2  # The point's d is then a Farkas proof.
    FAILED = 3


class Tolerances(NamedTuple):
    limit: Array  # By which v may pass a limit.
    sign: Array  # By which d may have the wrong sign.
    conflict: Array  # A violation that nothing can mend proves nothing below this.


class State(NamedTuple):
    point: Point
    basic: Array
    updates: Updates
    tolerances: Tolerances
    steps: Array
    outcome: Array

    @property
    def running(self) -> Array:
        return self.outcome == Outcome.RUNNING
