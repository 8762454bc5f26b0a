"""Form and factor a dense KKT system, and solve with the factor."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from jaxipm._backends.fused.builder import Address
from jaxipm._backends.fused.cuda.routines.products import Strided
from jaxipm._backends.fused.cuda.routines.triangle import Triangle, shift_diagonal
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.routines.base import Call, Frame, Mergeable, Routine

# The rows and columns of the largest tile that a thread sums in its registers, by a number's bytes.
LARGEST_TILE = {4: 6, 8: 4}


@dataclass(frozen=True)
class DenseFactor(Routine):
    """(matrices…, E, shift) to the factor of what `form` makes, with E added to its diagonal."""

    triangle: Triangle

    @property
    def size(self) -> int:
        return self.triangle.size

    def form(self, threads: Threads, M: Address, arguments: list[Address]) -> None:
        raise NotImplementedError

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (*arguments, E, shift), M),) = calls
        threads, triangle = Threads(frame.function, self.layout), self.triangle
        self.form(threads, M, arguments)
        shift_diagonal(threads, M, triangle.order, lambda i: triangle.position(i, i), shift, E)
        triangle.factor(threads, M, shift)


@dataclass(frozen=True)
class NormalFactor(DenseFactor):
    """From (A, D) it forms A D Aᵀ, and from (P, A, D), P + A D Aᵀ."""

    matrix: Strided
    quadratic: Strided | None = None

    def form(self, threads: Threads, M: Address, arguments: list[Address]) -> None:
        """Each thread sums a square tile of A D Aᵀ.

        A tile's rows lie `apart`, so that neighbouring threads read neighbouring rows. Its entries
        above the diagonal stand for their mirror images, so each pair of first rows is needed
        once: every row with the next 0, 1, 2, … after it, counted round the end.
        """
        *P, A, D = arguments
        function, matrix, order = threads.function, self.matrix, self.matrix.rows

        def tiles(side: int) -> int:
            return Triangle.position(-(-order // side), 0)

        def instructions(side: int) -> int:
            return -(-tiles(side) // threads.count) * (side**2 + 3 * side + 1)

        side = min(range(1, LARGEST_TILE[self.layout.stride()] + 1), key=instructions)
        apart, pairs = -(-order // side), list(itertools.product(range(side), repeat=2))
        with threads.each(tiles(side)) as tile:
            first = tile.index % apart
            second = (first + tile.index // apart) % apart
            rows, columns = ([start + a * apart for a in range(side)] for start in (first, second))
            sources = [[i.at_most(order - 1) for i in indices] for indices in (rows, columns)]
            zeros = [threads.zero] * len(pairs)
            with function.range(threads.number(0), matrix.columns, 1, zeros) as loop:
                weight = threads.entry(D, loop.index)
                left, right = (
                    [matrix.entry(threads, A, i, loop.index) for i in own] for own in sources
                )
                left = [value * weight for value in left]
                for index, (a, b) in enumerate(pairs):
                    loop.values[index] += left[a] * right[b]
            for (a, b), total in zip(pairs, loop.values, strict=True):
                i, j = rows[a], columns[b]
                i, j = (i > j).select(i, j), (i > j).select(j, i)
                with function.when(i < order if a >= b else (i < order) & first.differs(second)):
                    if self.quadratic:
                        total += self.quadratic.entry(threads, P[0], i, j)
                    threads.at(M, Triangle.position(i, j)).store(total)


@dataclass(frozen=True)
class AugmentedFactor(DenseFactor):
    """From (P, A) it forms [[P, Aᵀ], [A, 0]]."""

    quadratic: Strided
    matrix: Strided

    def form(self, threads: Threads, M: Address, arguments: list[Address]) -> None:
        (P, A), function = arguments, threads.function
        n, order = self.quadratic.rows, self.triangle.order
        with threads.each(order * order) as loop:
            i, j = loop.index // order, loop.index % order
            with function.when(j <= i):
                with function.when(i < n, [threads.zero]) as above:
                    above.values = [self.quadratic.entry(threads, P, i, j)]
                with function.when((i >= n) & (j < n), above.values) as below:
                    below.values = [self.matrix.entry(threads, A, i - n, j)]
                threads.at(M, Triangle.position(i, j)).store(*below.values)


@dataclass(frozen=True)
class DenseSolve(Mergeable):
    """(factor, b) to the solution."""

    triangle: Triangle

    @property
    def size(self) -> int:
        return self.triangle.order

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        vectors = [(call.arguments[1], call.result) for call in calls]
        self.triangle.solve(Threads(frame.function, self.layout), calls[0].arguments[0], vectors)
