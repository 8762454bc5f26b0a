"""How problems and vectors lie in the processor's registers.

Across the lanes, a register holds the same entry of several problems. Every operation then fills
its register, even a scalar one, and nothing is ever summed across one. Along the rows, a register
holds neighbouring entries of one problem, which needs less cache and waits for no other problem.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxipm._backends.fused.builder import Address, Index, Value
from jaxipm._backends.fused.ir_types import BIT, Type, integer, vector_of
from jaxipm._backends.fused.operations import DTYPES

REAL = np.dtype(np.float64)


@dataclass(frozen=True)
class Layout:
    """An *element* is one entry of all the lanes. Either `lanes` or `step` is 1."""

    lanes: int  # The problems that advance together.
    step: int  # The elements in a register.
    registers: int
    alone: bool = False  # Whether one problem has all the cores to itself.
    real: np.dtype = REAL  # The numbers that fill a register. It is the default for each `dtype`.

    def of(self, real: np.dtype) -> Self:
        """The same elements in another precision. Each wider one takes two of the registers."""
        registers = self.registers * self.real.itemsize // real.itemsize
        return replace(self, real=real, registers=registers)

    def element(self, dtype: np.dtype | None = None) -> Type:
        return vector_of(DTYPES[dtype or self.real], self.lanes)

    def register(self, dtype: np.dtype | None = None) -> Type:
        return vector_of(DTYPES[dtype or self.real], self.lanes * self.step)

    @property
    def mask(self) -> Type:
        """A boolean is stored as an integer as wide as the numbers that it selects."""
        return DTYPES[np.dtype(f"i{self.real.itemsize}")]

    def stride(self, dtype: np.dtype | None = None) -> int:
        """The bytes of an element."""
        return self.lanes * (self.real if dtype is None or dtype.kind == "b" else dtype).itemsize

    def bytes(self, size: int, dtype: np.dtype) -> int:
        """Of a vector, with room for a last register that starts at its last element."""
        return (size + self.step - 1) * self.stride(dtype)

    def padded(self, size: int) -> int:
        return -(-size // self.step) * self.step

    def load(
        self, address: Address, dtype: np.dtype | None = None, step: int | None = None
    ) -> Value:
        """A register, or `step` elements."""
        width, dtype = self.lanes * (step or self.step), dtype or self.real
        if dtype.kind == "b":
            return address.load(vector_of(self.mask, width)) < 0
        return address.load(vector_of(DTYPES[dtype], width))

    def load_element(self, address: Address, dtype: np.dtype | None = None) -> Value:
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
        address.store(self.as_mask(value) if _is_boolean(value) else value)

    def as_mask(self, booleans: Value) -> Value:
        """Negative where they hold. For AVX2, LLVM packs booleans and unpacks them for each use."""
        return booleans.cast("sext", self.mask)

    def blend(self, condition: Value, chosen: Value, otherwise: Value) -> Value:
        """As `select`, but registers of booleans are chosen as masks."""
        if _is_boolean(chosen) and chosen.width > 1:
            return condition.select(self.as_mask(chosen), self.as_mask(otherwise)) < 0
        return condition.select(chosen, otherwise)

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
    bits = integer(booleans.width)
    return booleans.function.emit(bits, f"bitcast {booleans} to {bits}").differs(0)


def _is_boolean(value: Value) -> bool:
    return value.type == vector_of(BIT, value.width)
