"""Quadratic programs from the Maros–Mészáros set, each from the command line."""

import csv
import sys
from pathlib import Path

import numpy as np

from benchmarks.support.measure import header
from benchmarks.validation.netlib import from_command_line
from benchmarks.validation.verdicts import COLUMNS, tally

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "qp"


def main() -> bool:
    with open(FOLDER / "expected.csv") as table:
        rows = list(csv.DictReader(table))
    answers = [from_command_line(FOLDER / row["file"]) for row in rows]
    header("Maros–Mészáros", *COLUMNS)
    failed = tally(
        "jaxipm",
        [(answer["status"], answer["objective"]) for answer in answers],
        [(0, float(row["objective"])) for row in rows],
    )
    print(f"\nThey take {np.mean([a['iterations'] for a in answers]):.1f} iterations on average.")
    return failed


if __name__ == "__main__":
    sys.exit(main())
