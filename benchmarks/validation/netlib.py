"""Each Netlib file from the command line, and the peers' verdicts on the same files."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header
from benchmarks.validation.verdicts import COLUMNS, PEERS, tally

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "netlib"


def from_command_line(file: Path) -> dict[str, Any]:
    command = [sys.executable, "-m", "jaxipm", "solve", "--json", str(file)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)


def by_peer(name: str, file: Path) -> tuple[int, float]:
    lp = jaxipm.read(file)
    equal = lp.row_lower == lp.row_upper
    status, value = PEERS[name](
        c=lp.c,
        A_ub=scipy.sparse.vstack([lp.A[~equal], -lp.A[~equal]]),
        b_ub=np.concatenate([lp.row_upper[~equal], -lp.row_lower[~equal]]),
        A_eq=lp.A[equal],
        b_eq=lp.row_upper[equal],
        bounds=np.column_stack([lp.lower, lp.upper]),
    )
    return status, value + lp.offset


def main() -> bool:
    with open(FOLDER / "expected.csv") as table:
        rows = list(csv.DictReader(table))
    files = [FOLDER / row["file"] for row in rows]
    expected = [(int(row["status"]), float(row["objective"] or "nan")) for row in rows]
    answers, seconds = [], []
    for file in files:
        start = time.perf_counter()
        answers.append(from_command_line(file))
        seconds.append(time.perf_counter() - start)

    header("Netlib", *COLUMNS)
    failed = tally(
        "jaxipm", [(answer["status"], answer["objective"]) for answer in answers], expected
    )
    for name in PEERS:
        tally(name, [by_peer(name, file) for file in files], expected)
    iterations = np.mean([answer["iterations"] for answer in answers if answer["status"] == 0])
    print(
        f"\nThe feasible files take {iterations:.1f} iterations on average. With compiling, the "
        f"median file takes {np.median(seconds):.0f} s, and the slowest, "
        f"{files[np.argmax(seconds)].name}, {max(seconds):.0f} s."
    )
    return failed


if __name__ == "__main__":
    sys.exit(main())
