"""Microseconds for each LP on the batch workloads, beside the peers."""

import argparse
import itertools
import math
from functools import partial
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import daqp, highs, moreau, mpax, piqp, qpax
from benchmarks.support.workloads import assignment, badly_scaled, degenerate, half_infeasible
from jaxipm import Status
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
# Versions of `small` that are harder for the fast path.
VARIANTS = {
    "small, degenerate": partial(degenerate, 32, 64, batch=1024),
    "small, badly scaled": partial(badly_scaled, 32, 64, batch=1024),
    "small, half infeasible": partial(half_infeasible, 32, 64, batch=1024),
}
ACCURACY = {"float64": 1e-6, "float32": 1e-3}
CHART = Path(__file__).parents[2] / "docs" / "speed.png"


def head(w: Workload, share: float) -> Workload:
    size = math.ceil(share * len(w.c))
    return w._replace(c=w.c[:size]) if w.shared else w.converted(lambda array: array[:size])


def right(
    values: object, expected: np.ndarray, accuracy: float = ACCURACY["float64"]
) -> np.ndarray:
    """The peers' calls give no status, so for an infeasible problem any value will do."""
    values = np.asarray(values)
    expected = expected[: len(values)]
    with np.errstate(invalid="ignore"):
        close = np.abs(values - expected) <= accuracy * np.maximum(1, np.abs(expected))
    return close | np.isinf(expected)


def is_solved(result: Any, expected: np.ndarray, accuracy: float) -> np.ndarray:
    status = np.where(np.isinf(expected), Status.INFEASIBLE, Status.OPTIMAL)
    return (np.asarray(result.status) == status) & right(result.fun, expected, accuracy)


def compare(name: str, w: Workload, peers: list[str]) -> dict[str, float]:
    """Print one row, and return the time of each solver whose answers were all right."""
    expected, size = highs.optimal_values(w), len(w.c)
    calls = {(dtype, 0): w.converted(partial(jnp.asarray, dtype=dtype)).solve for dtype in ACCURACY}
    for peer in peers:
        settings, share = PEERS[peer]
        calls |= {(peer, i): prepare(head(w, share)) for i, prepare in enumerate(settings)}
    timings = race(calls)

    double, single = (timings.pop((dtype, 0)) for dtype in ACCURACY)
    if not is_solved(double.result, expected, ACCURACY["float64"]).all():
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
    solved = is_solved(single.result, expected, ACCURACY["float32"])
    ours = [
        f"**{fastest / times['jaxipm']:.1f}**",
        f"{times['jaxipm']:,.1f}",
        f"{1e6 * single.seconds / size:,.1f} ({solved.mean():.1%})",
    ]
    row([name, *ours, *cells, f"{double.compiling:.1f}"])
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
    workloads = WORKLOADS | NEIGHBOURS | VARIANTS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=workloads, default=list(workloads))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--chart", action="store_true", help=f"also draw docs/{CHART.name}")
    arguments = parser.parse_args()

    print("Microseconds for each LP.\n")
    ours = "times the fastest peer", "jaxipm", "in float32 (solved)"
    header("workload", *ours, *arguments.peers, "compile, s")
    times = {
        name: compare(name, workloads[name](), arguments.peers) for name in arguments.workloads
    }
    if arguments.chart:
        draw({name: times[name] for name in times if name not in VARIANTS}, arguments.peers)


if __name__ == "__main__":
    main()
