"""Microseconds for each scenario of a scan, cold and warm, beside HiGHS with hot starts.

Each solver starts from its own solution of the base case, which is not timed.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers.highs import Highs
from benchmarks.support.trials import ACCURACY
from benchmarks.validation.scenarios import FOLDER, Scan, base_case, knock_outs, loads, reference

SCANS: dict[str, Callable[[jaxipm.Model], Scan]] = {
    "opf118": loads,
    "opf300": loads,
    "ijo1366": partial(knock_outs, count=64),
}


def hot_highs(scan: Scan, path: Path, rewinds: bool) -> Callable[[], np.ndarray]:
    """Each solve starts from the base case's basis if it `rewinds`, and else from the last one."""
    solver, model = Highs(threads=1).load(path), scan.model
    solver.run()
    basis = solver.getBasis()
    rows, columns = (np.arange(size, dtype=np.int32) for size in model.A.shape)

    def answer(values: np.ndarray) -> tuple[int, float]:
        if scan.argument == "b_eq":
            solver.changeRowsBounds(len(rows), rows, values, values)
        else:
            solver.changeColsBounds(len(columns), columns, *np.ascontiguousarray(values.T))
        if rewinds:
            solver.setBasis(basis)
        status, value = solver.answer()
        return status, value - model.offset

    return lambda: np.array(list(map(answer, scan.values))).T


def count_right(found: Any, status: np.ndarray, value: np.ndarray) -> int:
    near = np.abs(found[1] - value) <= ACCURACY["float64"] * np.maximum(1, np.abs(value))
    return int(np.sum((found[0] == status) & (near | (status != 0))))


def compare(name: str, rounds: int) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    path = FOLDER / f"{name}.mps.gz"
    scan = SCANS[name](jaxipm.read(path))
    expected, size = reference(scan), len(scan.values)
    solve = partial(jaxipm.linprog, **scan.problems())
    calls = {
        "cold": solve,
        "warm": partial(solve, warm_start=jaxipm.linprog(**base_case(scan.model))),
    }
    peers = {rewinds: hot_highs(scan, path, rewinds) for rewinds in (False, True)}
    timings = race(calls | peers, rounds)

    peer = min((timings[key] for key in peers), key=lambda timing: timing.seconds)
    ours = [timings[key] for key in calls]
    right = min(count_right((t.result.status, t.result.fun), *expected) for t in ours)
    cells = [f"{1e6 * t.seconds / size:,.0f} ({t.result.nit.mean():.1f})" for t in ours]
    ratio = f"**{peer.seconds / ours[1].seconds:.2f}**"
    highs = f"{1e6 * peer.seconds / size:,.0f}"
    counts = f"{right} of {size}", count_right(peer.result, *expected)
    row([name, ratio, *cells, highs, *counts, f"{ours[1].compiling:.1f}"])
    return right == size


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=list(SCANS))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    ours = "cold (iterations)", "warm (iterations)"
    header("scan", "warm, times HiGHS", *ours, "HiGHS", "ours right", "HiGHS right", "compile, s")
    right = [compare(name, options.rounds) for name in options.scans]
    return not all(right)


if __name__ == "__main__":
    raise SystemExit(main())
