"""`vertex=True` on each Netlib file: a vertex with the right value, or a conflict."""

import argparse
import csv
import sys
from collections.abc import Sequence

import jax
import numpy as np
import scipy.linalg

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.validation.netlib import FOLDER

ACCURACY = 1e-9


def is_vertex(model: jaxipm.Model, x: np.ndarray) -> bool:
    """Whether the tight rows decide the variables that are off their bounds."""
    free, terms = (x != model.lower) & (x != model.upper), abs(model.A) @ np.abs(x)
    gaps = np.abs(model.A @ x - np.stack([model.row_lower, model.row_upper])).min(axis=0)
    A = model.A[gaps <= ACCURACY * np.maximum(terms, 1)][:, free].toarray()
    for axis in (0, 1):
        A /= np.maximum(np.abs(A).max(axis, keepdims=True, initial=0), np.finfo(float).tiny)
    return not free.any() or scipy.linalg.null_space(A).shape[1] == 0


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the table. Returns whether a feasible file lacks its vertex."""
    with open(FOLDER / "expected.csv") as table:
        lines = {line["file"].split("/")[1].split(".")[0]: line for line in csv.DictReader(table)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", nargs="+", choices=lines, default=list(lines), metavar="NAME")
    header("file", "status", "error of the value", "a vertex", "limits in the conflict")
    failed = False
    for name in parser.parse_args(arguments).files:
        model = jaxipm.read(FOLDER / lines[name]["file"])
        result = jax.device_get(model.solve(vertex=True))
        if value := lines[name]["objective"]:
            error, vertex = abs(result.fun / float(value) - 1), is_vertex(model, result.x)
            row([name, result.status, f"{error:.0e}", vertex, ""])
            failed |= not (result.success and vertex and error <= ACCURACY)
        else:
            row([name, result.status, "", "", len(model.conflict(result))])
        jax.clear_caches()
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
