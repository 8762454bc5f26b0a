"""The threads that solve one problem, and how they share work and values."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from jaxipm._backends.fused.builder import Address, Carried, Function, Index, Value
from jaxipm._backends.fused.ir_types import BIT, INT32, INT64, VOID, bytes_of
from jaxipm._backends.fused.layout import Layout
from jaxipm._backends.fused.routines.base import Combine

WARP = 32
ALL_LANES = -1
# LLVM's numbers for the address spaces.
GLOBAL, SHARED, LOCAL = 1, 3, 5


@dataclass(frozen=True)
class Team(Layout):
    """Each thread holds one entry of a vector at a time, and its own copy of every scalar.

    A team is a whole block. Only teams of one thread share a block, a warp of them.
    """

    lanes: int = 1
    step: int = 1
    registers: int = 0
    threads: int = WARP
    on_chip: bool = True  # Whether its vectors lie in shared memory, as far as they fit.

    @property
    def block(self) -> int:
        return max(self.threads, WARP)

    @property
    def per_block(self) -> int:
        return self.block // self.threads


def power_of_two_from(count: int) -> int:
    """The least that is at least `count`."""
    return 1 << max(count - 1, 0).bit_length()


def special_register(function: Function, name: str) -> Value:
    return function.external(f"llvm.nvvm.read.ptx.sreg.{name}.x", INT32)


class Threads:
    """A team inside one function. Indices have 32 bits, which is a GPU's word.

    Every thread of the team must reach a barrier, and every thread of a warp a shuffle.
    """

    def __init__(self, function: Function, team: Layout) -> None:
        assert isinstance(team, Team)
        self.function, self.count, self.warp = function, team.threads, min(team.threads, WARP)
        self.team, self.zero = team, function.constant(team.element(), 0)
        self.index = special_register(function, "tid") if self.count > 1 else self.number(0)

    def number(self, index: Index) -> Value:
        return self.function.constant(INT32, index) if isinstance(index, int) else index

    def at(self, vector: Address, index: Index) -> Address:
        return vector + index * self.team.stride()

    def entry(self, vector: Address, index: Index) -> Value:
        return self.team.load(self.at(vector, index))

    def barrier(self) -> None:
        """Wait for the team. Its reads and writes so far come before any that follow."""
        if self.count > 1:
            self.function.external("llvm.nvvm.barrier0", VOID)

    @contextmanager
    def each(
        self, stop: Index, start: Index = 0, values: Sequence[Value] = ()
    ) -> Iterator[Carried]:
        """A loop in which the threads take the indices in turn."""
        first = self.index + start
        if isinstance(stop, int) and isinstance(start, int) and stop - start <= self.count:
            with self.function.when(stop - start == self.count or first < stop, values) as once:
                once.index = first
                yield once
        else:
            with self.function.range(first, stop, self.count, values) as loop:
                yield loop

    @contextmanager
    def sums(
        self,
        rows: tuple[Index, Index],
        span: Callable[[Value], tuple[Index, Index]],
        count: int,
        terms: Callable[[Value, Value], list[Value]],
        group: int,
        combine: Combine = operator.add,
    ) -> Iterator[tuple[Value, list[Value]]]:
        """For each row of a range, the `count` sums of `terms(row, k)` over k in `span(row)`.

        A `group` of neighbouring threads shares a row, and its first one runs the block.
        """
        function, (start, stop) = self.function, rows
        member, zeros = self.index % group, [self.zero] * count
        with function.range(self.number(start), stop, self.count // group) as rounds:
            row = rounds.index + self.index // group
            with function.when(row < stop, zeros) as partial:
                for loop in self._shared_out(*span(row), member, group, partial):
                    loop.values = list(map(combine, loop.values, terms(row, loop.index)))
            totals = self.fold([combine] * count, partial.values, group)
            with function.when((row < stop) & member.equals(0)):
                yield row, totals

    def _shared_out(
        self, start: Index, stop: Index, member: Value, group: int, outer: Carried
    ) -> Iterator[Carried]:
        """The loops of one member of a group. They carry on the `outer` values.

        The driver unrolls a loop, and issues its loads together, if all threads count alike.
        """
        function = self.function
        if not (isinstance(start, int) and isinstance(stop, int)):
            with function.range(member + start, stop, group, outer.values) as loop:
                yield loop
            outer.values = loop.values
            return
        whole = stop - (stop - start) % group
        if whole > start:
            with function.range(self.number(start), whole, group, outer.values) as loop:
                own = Carried(loop.values, index=loop.index + member)
                yield own
                loop.values = own.values
            outer.values = loop.values
        if whole < stop:
            with function.when(member < stop - whole, outer.values) as rest:
                rest.index = member + whole
                yield rest
            outer.values = rest.values

    def group_for(self, rows: int, length: int) -> int:
        """As many threads for each sum as can be spared, if each gets a few terms."""
        spare = self.count // power_of_two_from(rows)
        return max(min(spare, self.warp, power_of_two_from(length // 8)), 1)

    def fold(self, combines: Sequence[Combine], values: list[Value], group: int) -> list[Value]:
        """Combine each value over every `group` of neighbours, which is a power of two.

        Use the first thread's result. The others' may differ in rounding.
        """
        if group == 1 or not values:
            return values
        with self.function.range(self.number(0), group.bit_length() - 1, 1, values) as loop:
            distance = self.number(1).combined("shl", loop.index)
            others = [self._shuffle("bfly", value, distance) for value in loop.values]
            loop.values = list(map(operator.call, combines, loop.values, others))
        return loop.values

    def broadcast(self, value: Value, lane: Index) -> Value:
        """The value that this thread of the warp has."""
        return self._shuffle("idx", value, self.number(lane)) if self.warp > 1 else value

    def _shuffle(self, mode: str, value: Value, lane: Value) -> Value:
        def word(bits: Value) -> Value:
            mask, last = self.number(ALL_LANES), self.number(WARP - 1)
            name = f"llvm.nvvm.shfl.sync.{mode}.i32"
            return self.function.external(name, INT32, mask, bits, lane, last)

        if value.type == BIT:
            return word(value.cast("zext", INT32)).differs(0)
        if bytes_of(value.type) == bytes_of(INT32):
            return word(value.cast("bitcast", INT32)).cast("bitcast", value.type)
        bits = value.cast("bitcast", INT64)
        low, high = (
            word(x.cast("trunc", INT32)).cast("zext", INT64) for x in (bits, bits // 2**32)
        )
        return (high * 2**32 | low).cast("bitcast", value.type)
