"""Where a batch's time goes, by routine and precision. It needs Linux's `perf`, and `nm`."""

import argparse
import bisect
import collections
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp

import jaxipm
from benchmarks.support.cone_workloads import CONE_WORKLOADS, on_device
from benchmarks.support.measure import header, row
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from jaxipm._backends.fused import kernel
from jaxipm._backends.fused.cpu.entries import CHUNK
from jaxipm._workloads import WORKLOADS

SECONDS, HERTZ = 2, 10_000
# A smaller share of the samples is not shown.
LEAST_SHARE = 0.005
OUTSIDE = "outside the kernels: Python, JAX and XLA"


class Symbols:
    """The functions of the kernels that this process has loaded."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.plain_load = folder, kernel.load
        self.functions: list[tuple[int, int, str]] = []  # Each one's start, end and name.
        self.kernels = iter(())

    def load(self, code: bytes, handler: str) -> int:
        address, which = self.plain_load(code, handler), next(self.kernels)
        (path := self.folder / "kernel.o").write_bytes(code)
        listing = subprocess.check_output(["nm", "--print-size", path], text=True)
        places = {
            name: (int(start, 16), int(size, 16))
            for start, size, name in re.findall(r"(\w+) (\w+) [tT] (\S+)", listing)
        }
        for name, (offset, size) in places.items():
            start = address - places[handler][0] + offset
            kind = "elementwise" if CHUNK in name else re.sub(r"\.\d+$", "", name)
            bisect.insort(self.functions, (start, start + size, f"{which}: {kind}"))
        return address

    def name_at(self, address: int) -> str:
        start, end, name = self.functions[bisect.bisect(self.functions, (address + 1,)) - 1]
        return name if start <= address < end else OUTSIDE


def sampled(call: Callable[[], Any], folder: Path) -> list[int]:
    """The addresses at which this process was, while it repeated the call."""
    data = str(folder / "perf.data")
    options = ["--quiet", "--event=cpu-clock", f"--freq={HERTZ}", f"--pid={os.getpid()}"]
    with subprocess.Popen(["perf", "record", *options, f"--output={data}"]) as perf:
        end = time.perf_counter() + SECONDS
        while time.perf_counter() < end:
            jax.block_until_ready(call())
        perf.send_signal(signal.SIGINT)
    samples = subprocess.check_output(["perf", "script", "--fields=ip", f"--input={data}"])
    return [int(word, 16) for word in samples.split()]


def solver_of(name: str) -> Callable[[], Any]:
    if name in CONE_WORKLOADS:
        return partial(jaxipm.linprog, **on_device(CONE_WORKLOADS[name]()))
    return (WORKLOADS | QUADRATIC_WORKLOADS)[name]().converted(jnp.asarray).solve


def main() -> None:
    workloads = [*WORKLOADS, *QUADRATIC_WORKLOADS, *CONE_WORKLOADS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=workloads, default=workloads)
    names = parser.parse_args().workloads
    with tempfile.TemporaryDirectory() as folder:
        symbols = Symbols(Path(folder))
        for name in names:
            solve = solver_of(name)
            symbols.kernels = iter(["fast path", "whole method"])
            with mock.patch.object(kernel, "load", symbols.load):
                solve().raise_for_status()
            counts = collections.Counter(map(symbols.name_at, sampled(solve, Path(folder))))
            header(name, "share")
            for where, count in counts.most_common():
                if (share := count / counts.total()) >= LEAST_SHARE:
                    row([where, f"{share:.1%}"])
            print()


if __name__ == "__main__":
    main()
