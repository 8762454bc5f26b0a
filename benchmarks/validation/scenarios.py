"""Verdicts and values on scenario scans of a power grid and of a metabolism, against HiGHS."""

import math
import sys
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.support.peers import UNDECIDED
from benchmarks.support.peers.highs import Highs
from benchmarks.support.trials import COLUMNS, outcomes, parser_for, summary

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "applications"
LOAD_SCENARIOS = 500
LARGEST_BATCH = 128


class Scan(NamedTuple):
    """A model whose rows are equalities, and the values of `b_eq` or `bounds` in each scenario."""

    model: jaxipm.Model
    argument: str
    values: np.ndarray

    def problems(self, which: Any = slice(None)) -> dict[str, Any]:
        """`linprog`'s arguments for the scenarios at this index."""
        return base_case(self.model) | {self.argument: self.values[which]}


def base_case(model: jaxipm.Model) -> dict[str, Any]:
    bounds = np.column_stack([model.lower, model.upper])
    arguments = {"c": model.c, "A_eq": model.A, "b_eq": model.row_upper, "bounds": bounds}
    return arguments if model.P is None else arguments | {"P": model.P}


def loads(model: jaxipm.Model, count: int | None = None, seed: int = 0) -> Scan:
    """Every load times one U(0.8, 1.1) for the scenario, and its own U(0.9, 1.1)."""
    buses = np.char.startswith(model.row_names, "bus")
    # One row of draws for each scenario, so that a shorter scan is the start of a longer one.
    draws = np.random.default_rng(seed).random((count or LOAD_SCENARIOS, 1 + len(buses)))
    factors = (0.8 + 0.3 * draws[:, :1]) * (0.9 + 0.2 * draws[:, 1:])
    return Scan(model, "b_eq", model.row_upper * np.where(buses, factors, 1))


def knock_outs(model: jaxipm.Model, count: int | None = None, seed: int = 0) -> Scan:
    """One reaction's bounds set to zero, for each reaction or for a sample of them."""
    reactions = np.sort(np.random.default_rng(seed).permutation(len(model.c))[:count])
    bounds = np.tile(base_case(model)["bounds"], (len(reactions), 1, 1))
    bounds[np.arange(len(reactions)), reactions] = 0
    return Scan(model, "bounds", bounds)


# Growth depends on trace nutrients at 1e-6 of the other fluxes, which float32 cannot resolve.
SCANS: dict[str, tuple[Callable[..., Scan], tuple[str, ...]]] = {
    "opf300": (loads, ("float64", "float32")),
    "ijo1366": (knock_outs, ("float64",)),
}


def reference(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """HiGHS's statuses and values, each from a hot start at the base case."""
    highs = Highs()

    def solve(lp: dict[str, Any], start: Any = None) -> tuple[int, float]:
        b = lp["b_eq"]
        return highs.reference(lp["c"], lp["A_eq"], b, b, *lp["bounds"].T, start=start)

    solve(base_case(scan.model))
    start = highs.getBasis()
    answers = [solve(scan.problems(i), start) for i in range(len(scan.values))]
    status, value = map(np.array, zip(*answers, strict=True))
    if (undecided := np.flatnonzero(status == UNDECIDED)).size:
        raise RuntimeError(f"HiGHS leaves scenarios {undecided} of {scan.model.name} undecided")
    return status, value


def score(
    scan: Scan, status: np.ndarray, value: np.ndarray, backend: str, dtype: str
) -> np.ndarray:
    """A row of `COLUMNS` for each scenario."""
    count = len(status)
    batches = math.ceil(count / LARGEST_BATCH)
    # The last batch is filled up with the first scenarios, so that one shape is compiled.
    indices = np.resize(np.arange(count), (batches, math.ceil(count / batches)))
    scored = [outcomes(scan.problems(i), backend, dtype, status[i], value[i]) for i in indices]
    return np.vstack(scored)[:count]


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the table. Returns whether any scenario lacked HiGHS's verdict or value."""
    counted = f"scenarios of each model; by default {LOAD_SCENARIOS} loads and every knock-out"
    parser = parser_for(__doc__, SCANS, None, counted)
    options = parser.parse_args(arguments)
    dtypes = {name: [t for t in options.dtypes if t in SCANS[name][1]] for name in options.families}
    files = {name: FOLDER / f"{name}.mps.gz" for name in dtypes if dtypes[name]}
    if not files:
        parser.error("none of these models is checked in these dtypes")
    if absent := [file.name for file in files.values() if not file.is_file()]:
        raise SystemExit(f"The scans need the public models {', '.join(absent)} in {FOLDER}.")

    header("scan", "infeasible by HiGHS", *COLUMNS)
    failed = False
    for name, file in files.items():
        scan = SCANS[name][0](jaxipm.read(file), options.count, options.seed)
        status, value = reference(scan)
        for setup in product(options.backends, dtypes[name]):
            scored = score(scan, status, value, *setup)
            row([", ".join([name, *setup]), f"{np.sum(status == 2):,}", *summary(scored)])
            if missed := np.flatnonzero(scored[:, COLUMNS.index("right")] == 0).tolist():
                print(f"  not right, first at {missed[:10]}", file=sys.stderr)
                failed = True
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
