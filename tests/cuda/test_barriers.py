"""Each barrier is needed, and the emulator notices what a card would let pass or hang on."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxipm._backends.fused import cuda
from jaxipm._backends.fused.cuda import kernel
from jaxipm._backends.fused.cuda.team import Threads
from jaxipm._backends.fused.routines.base import Routine
from tests.backends.test_bases import check_etas
from tests.backends.test_routines import CUTS, check_cholesky, plan_with, sparse
from tests.cuda.emulated import BLOCK, WARP, in_each_order, run
from tests.cuda.test_routines import on

X = np.arange(3 * 150.0).reshape(3, 150)

BARRIERS = [
    (path, number)
    for path in sorted(Path(cuda.__file__).parent.rglob("*.py"))
    for number, line in enumerate(path.read_text().splitlines(), start=1)
    if re.search(r"threads\.barrier\(\)", line)
]


def across_threads(x):
    moved = jax.lax.dynamic_update_slice(x + x.sum(), x[7:77], [x[0].astype("i4") & 3 | 1])
    return (moved[1:] * 2)[1:]


def with_every_barrier(path):
    if path.stem == "etas":
        check_etas(on(BLOCK))
    elif path.parent.name == "routines":
        check_cholesky(*sparse(53, 71), on(BLOCK))
    else:
        run(across_threads, (X,), BLOCK, shared=2000)


@pytest.fixture(autouse=True)
def _all_paths(monkeypatch):
    plan_with(CUTS["head and tail"], monkeypatch)
    monkeypatch.setattr(kernel, "MOST_WORKSPACE_BYTES", 1)


def test_with_all_barriers_there_is_no_race():
    for path in {path.parent: path for path, _ in BARRIERS}.values():
        with_every_barrier(path)


@pytest.mark.parametrize(("path", "line"), BARRIERS, ids=lambda part: getattr(part, "stem", part))
def test_without_this_barrier_there_is_one(path, line, monkeypatch):
    def unless_this_one(threads, barrier=Threads.barrier):
        caller = sys._getframe(1)
        if (Path(caller.f_code.co_filename), caller.f_lineno) != (path, line):
            barrier(threads)

    monkeypatch.setattr(Threads, "barrier", unless_this_one)
    with pytest.raises(jax.errors.JaxRuntimeError, match=r"a race|never written"):
        with_every_barrier(path)


def test_the_order_of_the_threads_alone_shows_a_missing_barrier(monkeypatch):
    monkeypatch.setattr(Threads, "barrier", lambda threads: None)
    results = in_each_order(lambda x: x[1:] - x[:-1], (X[:, :33],), WARP, watch_races=False)
    assert len({result.tobytes() for result in results}) == 3


@dataclass(frozen=True)
class Faulty(Routine):
    fault: str

    size = 32

    def emit(self, frame, calls):
        ((_, (x,), result),) = calls
        threads = Threads(frame.function, self.layout)
        own = threads.entry(x, threads.index)
        match self.fault:
            case "outside shared memory":
                own = threads.entry(x, threads.index + 10_000)
            case "outside every buffer":
                own = threads.entry(frame.tables_address, threads.index)
            case "misaligned":
                own = threads.entry(x + 4, 0)
            case "never written":
                own = threads.entry(result, threads.index)
            case "write to an input":
                frame.tables_address.store(threads.index)
            case "race with a read":
                threads.at(x, threads.index ^ 1).store(threads.broadcast(own, 0))
            case "different ways":
                with frame.function.when(threads.index < 5):
                    threads.barrier()
        threads.at(result, threads.index).store(own)


@pytest.mark.parametrize(
    "fault",
    [
        "outside shared memory",
        "outside every buffer",
        "misaligned",
        "never written",
        "write to an input",
        "race with a read",
        "different ways",
    ],
)
def test_the_emulator_notices(fault):
    with pytest.raises(jax.errors.JaxRuntimeError, match=fault):
        run(lambda x: Faulty(WARP, fault)(x + 1) + x, (X[:, :32],), WARP)
