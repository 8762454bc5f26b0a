"""manylp, which checks a batch of scenarios against a pool of bases, and repairs them by HiGHS."""

import time

import manylp
import numpy as np

import jaxipm
from benchmarks.support.peers import UNDECIDED

STATUSES = np.array([UNDECIDED, 0, 2, 3, UNDECIDED])


def on_scan(model: jaxipm.Model, argument: str, values: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds, and the statuses and values. The pool starts with the base case's basis."""
    if argument == "b_eq":
        varied = np.flatnonzero((values != model.row_upper).any(axis=0))
        names, base = {"param_rows": varied}, [model.row_upper[varied]] * 2
        limits = [values[:, varied]] * 2
    else:
        bounds = np.column_stack([model.lower, model.upper])
        varied = np.flatnonzero((values != bounds).any(axis=(0, 2)))
        names, base = {"param_cols": varied}, bounds[varied].T
        limits = np.moveaxis(values[:, varied], -1, 0)
    rows = model.row_lower, model.row_upper
    solver = manylp.BatchLPSolver(n_workers=1)
    lp = manylp.LexLP(model.A, -model.c, model.lower, model.upper, *rows, **names)
    group = solver.register_group(lp)
    bases = np.repeat(solver.solve_batch(group, *base).basis_id, len(values))
    start = time.perf_counter()
    found = solver.solve_batch(group, *limits, warm_start=bases, return_z=False)
    seconds = time.perf_counter() - start
    solver.close()
    return seconds, np.stack([STATUSES[found.status], -found.objective[:, 0]])
