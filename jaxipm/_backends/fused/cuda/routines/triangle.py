"""A dense factor: how it lies, how it is made, and how to solve with it.

For M = L Λ Lᵀ, the factor holds W = L Λ and Λ⁻¹.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal, inverse_of

# So many columns are factored at once, between two barriers.
PANEL = 4


class Triangle(NamedTuple):
    """The lower triangle row by row, and then the inverse pivots.

    Its rows start at the triangular numbers, which spread evenly over the banks.
    """

    order: int
    negative: int = 0  # The last so many pivots are negative.

    @staticmethod
    def position(row: Any, column: Any) -> Any:
        return row * (row + 1) // 2 + column

    @property
    def inverses(self) -> int:
        return self.position(self.order, 0)

    @property
    def size(self) -> int:
        return self.inverses + self.order

    def factor(self, threads: Threads, W: Address, shift: Address) -> None:
        """In place. A negative pivot grows by the share `shift` of what the positive ones take."""
        whole = self.order - self.order % PANEL
        if whole:
            with threads.function.range(threads.number(0), whole, PANEL) as panels:
                _Panel(self, threads, W, shift, panels.index, PANEL).factor()
        if whole < self.order:
            _Panel(self, threads, W, shift, threads.number(whole), self.order - whole).factor()

    def solve(
        self,
        threads: Threads,
        W: Address,
        vectors: list[tuple[Address, Address]],
        place: Callable[[Value], Value] = lambda row: row,
    ) -> None:
        """For each (b, u), which may be the same memory, and has a row's entry at its `place`.

        One warp does it, with the vectors in its registers: each entry that becomes known reaches
        the others by a shuffle, which is much quicker than a barrier.
        """
        function, order, warp = threads.function, self.order, threads.warp
        with function.when(threads.index < warp):
            starts = range(0, order, warp)
            # A lane past the end repeats the last row, and stores nothing.
            rows = [(threads.index + start).at_most(order - 1) for start in starts]
            inside = [threads.index + start < order for start in starts]
            inverses = [threads.entry(threads.at(W, self.inverses), row) for row in rows]
            parts = []
            for row, exists in zip(rows, inside, strict=True):
                with function.when(exists, [threads.zero] * len(vectors)) as own:
                    own.values = [threads.entry(b, place(row)) for b, _ in vectors]
                parts.append(own.values)

            for backward, blocks in ((False, starts), (True, starts[::-1])):
                for start in blocks:
                    block, count = start // warp, min(warp, order - start)
                    changed = range(block + 1) if backward else range(block, len(starts))
                    values = [value for index in changed for value in parts[index]]
                    with function.range(threads.number(0), count, 1, values) as loop:
                        lane = count - 1 - loop.index if backward else loop.index
                        j, now = lane + start, _regrouped(changed, loop.values)
                        known = [threads.broadcast(r * inverses[block], lane) for r in now[block]]
                        loop.values = []
                        for index in changed:
                            i = rows[index]
                            w = threads.entry(
                                W, self.position(j, i) if backward else self.position(i, j)
                            )
                            waits = i < j if backward else i > j
                            for r, u in zip(now[index], known, strict=True):
                                new = r - w * u
                                loop.values.append(waits.select(new, r) if index == block else new)
                    for index, part in _regrouped(changed, loop.values).items():
                        parts[index] = part

            for row, exists, inverse, part in zip(rows, inside, inverses, parts, strict=True):
                with function.when(exists):
                    for (_, solution), r in zip(vectors, part, strict=True):
                        threads.at(solution, place(row)).store(r * inverse)


@dataclass(frozen=True)
class _Panel:
    """The `width` columns from `first` on. Its *corner* is the triangle in its first rows."""

    triangle: Triangle
    threads: Threads
    W: Address
    shift: Address
    first: Value
    width: int

    def factor(self) -> None:
        """Each thread factors the corner for itself, which is quicker than waiting for another."""
        threads, function, first = self.threads, self.threads.function, self.first
        self._subtract_earlier_columns()
        threads.barrier()
        corner, inverses = self._corner()
        with threads.each(self.triangle.order, first + self.width) as loop:
            row = _eliminated(self._row(loop.index, self.width), corner, inverses)
            self._store(loop.index, row)
        with function.when(threads.index.equals(0)):
            for column, inverse in enumerate(inverses):
                threads.at(self._inverses, first + column).store(inverse)
        threads.barrier()
        with function.when(threads.index.equals(0)):  # No later panel reads it.
            for number, row in enumerate(corner):
                self._store(first + number, row)

    def _subtract_earlier_columns(self) -> None:
        threads, first, (order, negative) = self.threads, self.first, self.triangle

        def terms(i: Value, k: Value) -> list[Value]:
            """One for each column, and then one for the growth of the row's own pivot."""
            own, *others = (
                threads.entry(self._start(row), k)
                for row in (i, *(first + column for column in range(self.width)))
            )
            weighted = own * threads.entry(self._inverses, k)
            others += [self._is_negative(k).select(0, own)] if negative else []
            return [weighted * other for other in others]

        count, group = self.width + bool(negative), threads.group_for(order, order)
        with threads.sums((first, order), lambda _: (0, first), count, terms, group) as (i, totals):
            for column, total in enumerate(totals[: self.width]):
                if negative:
                    total += self._shift_if(i.equals(first + column), i) * totals[-1]
                with threads.function.when(i >= first + column):
                    place = threads.at(self._start(i), first + column)
                    place.store(threads.team.load(place) - total)

    def _corner(self) -> tuple[list[list[Value]], list[Value]]:
        """Its rows of W, and the inverses of its pivots."""
        rows: list[list[Value]] = []
        inverses: list[Value] = []
        for number in range(self.width):
            i = self.first + number
            *row, pivot = self._row(i, number + 1)
            row = _eliminated(row, rows, inverses)
            for column, (entry, inverse) in enumerate(zip(row, inverses, strict=True)):
                if self.triangle.negative:
                    inverse *= 1 + self._shift_if(~self._is_negative(self.first + column), i)
                pivot -= entry * inverse * entry
            rows.append([*row, pivot])
            inverses.append(inverse_of(pivot, self._is_negative(i)))
        return rows, inverses

    def _shift_if(self, condition: Value, row: Value) -> Value:
        """Only a negative pivot grows."""
        return (condition & self._is_negative(row)).select(self.threads.entry(self.shift, 0), 0)

    def _is_negative(self, row: Value) -> Value:
        return row >= self.triangle.order - self.triangle.negative

    @property
    def _inverses(self) -> Address:
        return self.threads.at(self.W, self.triangle.inverses)

    def _start(self, row: Value) -> Address:
        return self.threads.at(self.W, Triangle.position(row, 0))

    def _row(self, row: Value, length: int) -> list[Value]:
        start = self.threads.at(self._start(row), self.first)
        return [self.threads.entry(start, column) for column in range(length)]

    def _store(self, row: Value, entries: list[Value]) -> None:
        start = self.threads.at(self._start(row), self.first)
        for column, entry in enumerate(entries):
            self.threads.at(start, column).store(entry)


def _eliminated(row: list[Value], corner: list[list[Value]], inverses: list[Value]) -> list[Value]:
    """A row's entries of W, from what the earlier panels have left of them."""
    found: list[Value] = []
    for entry, above in zip(row, corner, strict=True):
        for known, other, inverse in zip(found, above, inverses, strict=False):
            entry -= known * (other * inverse)
        found.append(entry)
    return found


def shift_diagonal(
    threads: Threads,
    M: Address,
    order: int,
    place: Callable[[Value], Value],
    shift: Address,
    E: Address,
) -> None:
    """Once the matrix is formed, raise each row's diagonal entry by the share `shift`, and by E."""
    threads.barrier()
    with threads.each(order) as loop:
        enlarge_diagonal(
            threads.at(M, place(loop.index)), threads.team, shift, threads.at(E, loop.index)
        )
    threads.barrier()


def _regrouped(keys: range, values: list[Value]) -> dict[int, list[Value]]:
    each = len(values) // len(keys)
    return {key: values[index * each : (index + 1) * each] for index, key in enumerate(keys)}
