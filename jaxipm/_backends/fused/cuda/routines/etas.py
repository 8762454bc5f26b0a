"""The product form for a team of threads, laid out as on a processor."""

from collections.abc import Sequence

from jaxipm._backends.fused.builder import Address, Value
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.ir_types import INT32
from jaxipm._backends.fused.routines.base import Call, Frame
from jaxipm._backends.fused.routines.etas import EtaRoutine


class Append(EtaRoutine):
    """(file, count, eta, row, wanted) to the new count."""

    @property
    def size(self) -> int:
        return 1

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (file, count, new, row, wanted), result),) = calls
        function, threads = frame.function, Threads(frame.function, self.layout)
        eta, flag = self.eta(file, self.integer(count)), threads.entry(wanted, 0)
        with function.when(flag > 0):
            _copy(threads, new, eta, self.length)
            _copy(threads, row, self.row(eta), 1)
        with threads.each(1):
            result.store(threads.entry(count, 0) + flag)


class Apply(EtaRoutine):
    """(file, count, v) to E_k ⋯ E_1 v."""

    def emit(self, frame: Frame, calls: Sequence[Call]) -> None:
        ((_, (file, length, given), v),) = calls
        threads, count = Threads(frame.function, self.layout), self.integer(length)
        _copy(threads, given, v, self.length)
        with frame.function.range(0, count) as loop:
            threads.barrier()
            self.multiply(threads, file, loop.index, count, v)

    def multiply(
        self, threads: Threads, file: Address, turn: Value, count: Value, v: Address
    ) -> None:
        eta = self.eta(file, turn)
        factor = threads.entry(v, self.integer(self.row(eta)))
        threads.barrier()
        with threads.each(self.length) as loop:
            threads.at(v, loop.index).store(
                threads.entry(v, loop.index) - factor * threads.entry(eta, loop.index)
            )


class ApplyTransposed(Apply):
    def multiply(
        self, threads: Threads, file: Address, turn: Value, count: Value, v: Address
    ) -> None:
        eta = self.eta(file, count - 1 - turn)
        row = self.integer(self.row(eta)).cast("trunc", INT32)

        def terms(_: Value, k: Value) -> list[Value]:
            """The entry that is replaced cancels, so no other thread need read it."""
            with threads.function.when(k.differs(row), [threads.entry(eta, k).like(0)]) as term:
                term.values = [threads.entry(eta, k) * threads.entry(v, k)]
            return term.values

        sums = threads.sums((0, 1), lambda _: (0, self.length), 1, terms, threads.warp)
        with sums as (_, (total,)):
            threads.at(v, row).store(-total)


def _copy(threads: Threads, source: Address, to: Address, length: int) -> None:
    with threads.each(length) as loop:
        threads.at(to, loop.index).store(threads.entry(source, loop.index))
