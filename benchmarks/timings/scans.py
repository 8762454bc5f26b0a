"""Microseconds for each scenario of a scan, beside HiGHS with hot starts and manylp.

Each solver starts from its own basis of the base case, which is not timed. Like the peers, the
jitted call hands back each scenario's status and value. The plain calls return whole results.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.networks import power_grid
from benchmarks.support.peers import highs, manylp
from benchmarks.support.trials import ACCURACY
from benchmarks.validation.scenarios import FOLDER, Scan, base_case, knock_outs, loads, reference


def public(name: str) -> jaxipm.Model:
    return jaxipm.read(FOLDER / f"{name}.mps.gz")


SCANS: dict[str, Callable[[], Scan]] = {
    "opf118": lambda: loads(public("opf118")),
    "opf300": lambda: loads(public("opf300")),
    "ijo1366": lambda: knock_outs(public("ijo1366"), 64),
    "ijo1366, others": lambda: knock_outs(public("ijo1366"), 128, seed=1),
    "60 random buses": lambda: loads(power_grid(60), seed=1),
    "200 random buses": lambda: loads(power_grid(200), seed=2),
    "700 random buses": lambda: loads(power_grid(700), seed=3),
}


def hot_highs(scan: Scan, rewinds: bool) -> Callable[[], np.ndarray]:
    """Each solve starts from the base case's basis if it `rewinds`, and else from the last one."""
    lp = scan.model
    data = lp.c, lp.A, lp.row_lower, lp.row_upper, lp.lower, lp.upper
    solver = highs.Highs(threads=1).load(highs.model(*data))
    solver.run()
    basis = solver.getBasis()
    rows, columns = (np.arange(size, dtype=np.int32) for size in lp.A.shape)

    def answer(values: np.ndarray) -> tuple[int, float]:
        if scan.argument == "b_eq":
            solver.changeRowsBounds(len(rows), rows, values, values)
        else:
            solver.changeColsBounds(len(columns), columns, *np.ascontiguousarray(values.T))
        if rewinds:
            solver.setBasis(basis)
        return solver.answer()

    return lambda: np.array(list(map(answer, scan.values))).T


def count_right(found: Any, status: np.ndarray, value: np.ndarray) -> int:
    near = np.abs(found[1] - value) <= ACCURACY["float64"] * np.maximum(1, np.abs(value))
    return int(np.sum((found[0] == status) & (near | (status != 0))))


def compare(name: str, rounds: int) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    scan = SCANS[name]()
    expected, size, data = reference(scan), len(scan.values), base_case(scan.model)
    base, values = jaxipm.linprog(**data, vertex=True), jax.device_put(scan.values)

    def solve(values: jax.Array, start: Any) -> tuple[jax.Array, jax.Array]:
        result = jaxipm.linprog(**data | {scan.argument: values}, warm_start=start)
        return result.status, result.fun

    calls = {
        "jitted": partial(jax.jit(solve), values, base),
        "plain": partial(solve, values, base),
        "inside": partial(solve, values, jaxipm.linprog(**data)),
    }
    peers = {rewinds: hot_highs(scan, rewinds) for rewinds in (False, True)}
    timings = race(calls | peers, rounds) | race({"cold": partial(solve, values, None)}, rounds=1)
    peer = min((timings[key] for key in peers), key=lambda timing: timing.seconds)
    pooled, answers = manylp.on_scan(*scan)

    def cell(seconds: float, found: Any) -> str:
        wrong = size - count_right(found, *expected)
        return f"{1e6 * seconds / size:,.0f}" + f" ({wrong} wrong)" * (wrong > 0)

    ours = [timings[key] for key in (*calls, "cold")]
    ratio = f"**{peer.seconds / ours[0].seconds:.1f}**"
    cells = [cell(timing.seconds, timing.result) for timing in (*ours, peer)]
    row([name, size, ratio, *cells, cell(pooled, answers), f"{ours[0].compiling:.1f}"])
    return all(count_right(timing.result, *expected) == size for timing in ours)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=list(SCANS))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    ours = "jitted", "plain call", "base without `vertex`", "cold"
    header("scan", "scenarios", "times HiGHS", *ours, "HiGHS", "manylp", "compile, s")
    right = [compare(name, options.rounds) for name in options.scans]
    return not all(right)


if __name__ == "__main__":
    raise SystemExit(main())
