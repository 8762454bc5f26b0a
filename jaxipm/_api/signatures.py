"""Read a repeated call without checking it again, which takes longer than a tiny LP.

How a call is read follows from its *signature*: its options, the shapes and dtypes of its data, and
the zeros of each matrix that has no batch axes. If the arrays went into the problem as they were,
so can the next.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec

import jax
import numpy as np
import scipy.sparse

from jaxipm._api.calls import Call, Program
from jaxipm._backends.dispatch import Backend
from jaxipm._backends.hooks import is_top_level
from jaxipm._ipm.method import Method

Arguments = ParamSpec("Arguments")

MOST_SIGNATURES = 64
# A larger matrix takes far longer to solve with than to read.
MOST_ENTRIES = 10_000
PLAIN = frozenset({type(None), bool, int, float, str})
CSR = frozenset({scipy.sparse.csr_array, scipy.sparse.csr_matrix})


class _UnusualError(Exception):
    """An argument has no signature."""


@dataclass
class _Template:
    program: Program
    own: list[Any]  # The leaves that reading has made.
    places: list[int]  # Of each leaf, among the call's arrays followed by those.
    on_device: Sequence[Any] = ()  # The same, which `jit` would copy again in every call.

    def filled(self, arrays: list[Any]) -> Call:
        # A program may free memory by deleting all of `jax.live_arrays()`.
        if not self.on_device or any(leaf.is_deleted() for leaf in self.on_device):
            self.on_device = jax.device_put(self.own)
        arrays += self.on_device
        return Call(self.program, [arrays[place] for place in self.places])


def remembered(matrices: int) -> Callable[[Callable[Arguments, Call]], Callable[Arguments, Call]]:
    """For a reader that gets all its arguments by position, and first so many matrices."""

    def decorate(read: Any) -> Any:
        known: dict[Hashable, _Template | None] = {}

        @functools.wraps(read)
        def remembering(*arguments: Any) -> Call:
            if not is_top_level():
                return read(*arguments)
            arrays: list[Any] = []
            try:
                zeros = [_zeros_of(matrix) for matrix in arguments[:matrices] if matrix is not None]
                key = _signature(arguments, arrays), _configuration(), *zeros
            except _UnusualError:
                return read(*arguments)
            if template := known.get(key):
                return template.filled(arrays)
            call = read(*arguments)
            if len(known) >= MOST_SIGNATURES:
                known.clear()
            known[key] = _template(call, arrays)
            return call

        return remembering

    return decorate


def _configuration() -> Hashable:
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_default_device


def _signature(values: tuple[Any, ...], arrays: list[Any]) -> Hashable:
    """Also lists the arrays. The types count too, since True == 1."""
    own = [value if type(value) in PLAIN else _of_one(value, arrays) for value in values]
    return *own, *map(type, values)


def _of_one(value: Any, arrays: list[Any]) -> Hashable:
    """A SciPy matrix is copied when it is read, so it counts by value."""
    kind: Any = type(value)
    if kind is np.ndarray:
        arrays.append(value)
        return value.shape, value.dtype
    if _is_jax_array(kind):
        arrays.append(value)
        return value.shape, value.dtype, value.weak_type
    if kind is tuple and len(value) < MOST_SIGNATURES:
        return _signature(value, arrays)
    if kind in CSR and value.data.size <= MOST_ENTRIES:
        parts = value.data, value.indices, value.indptr
        return value.shape, *[(part.dtype, part.tobytes()) for part in parts]
    if isinstance(value, (Backend, Method)):
        return value
    raise _UnusualError


@functools.cache
def _is_jax_array(kind: type) -> bool:
    return issubclass(kind, jax.Array) and not issubclass(kind, jax.core.Tracer)


def _zeros_of(matrix: Any) -> bytes | None:
    if type(matrix) in CSR or getattr(matrix, "ndim", 0) != 2:
        return None
    if type(matrix) is not np.ndarray or matrix.size > MOST_ENTRIES or matrix.dtype.kind != "f":
        raise _UnusualError
    return (matrix == 0).tobytes()


def _template(call: Call, arrays: list[Any]) -> _Template | None:
    """None unless each array is exactly one of the leaves."""
    numbers = {id(array): number for number, array in enumerate(arrays)}
    own = [leaf for leaf in call.leaves if id(leaf) not in numbers]
    following = iter(range(len(arrays), len(arrays) + len(own)))
    places = [numbers[id(a)] if id(a) in numbers else next(following) for a in call.leaves]
    whole = sorted(places) == list(range(len(arrays) + len(own)))
    return _Template(call.program, own, places) if whole else None
