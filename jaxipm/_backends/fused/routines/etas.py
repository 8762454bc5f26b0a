"""The product form in a workspace. Its state is the number of etas.

Each eta is followed by its row, as an offset in bytes. Across the lanes, each lane has its own
number of etas and its own rows.
"""

import functools
import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import DOUBLE, INT64, vector_of
from jaxipm._backends.fused.layout import REAL, Layout
from jaxipm._backends.fused.routines.base import Call, Frame, Routine, Workspace

# A sum is split into so many, so that it need not wait for itself.
CHAINS = 4


@dataclass(frozen=True)
class EtaRoutine(Routine):
    length: int

    @property
    def size(self) -> int:
        return self.length

    @property
    def pitch(self) -> int:
        """The elements from one eta to the next. Zeros pad each to whole registers."""
        return self.layout.padded(self.length) + self.layout.step

    def integer(self, address: Address) -> Value:
        return self.layout.load_element(address).cast("fptosi", INT64)

    def eta(self, file: Address, number: Value) -> Address:
        return file + number * (self.pitch * self.layout.stride())

    def row(self, eta: Address) -> Address:
        return eta + self.layout.padded(self.length) * self.layout.stride()


class Append(EtaRoutine):
    """(file, count, eta, row, wanted) to the new count."""

    masked: ClassVar[bool] = True

    @property
    def size(self) -> int:
        return 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (file, count, new, row, wanted), result),), layout = calls, self.layout
        function, flag, counts = frame.function, layout.load_element(wanted), self.integer(count)
        assert frame.active is not None
        adds, offsets = frame.active & (flag > 0), self.integer(row) * layout.stride()
        with function.range(0, _greatest(counts) + 1) as loop:
            here = adds & counts.equals(loop.index.splat(layout.lanes))
            eta = self.eta(file, loop.index)

            def store(address: Address, value: Value) -> None:
                several = layout.lanes > 1
                address.store(here.select(value, address.load(value.type)) if several else value)

            with function.when(layout.any(here)):
                store(self.row(eta), offsets)
                for start, size in function.blocks(self.length, layout.step):
                    place = start * layout.stride()
                    store(eta + place, layout.load_first(new + place, size))
        result.store(layout.load_element(count) + flag)


class Apply(EtaRoutine):
    """(file, count, v) to E_k ⋯ E_1 v."""

    @property
    def size(self) -> int:
        return self.layout.padded(self.length)

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        function, layout, v = frame.function, self.layout, calls[0].result
        with self.each_eta(function, calls[0], backwards=False) as (eta, has, places):
            factor = function.gather([place.load(DOUBLE) for place in places], layout.lanes)
            moves = has & factor.differs(0)
            with (
                function.when(layout.any(moves)),
                function.range(
                    0, self.size * layout.stride(), layout.step * layout.stride()
                ) as loop,
            ):
                old = layout.load(v + loop.index)
                new = old - layout.spread(factor) * layout.load(eta + loop.index)
                (v + loop.index).store(moves.select(new, old) if layout.lanes > 1 else new)

    @contextmanager
    def each_eta(
        self, function: Function, call: Call, backwards: bool
    ) -> Iterator[tuple[Address, Value, list[Address]]]:
        """Copy v to the result. Then give each eta, the lanes that have it, and v at its rows."""
        layout, (file, count, v) = self.layout, call.arguments
        for start, size in function.blocks(self.length, layout.step):
            place = start * layout.stride()
            (call.result + place).store(layout.load_first(v + place, size))
        counts = self.integer(count)
        last = _greatest(counts)
        with function.range(0, last) as loop:
            number = last - 1 - loop.index if backwards else loop.index
            eta, has = self.eta(file, number), counts > number.splat(layout.lanes)
            rows = has.select(self.row(eta).load(vector_of(INT64, layout.lanes)), 0)
            yield eta, has, [call.result + rows[i] + i * REAL.itemsize for i in range(layout.lanes)]


class ApplyTransposed(Apply):
    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        function, layout, v = frame.function, self.layout, calls[0].result
        width = layout.step * layout.stride()
        end = self.size * layout.stride()
        whole = end - end % (CHAINS * width)
        with self.each_eta(function, calls[0], backwards=True) as (eta, has, places):
            sums = [function.constant(layout.register(), 0)] * CHAINS
            if whole:
                with function.range(0, whole, CHAINS * width, sums) as loop:
                    left, right = eta + loop.index, v + loop.index
                    for i in range(CHAINS):
                        loop.values[i] += layout.load(left + i * width) * layout.load(
                            right + i * width
                        )
                sums = loop.values
            for i, place in enumerate(range(whole, end, width)):
                sums[i] += layout.load(eta + place) * layout.load(v + place)
            total = has.select(layout.fold(operator.add, functools.reduce(operator.add, sums)), 0)
            for lane, entry in enumerate(places):
                entry.store(entry.load(DOUBLE) - total[lane])


def _greatest(counts: Value) -> Value:
    return functools.reduce(
        lambda a, b: (a > b).select(a, b), (counts[i] for i in range(counts.width))
    )


class KernelEtaFile:
    """`kinds` are the target's routines that append, apply, and apply the transpose."""

    def __init__(
        self,
        layout: Layout,
        capacity: int,
        length: int,
        kinds: Sequence[type[EtaRoutine]] = (Append, Apply, ApplyTransposed),
    ) -> None:
        self._append, self._apply, self._transposed = (kind(layout, length) for kind in kinds)
        self.capacity = capacity
        self.workspace = Workspace(layout, max(capacity, 1) * self._append.pitch).reserved()

    def empty(self) -> Array:
        return jnp.zeros((), REAL)

    def appended(self, state: Array, eta: Array, row: Array, wanted: Array) -> Array:
        return self._append(self.workspace, state, eta, row.astype(REAL), wanted.astype(REAL))[0]

    def apply(self, state: Array, v: Array) -> Array:
        return self._apply(self.workspace, state, v)[: len(v)]

    def transposed(self, state: Array, v: Array) -> Array:
        return self._transposed(self.workspace, state, v)[: len(v)]
