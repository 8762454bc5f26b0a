"""Microseconds for each LP on the batch workloads, beside the peers."""

import argparse
import itertools
import math
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import daqp, highs, moreau, mpax, piqp, qpax
from benchmarks.support.workloads import assignment
from jaxipm._workloads import WORKLOADS, Workload, grid, standard

# Each peer's settings, and the share of a batch that it is timed on.
PEERS = {
    "DAQP": ([daqp.on_workload, daqp.in_one_workspace], 1 / 4),
    "HiGHS": ([highs.on_workload], 1 / 4),
    "PIQP": ([partial(piqp.on_workload, sparse=sparse) for sparse in (False, True)], 1 / 4),
    "Moreau IPM": (
        [partial(moreau.on_workload, factorisation=name) for name in ("qdldl", "faer-1t")],
        1 / 8,
    ),
    "Moreau active set": ([moreau.by_active_set], 1 / 8),
    "qpax": ([qpax.on_workload], 1 / 16),
    "MPAX": ([mpax.on_workload], 1 / 64),
}
NEIGHBOURS = {
    "12×30": partial(standard, 12, 30, batch=2048),
    "50×80": partial(standard, 50, 80, batch=256),
    "assign10": partial(assignment, 10, batch=512),
    "grid8": partial(grid, 8, batch=512),
}
ACCURACY = {"float64": 1e-6, "float32": 1e-3}
CHART = Path(__file__).parents[2] / "docs" / "speed.png"


def head(w: Workload, share: float) -> Workload:
    size = math.ceil(share * len(w.c))
    return w._replace(c=w.c[:size]) if w.shared else w.converted(lambda array: array[:size])


def right(
    values: object, expected: np.ndarray, accuracy: float = ACCURACY["float64"]
) -> np.ndarray:
    values = np.asarray(values)
    expected = expected[: len(values)]
    return np.abs(values - expected) <= accuracy * np.maximum(1, np.abs(expected))


def matmul_peak() -> float:
    """Floating-point operations a second in a large float64 product, by BLAS or XLA."""
    A = np.random.default_rng(0).normal(size=(1024, 1024))
    calls = {"BLAS": lambda: A @ A, "XLA": partial(jax.jit(lambda A: A @ A), jnp.asarray(A))}
    return 2 * len(A) ** 3 / min(timing.seconds for timing in race(calls).values())


def flops(w: Workload) -> float:
    """Of a dense iteration: half the normal matrix, its factor, three solves and eight products."""
    k, longer = sorted(w.A.shape[-2:])
    return k * k * longer + k**3 / 3 + 6 * k * k + 16 * k * longer


def compare(name: str, w: Workload, peers: list[str], peak: float) -> dict[str, float]:
    """Print one row, and return the time of each solver whose answers were all right."""
    expected, size = np.array(highs.on_workload(w)()), len(w.c)
    calls = {(dtype, 0): w.converted(partial(jnp.asarray, dtype=dtype)).solve for dtype in ACCURACY}
    for peer in peers:
        settings, share = PEERS[peer]
        calls |= {(peer, i): prepare(head(w, share)) for i, prepare in enumerate(settings)}
    timings = race(calls)

    double, single = (timings.pop((dtype, 0)) for dtype in ACCURACY)
    if not (double.result.success.all() and right(double.result.fun, expected).all()):
        raise SystemExit(f"jaxipm is wrong on {name}")
    times, cells = {"jaxipm": 1e6 * double.seconds / size}, []
    for peer in peers:
        wrong, micros = min(
            (1 - right(timing.result, expected).mean(), 1e6 * timing.seconds / len(timing.result))
            for (owner, _), timing in timings.items()
            if owner == peer
        )
        cells.append(f"{micros:,.0f}" + (f" ({wrong:.0%} wrong)" if wrong else ""))
        times |= {} if wrong else {peer: micros}

    fastest = min(times[peer] for peer in peers if peer in times)
    solved = single.result.success & right(single.result.fun, expected, ACCURACY["float32"])
    share = flops(w) * double.result.nit.sum() / double.seconds / peak
    ours = [
        f"**{fastest / times['jaxipm']:.1f}**",
        f"{times['jaxipm']:,.1f}",
        f"{1e6 * single.seconds / size:,.1f} ({solved.mean():.1%})",
    ]
    row([name, *ours, *cells, f"{double.compiling:.1f}", "" if w.shared else f"{share:.0%}"])
    return times


def draw(times: dict[str, dict[str, float]], peers: list[str]) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    ax = figure.subplots()
    for peer, marker in zip(peers, itertools.cycle("osD^vPX*")):
        ratios = [one.get(peer, np.nan) / one["jaxipm"] for one in times.values()]
        ax.plot(list(times), ratios, marker, label=peer)
    ax.axhline(1, color="black", label="jaxipm")
    ax.set(yscale="log", ylabel="time as a multiple of jaxipm's", title="One core, float64")
    ax.yaxis.set_major_formatter("{x:g}×")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(CHART, dpi=110)


def main() -> None:
    workloads = WORKLOADS | NEIGHBOURS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=workloads, default=list(workloads))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--chart", action="store_true", help=f"also draw docs/{CHART.name}")
    arguments = parser.parse_args()

    peak = matmul_peak()
    print(f"Microseconds for each LP. The matrix-multiply peak is {peak / 1e9:.0f} GFLOP/s.\n")
    ours = "times the fastest peer", "jaxipm", "in float32 (solved)"
    header("workload", *ours, *arguments.peers, "compile, s", "of peak")
    times = {
        name: compare(name, workloads[name](), arguments.peers, peak)
        for name in arguments.workloads
    }
    if arguments.chart:
        draw(times, arguments.peers)


if __name__ == "__main__":
    main()
