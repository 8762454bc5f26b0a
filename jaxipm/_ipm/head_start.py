"""Go on from where the fast path has stopped."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.history import History, empty_history
from jaxipm._linalg.vectors import advance, converted, dot, times
from jaxipm._problem.scaled import ScaledProblem

SINGLE = np.dtype(np.float32)


class HeadStart(NamedTuple):
    """An iterate without τ and κ, in the units that the data suggest, and the steps to it."""

    x: Array
    y: Array
    s: Array
    z: Array
    error: Array  # Its largest relative residual. If that is large or NaN, only the steps count.
    steps: Array
    history: History | None

    def joining(self, problem: ScaledProblem, cold: Iterate) -> Iterate:
        """A little way back to the cold start (Skajaa, Andersen and Ye).

        Rounding may have held up the residuals while μ fell, and steps from there would jam.
        """
        x, y, s, z, error = converted(self[:5], problem.c.dtype)
        mu = dot(s, z) / jnp.maximum(problem.pairs - 1, 1)
        share = problem.settings.head_start_retreat * error
        mixed = advance(times(1 - share, Iterate(x, y, s, z, cold.tau, mu)), share, cold)
        return mixed._replace(tau=cold.tau)


def head_start_shapes(point: Sequence[Any], history_length: int | None) -> HeadStart:
    """For a problem whose x, y, s and z have the shapes of this `point`."""

    def blank(point: Sequence[Array]) -> HeadStart:
        x, y, s, z = converted(point[:4], SINGLE)
        history = None if history_length is None else empty_history(history_length, point[0])
        return HeadStart(x, y, s, z, x[0], jnp.int32(0), history)

    return jax.eval_shape(blank, point)
