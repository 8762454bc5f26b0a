"""Remember vectors by their index, for the problems of a batch that share what they follow from.

Each is made by itself and by the same code, so no answer shows whether it was remembered.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxipm._backends.fused.builder import DOUBLE, INT64, Address, Function, Value
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Routine, Workspace
from jaxipm._backends.fused.routines.lu import NONE, Words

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
