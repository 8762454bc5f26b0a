"""Remember vectors, for the problems of a batch that share what they follow from.

Each is made by itself and by the same code, so no answer shows whether it was remembered.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import DOUBLE, INT64
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Routine, Workspace
from jaxipm._backends.fused.routines.lu import NONE, Words
from jaxipm._linalg.vectors import select

# The memory has at most this many bytes, and is of no use unless they hold so many vectors.
MEMORY_BYTES, FEWEST_REMEMBERED = 8 * 2**20, 128


@dataclass(frozen=True)
class Remembering(Routine):
    """The memory holds how many vectors it has, the place of each index's, and then those."""

    length: int

    @property
    def slots(self) -> int:
        return min(self.length, MEMORY_BYTES // (REAL.itemsize * self.length))

    @property
    def header(self) -> int:
        return self.layout.padded(1 + self.length)

    def forget(self, function: Function, memory: Address) -> None:
        Words(memory)[0] = 0
        with function.range(1, 1 + self.length) as loop:
            Words(memory)[loop.index] = NONE

    def remembered(
        self, function: Function, memory: Address, j: Value, make: Callable[[Address], None]
    ) -> Address:
        """Where the vector of index j is. A memory that is full is emptied."""
        words, size = Words(memory), self.layout.padded(self.length)

        def vector() -> Address:
            return memory + (words[1 + j] * size + self.header) * REAL.itemsize

        with function.when(words[1 + j] < 0):
            with function.when(words[0] >= self.slots):
                self.forget(function, memory)
            words[1 + j] = words[0]
            words[0] += 1
            make(vector())
        return vector()


class Forget(Remembering):
    """(memory, a number, whatever else it must wait for) to that number."""

    volatile: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (memory, number, *_), result),) = calls
        self.forget(frame.function, memory)
        result.store(number.load(DOUBLE))


class Knows(Remembering):
    """(memory, what `Forget` gave, index) to 1 if that vector is remembered, and else 0."""

    @property
    def size(self) -> int:
        return 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (memory, _, index), result),) = calls
        place = Words(memory)[1 + index.load(DOUBLE).cast("fptosi", INT64)]
        result.store((place >= 0).cast("uitofp", DOUBLE))


class Recall(Remembering):
    """(memory, index, a vector) to the one that is remembered. If none is, this one will be."""

    @property
    def size(self) -> int:
        return self.layout.padded(self.length)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (memory, index, new), result),), layout = calls, self.layout

        def copy(source: Address, to: Address) -> None:
            width = layout.step * REAL.itemsize
            with frame.function.range(0, self.size * REAL.itemsize, width) as loop:
                (to + loop.index).store(layout.load(source + loop.index))

        j = index.load(DOUBLE).cast("fptosi", INT64)
        copy(self.remembered(frame.function, memory, j, lambda to: copy(new, to)), result)


class Memory:
    """For vectors of this length. Only a batch along the rows has a use for it."""

    def __init__(self, layout: Layout, length: int, wanted: bool = True) -> None:
        self._forget = forget = Forget(layout, length)
        has_room = forget.slots >= min(length, FEWEST_REMEMBERED)
        self.is_used = wanted and has_room and layout.lanes == 1 and not layout.alone
        size = forget.header + forget.slots * layout.padded(length)
        self.workspace = Workspace(layout, size if self.is_used else 1).reserved()

    def emptied(self, number: Array, *sources: Array) -> Array:
        """The same number. The memory is emptied whenever that or the sources are made anew."""
        return self._forget(self.workspace, number, *sources)[0] if self.is_used else number

    def of(self, make: Callable[[Array], Array], sources: Any) -> Callable[[Array], Array]:
        """`make(index)`, which depends on the `sources` alone."""
        if not self.is_used:
            return make
        layout, length = self._forget.layout, self._forget.length
        emptied = self.emptied(jnp.zeros((), REAL), *jax.tree.leaves(sources))

        def recalled(index: Array) -> Array:
            known = Knows(layout, length)(self.workspace, emptied, index.astype(REAL))[0]
            new = lax.cond(known == 0, lambda: make(index), lambda: jnp.zeros(length, REAL))
            return Recall(layout, length)(self.workspace, index.astype(REAL), new)[:length]

        return recalled


@dataclass(frozen=True)
class _Kept(Routine):
    """The workspace has one vector, whose first entry says in each lane whether it is made."""

    length: int

    @property
    def size(self) -> int:
        return self.length

    def copy(self, frame: Frame, source: Address, to: Address) -> None:
        layout, width = self.layout, self.layout.step * self.layout.stride()
        with frame.function.range(0, self.length * layout.stride(), width) as loop:
            new, place = layout.load(source + loop.index), to + loop.index
            if frame.active is not None and layout.lanes > 1:
                new = frame.active.select(new, layout.load(place))
            place.store(new)


class _Unmake(_Kept):
    """(workspace, whatever it must wait for) to a number that later calls wait for."""

    volatile: ClassVar[bool] = True

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        for place in (calls[0].arguments[0], calls[0].result):
            place.store(frame.function.constant(self.layout.element(), 0))


class _Fetch(_Kept):
    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        self.copy(frame, calls[0].arguments[0], calls[0].result)


class _Keep(_Kept):
    masked: ClassVar[bool] = True

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (workspace, new), result),) = calls
        self.copy(frame, new, workspace)
        self.copy(frame, new, result)


def once(
    layout: Layout, make: Callable[[Array], Any], like: Any, wanted: Array, sources: Any
) -> Any:
    """As `Routines.once`. It is made for the first problem that wants it."""
    (blank, unflattened), yes = ravel_pytree((jnp.zeros((), REAL), like)), jnp.bool(True)
    workspace, length = Workspace(layout, len(blank)).reserved(), len(blank)
    unmade = _Unmake(layout, 1)(workspace, *jax.tree.leaves(sources))
    kept = _Fetch(layout, length)(workspace, unmade, wanted.astype(REAL))

    def made() -> Array:
        return _Keep(layout, length)(workspace, ravel_pytree((jnp.ones((), REAL), make(yes)))[0])

    kept = lax.cond(wanted & (kept[0] == 0), made, lambda: kept)
    return select(wanted, unflattened(kept)[1], like)
