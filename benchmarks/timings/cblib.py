"""Six cone programs from CBLIB, with default options, beside Clarabel."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import clarabel

FOLDER = Path(__file__).parents[3] / "shared" / "cones"
VALUES = {
    "sambal": 3.968221,
    "chainsing_1000_1": 30.180157,
    "chainsing_1000_3": 30.180157,
    "nql30": -0.946027,
    "qssp30": -6.496670,
    "sched_50_50_scaled": 7.852038,
}
ACCURACY = 1e-5


def read(path: Path) -> dict[str, Any]:
    """`linprog`'s arguments."""
    stored = dict(np.load(path))
    given = {
        "c": stored["c"],
        "bounds": stored["bounds"],
        "soc_sizes": stored["soc_sizes"].tolist(),
    }
    for kind in ("ub", "eq", "soc"):
        values, *positions = (
            stored.get(f"A_{kind}_{part}", []) for part in ("values", "rows", "columns")
        )
        b = given[f"b_{kind}"] = stored.get(f"b_{kind}", np.zeros(0))
        given[f"A_{kind}"] = scipy.sparse.csr_array((values, positions), (len(b), len(given["c"])))
    return given


def main() -> bool:
    if not FOLDER.is_dir():
        raise SystemExit(f"This needs the public problems in {FOLDER}.")
    columns = "cones", "largest", "error of the value", "iterations", "ms", "Clarabel's ms"
    header("problem", *columns, "compile, s")
    failed = False
    for name, value in VALUES.items():
        given = read(FOLDER / f"{name}.npz")
        calls = {
            "jaxipm": partial(jaxipm.linprog, **given),
            "peer": partial(clarabel.verdict, **given),
        }
        own, peer = race(calls, rounds=3).values()
        error, sizes = abs(own.result.fun / value - 1), given["soc_sizes"]
        failed |= not (own.result.success and error <= ACCURACY)
        times = (f"{1e3 * timing.seconds:.1f}" for timing in (own, peer))
        counts = f"{len(sizes):,}", f"{max(sizes):,}", f"{error:.0e}", str(own.result.nit)
        row([name, *counts, *times, f"{own.compiling:.1f}"])
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
