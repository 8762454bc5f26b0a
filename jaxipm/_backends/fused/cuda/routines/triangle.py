"""A dense factor: how it lies, how it is made, and how to solve with it.

For M = L Λ Lᵀ, the factor holds W = L Λ and Λ⁻¹. A column of W does not depend on its own pivot,
so the threads need only one barrier for each column.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.routines.pivots import enlarge_diagonal, inverse_of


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
        function, inverses = threads.function, threads.at(W, self.inverses)
        group, positive = threads.group_for(self.order, self.order), self.order - self.negative
        with function.range(threads.number(0), self.order) as columns:
            j = columns.index

            def term(i: Value, k: Value) -> list[Value]:
                left, right = (
                    threads.entry(threads.at(W, self.position(row, 0)), k) for row in (i, j)
                )
                right *= threads.entry(inverses, k)
                if self.negative:
                    grows = i.equals(j) & (j >= positive) & (k < positive)
                    right *= grows.select(1 + threads.entry(shift, 0), 1)
                return [left * right]

            with threads.sums((j, self.order), j, 1, term, group) as (i, (total,)):
                value = threads.entry(W, self.position(i, j)) - total
                threads.at(W, self.position(i, j)).store(value)
                with function.when(i.equals(j)):
                    threads.at(inverses, j).store(inverse_of(value, j >= positive))
            threads.barrier()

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
