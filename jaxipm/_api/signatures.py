"""Read the data of a repeated call without checking them again, which takes longer than a tiny LP.

How data are read follows from their *signature*: their shapes and dtypes, and the zeros of each
matrix that has no batch axes. If the arrays went into the problem as they were, so can the next.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec

import jax
import numpy as np
import scipy.sparse

from jaxipm._problem.data import Problem

Arguments = ParamSpec("Arguments")

MOST_SIGNATURES = 64
# A larger matrix takes far longer to solve with than to read.
MOST_ENTRIES = 10_000
PLAIN = frozenset({type(None), bool, int, float, str})
CSR = frozenset({scipy.sparse.csr_array, scipy.sparse.csr_matrix})


class _UnusualError(Exception):
    """An argument has no signature."""


def remembered(
    matrices_of: Callable[..., tuple[Any, ...]],
) -> Callable[[Callable[Arguments, Problem]], Callable[Arguments, Problem]]:
    """For a reader that gets all its arguments by position. `matrices_of` picks from those."""

    def decorate(read: Any) -> Any:
        known: dict[Hashable, Any] = {}

        @functools.wraps(read)
        def remembering(*arguments: Any) -> Problem:
            arrays: list[Any] = []
            try:
                zeros = tuple(map(_zeros_of, matrices_of(*arguments)))
                key = _signature(arguments, arrays), zeros, jax.config.read("jax_enable_x64")
            except _UnusualError:
                return read(*arguments)
            if template := known.get(key):
                structure, leaves = template
                return structure.unflatten([arrays[a] if type(a) is int else a for a in leaves])
            problem = read(*arguments)
            if len(known) >= MOST_SIGNATURES:
                known.clear()
            known[key] = _template(problem, arrays)
            return problem

        return remembering

    return decorate


def _signature(value: Any, arrays: list[Any]) -> tuple[Any, ...]:
    """Also lists the arrays. A SciPy matrix is copied when it is read, so it counts by value."""
    kind = type(value)
    if kind in PLAIN:
        return kind, value
    if isinstance(value, tuple) and len(value) < MOST_SIGNATURES:
        return tuple([_signature(item, arrays) for item in value])
    if kind is np.ndarray or (
        isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)
    ):
        arrays.append(value)
        return kind, value.shape, value.dtype, getattr(value, "weak_type", False)
    if kind in CSR and value.nnz <= MOST_ENTRIES:
        parts = value.data, value.indices, value.indptr
        return kind, value.shape, *[(part.dtype, part.tobytes()) for part in parts]
    raise _UnusualError


def _zeros_of(matrix: Any) -> bytes | None:
    if getattr(matrix, "ndim", 0) != 2 or type(matrix) in CSR:
        return None
    if type(matrix) is not np.ndarray or matrix.size > MOST_ENTRIES or matrix.dtype.kind != "f":
        raise _UnusualError
    return (matrix == 0).tobytes()


def _template(problem: Problem, arrays: list[Any]) -> Any:
    """With each array's number in its place. None unless each has exactly one place."""
    leaves, structure = jax.tree.flatten(problem)
    numbers = {id(array): number for number, array in enumerate(arrays)}
    leaves = [numbers.get(id(leaf), leaf) for leaf in leaves]
    placed = sorted(leaf for leaf in leaves if type(leaf) is int)
    return (structure, leaves) if placed == list(range(len(arrays))) else None
