"""What a routine is, and how traced code and generated code call one."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._backends.fused.layout import Layout

_routine = Primitive("routine")
_routine.def_abstract_eval(
    lambda *_, routine: jax.core.ShapedArray((routine.size,), routine.layout.real)
)

# How a product gathers its terms, starting from zero: by `operator.add`, or by `greater`.
Combine = Callable[[Value, Value], Value]


def greater(a: Value, b: Value) -> Value:
    return (a > b).select(a, b)


class Tables:
    """The index tables of all sparse routines, which the kernel gets as one argument."""

    def __init__(self) -> None:
        self._offsets = {bytes(4): 0}

    def add(self, table: np.ndarray) -> int:
        """Returns the table's offset in bytes. Equal tables are stored once."""
        if table.max(initial=0) > np.iinfo(np.int32).max:
            raise UnsupportedError("the sparse factor takes more than 2 GiB")
        data = table.astype(np.int32).tobytes()
        return self._offsets.setdefault(data, sum(map(len, self._offsets)))

    def joined(self) -> np.ndarray:
        return np.frombuffer(b"".join(self._offsets), np.int32)


class Call(NamedTuple):
    routine: Any
    arguments: list[Address]
    result: Address


class Frame(NamedTuple):
    """The function that a routine's code goes into."""

    function: Function
    scratch: Address
    tables: Tables
    tables_address: Address
    active: Value | None = None  # The lanes that still run, for a routine that is `masked`.

    def table(self, table: np.ndarray) -> Address:
        return self.tables_address + self.tables.add(table)


@dataclass(frozen=True)
class Routine:
    """A function from vectors to one vector, which the compiler treats as opaque."""

    layout: Layout

    # Whether it writes to a `Workspace`, where a lane that has left a loop must keep its data.
    masked: ClassVar[bool] = False
    # Whether later steps write to its workspace, which therefore cannot be a constant.
    volatile: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """The elements of the result."""
        raise NotImplementedError

    @property
    def scratch(self) -> int:
        """The elements of working memory for each call."""
        return 0

    @property
    def family(self) -> Hashable:
        """Independent calls of one family, with the same first argument, are emitted together."""
        return None

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        raise NotImplementedError

    def __call__(self, *arguments: Array) -> Array:
        """Each argument needs an address, so a scalar or an empty vector becomes one element."""
        if self.size == 0:
            return jnp.zeros(0, self.layout.real)
        vectors = (x.reshape(-1) if x.size else jnp.zeros(1, x.dtype) for x in arguments)
        return _routine.bind(*vectors, routine=self)


class Mergeable(Routine):
    """A routine that is a family by itself, so its `emit` may get several calls."""

    @property
    def family(self) -> Hashable:
        return self


@dataclass(frozen=True)
class Workspace(Routine):
    """Memory that other routines write in place, which spares loops from copying it.

    Each of them takes and returns a small state, such as a count, which puts the calls in order.
    """

    length: int
    identity: object = field(default_factory=object)

    @property
    def size(self) -> int:
        return self.length

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        pass

    def reserved(self) -> Array:
        return self(jnp.zeros(1))


def call_routine(outer: Frame, calls: list[Call]) -> None:
    routines, count = tuple(call.routine for call in calls), len(calls[0].arguments)
    mask = [outer.active] if outer.active is not None and routines[0].masked else []

    def body(function: Function, tables_address: Address, scratch: Address, *rest: Any) -> None:
        frame = Frame(function, scratch, outer.tables, tables_address, *rest[: len(mask)])
        groups = (rest[i : i + count + 1] for i in range(len(mask), len(rest), count + 1))
        calls = [Call(r, list(g[:-1]), g[-1]) for r, g in zip(routines, groups, strict=True)]
        routines[0].emit(frame, calls)

    addresses = [address for call in calls for address in (*call.arguments, call.result)]
    name = f"{type(routines[0]).__name__}.{routines[0].layout.real}"
    outer.function.subroutine(
        name, routines, body, outer.tables_address, outer.scratch, *mask, *addresses
    )
