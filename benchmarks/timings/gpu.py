"""Batches of `small` on the device that JAX finds, beside the peers that run there.

The data are on the device before the clock starts. The yardstick is DAQP on one core of the host.
"""

import argparse
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.support.measure import checked, header, race, row
from benchmarks.support.peers import Call, cupiqp, daqp, moreau, mpax, qpax
from benchmarks.timings.speed import head, right
from jaxipm._workloads import WORKLOADS, Workload

BATCHES = 256, 4096, 65_536
# DAQP solves one LP after another, so this many show its time.
MOST_FOR_DAQP = 1024


def by_jaxipm(w: Workload, backend: str) -> Call:
    on_device = w.converted(jnp.asarray)
    return lambda: on_device.solve(backend=backend).fun


SOLVERS: dict[str, Callable[[Workload], Call]] = {
    "fused": partial(by_jaxipm, backend="fused"),
    "xla": partial(by_jaxipm, backend="xla"),
    "cuPIQP": cupiqp.on_workload,
    "Moreau": moreau.in_jax,
    "qpax": qpax.on_workload,
    "MPAX": mpax.on_workload,
}


def why_absent(name: str) -> str | None:
    if name == "cuPIQP" and not cupiqp.available():
        return "it needs a card, and the extra bench-cuda"
    if name == "Moreau" and not moreau.available():
        return "on a card it needs the extra bench-cuda, and Python 3.12"
    return None


def compare(batch: int, names: list[str], rounds: int) -> bool:
    """Returns whether jaxipm was right. Its values count once their KKT conditions are checked."""
    w = WORKLOADS["small"](batch=batch)
    calls = {"DAQP": daqp.on_workload(head(w, min(MOST_FOR_DAQP / batch, 1)))}
    timings = race(calls | {name: SOLVERS[name](w) for name in names}, rounds)
    expected = np.asarray(checked(w, w.solve()).fun)
    micros = {name: 1e6 * one.seconds / len(one.result) for name, one in timings.items()}
    shares = {name: right(one.result, expected).mean() for name, one in timings.items()}
    for name, timing in timings.items():
        times = f"{micros[name]:,.2f}", f"{micros['DAQP'] / micros[name]:.3g}"
        row([name, f"{batch:,}", *times, f"{shares[name]:.1%}", f"{timing.compiling:.1f}"])
    return all(shares.get(name, 1) == 1 for name in ("fused", "xla"))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", nargs="+", type=int, default=BATCHES)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()

    print(f"On {jax.devices()[0].device_kind}.")
    for name in filter(why_absent, options.solvers):
        print(f"{name} is left out: {why_absent(name)}.")
    names = [name for name in options.solvers if not why_absent(name)]
    print()
    header("solver", "batch", "µs for each LP", "times one core of DAQP", "right", "compile, s")
    passed = [compare(batch, names, options.rounds) for batch in options.batches]
    return not all(passed)


if __name__ == "__main__":
    raise SystemExit(main())
