"""Estimate the memory that a batch needs, and refuse one that cannot fit."""

import math
from typing import Any

import jax
import numpy as np

from jaxipm._backends.task import batch_shape
from jaxipm._ipm.history import History
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._machine import require_memory
from jaxipm._problem.data import Problem

# Numbers kept for each variable and row of each problem, in the results and on the way there.
WORDS_FOR_RESULTS = 8


def require_room(problem: Problem, size: int, dtype: np.dtype, devices: Any, dense: bool) -> None:
    """For `size` problems. The matrices may still be in the form that the user gave them."""
    m, n = problem.b_ub.shape[-1] + problem.b_eq.shape[-1], problem.c.shape[-1]
    m += (of_cones := 0 if problem.b_soc is None else problem.b_soc.shape[-1])
    matrices = jax.tree.leaves((problem.A_ub, problem.A_soc, problem.A_eq, problem.P))
    words = WORDS_FOR_RESULTS * size * (m + n) + sum(int(A.size) for A in matrices)
    if dense:
        order = min(m, n) if isinstance(problem.P, Diagonal | None) else n + min(m, 2 * n)
        words += 3 * (order**2 + m * n)
        words += size * of_cones * n * problem.may_have_rotated_cones  # Each boosts its own copy.
    what = f"solving {size:,} problem{'s' * (size != 1)} of {m:,} rows and {n:,} columns"
    require_memory(words * dtype.itemsize, what, "Pass A as a sparse matrix", problem, devices)


def require_room_for_history(problem: Problem, size: int, length: int, devices: Any) -> None:
    words = size * length * (len(History._fields) + problem.c.shape[-1])
    what = f"a history of {length:,} iterations"
    require_memory(words * problem.c.dtype.itemsize, what, "Lower maxiter", problem, devices)


def require_room_under_vmap(
    history_length: int | None, devices: Any, batch: Any, rank: int
) -> None:
    """Both checks again, now that the axes of `vmap` lie in front of the data that they map."""
    problem, size = batch[0], math.prod(batch_shape(batch, rank))
    require_room(problem, size, problem.c.dtype, devices, isinstance(problem.A_eq, Dense))
    if history_length:
        require_room_for_history(problem, size, history_length, devices)
