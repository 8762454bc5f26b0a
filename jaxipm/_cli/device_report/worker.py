"""Make calls in a process of their own, so that a crash or a hang loses only the one in hand."""

import multiprocessing
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

Call = Callable[[], Any]

# No process is started with less time than this, which it would spend on its imports.
LEAST_SECONDS = 3
STANDARD_ERROR = 2


class Failure(NamedTuple):
    reason: str
    out_of_time: bool = False


def isolated(
    calls: Sequence[Call], environment: Mapping[str, str], deadline: float, limit: float
) -> Iterator[Any]:
    """Each call's result or `Failure`. A call has `limit` seconds, and all end by `deadline`."""
    waiting, context = list(calls), multiprocessing.get_context("spawn")
    while waiting and deadline - time.monotonic() >= LEAST_SECONDS:
        with tempfile.TemporaryDirectory() as folder:
            (ours, theirs), errors = context.Pipe(), Path(folder, "errors")
            errors.touch()
            process = context.Process(target=_serve, args=(theirs, environment, errors))
            process.start()
            theirs.close()
            try:
                while waiting:
                    ours.send(waiting.pop(0))
                    seconds = min(limit, max(deadline - time.monotonic(), 0))
                    if not ours.poll(seconds):
                        yield Failure(f"it was stopped after {seconds:.0f} s", seconds < limit)
                        break
                    yield ours.recv()
            except (EOFError, ConnectionError):
                process.join(LEAST_SECONDS)
                yield _crash(process.exitcode, errors.read_text(errors="replace"))
            finally:
                process.kill()
                process.join()
    yield from [Failure("no time was left for it", out_of_time=True)] * len(waiting)


def _serve(pipe: Connection, environment: Mapping[str, str], errors: Path) -> None:
    """An exception ends the process, since it may have left the device unusable."""
    os.environ.update(environment)
    os.dup2(os.open(errors, os.O_WRONLY), STANDARD_ERROR)  # Native code writes there too.
    while True:
        pipe.send(pipe.recv()())


def _crash(code: int | None, errors: str) -> Failure:
    how = signal.strsignal(-code) if code and code < 0 else f"exit code {code}"
    return Failure("\n".join([f"its process ended: {how}", *errors.splitlines()[-5:]]))
