"""How problems and vectors lie in the processor's registers.

Across the lanes, a register holds the same entry of several problems. Every operation then fills
its register, even a scalar one, and nothing is ever summed across one. Along the rows, a register
holds neighbouring entries of one problem, which needs less cache and waits for no other problem.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxipm._backends.fused.builder import BIT, INT64, Address, Index, Type, Value, vector_of
from jaxipm._backends.fused.operations import DTYPES

REAL = np.dtype(np.float64)


@dataclass(frozen=True)
class Layout:
    """An *element* is one entry of all the lanes. Either `lanes` or `step` is 1."""

    lanes: int  # The problems that advance together.
    step: int  # The elements in a register.
    registers: int
    alone: bool = False  # Whether one problem has all the cores to itself.

    def element(self, dtype: np.dtype = REAL) -> Type:
        return vector_of(DTYPES[dtype], self.lanes)

    def register(self, dtype: np.dtype = REAL) -> Type:
        return vector_of(DTYPES[dtype], self.lanes * self.step)

    def stride(self, dtype: np.dtype = REAL) -> int:
        """The bytes of an element. A boolean is a mask as wide as the numbers that it selects."""
        return self.lanes * (REAL.itemsize if dtype.kind == "b" else dtype.itemsize)

    def bytes(self, size: int, dtype: np.dtype) -> int:
        """Of a vector, with room for a last register that starts at its last element."""
        return (size + self.step - 1) * self.stride(dtype)

    def padded(self, size: int) -> int:
        return -(-size // self.step) * self.step

    def load(self, address: Address, dtype: np.dtype = REAL, step: int | None = None) -> Value:
        """A register, or `step` elements."""
        width = self.lanes * (step or self.step)
        if dtype.kind == "b":
            return address.load(vector_of(INT64, width)) < 0
        return address.load(vector_of(DTYPES[dtype], width))

    def load_element(self, address: Address, dtype: np.dtype = REAL) -> Value:
        return self.load(address, dtype, step=1)

    def load_spread(self, address: Address) -> Value:
        """One element, in every place of a register."""
        return self.spread(self.load_element(address))

    def load_first(self, address: Address, count: int) -> Value:
        """A register with zeros after its first `count` elements."""
        value = self.load(address)
        if count >= self.step:
            return value
        inside = [int(index < count) for index in range(self.step)]
        return value.function.constant(vector_of(BIT, self.step), inside).select(value, 0)

    def store(self, address: Address, value: Value) -> None:
        address.store(as_mask(value) if _is_boolean(value) else value)

    def fill_with_zeros(self, address: Address, size: Index) -> None:
        function = address.base.function
        with function.range(0, size * self.stride(), self.step * self.stride()) as loop:
            (address + loop.index).store(function.constant(self.register(), 0))

    def spread(self, element: Value) -> Value:
        """The element in every place of a register."""
        return element.splat(self.lanes * self.step)

    def elements(self, register: Value) -> list[Value]:
        return [register] if self.step == 1 else [register[index] for index in range(self.step)]

    def fold(self, combine: Callable[[Value, Value], Value], register: Value) -> Value:
        """Combine a register's elements into one."""
        while (width := register.width) > self.lanes:
            halves = range(width // 2), range(width // 2, width)
            register = combine(*(register.shuffle(register, half) for half in halves))
        return register

    def any(self, mask: Value) -> Value:
        """Whether a boolean element holds in any lane."""
        return any_of(mask)


def any_of(booleans: Value) -> Value:
    if booleans.width == 1:
        return booleans
    return booleans.build("bitcast", booleans.ir, type(BIT)(booleans.width)).differs(0)


def as_mask(booleans: Value) -> Value:
    """Negative where they hold. For AVX2, LLVM packs booleans and unpacks them for each use."""
    return booleans.cast("sext", INT64)


def blend(condition: Value, chosen: Value, otherwise: Value) -> Value:
    """As `select`, but registers of booleans are chosen as masks."""
    if _is_boolean(chosen) and chosen.width > 1:
        return condition.select(as_mask(chosen), as_mask(otherwise)) < 0
    return condition.select(chosen, otherwise)


def _is_boolean(value: Value) -> bool:
    return value.type == vector_of(BIT, value.width)
