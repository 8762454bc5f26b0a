"""What a presolve would save: our time on reduced models, over that on the whole ones."""

from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.support.peers.highs import Highs
from benchmarks.timings.large import least_seconds

SHARED = Path(__file__).resolve().parents[3] / "shared"
FILES = "applications/opf300", "applications/ijo1366", "netlib-large/80bau3b", "netlib-large/ganges"


def by_pattern(lp: jaxipm.Model) -> jaxipm.Model:
    """Rows of one entry become bounds, and empty ones go. That holds whatever the values are."""
    A, lower, upper = scipy.sparse.csr_array(lp.A), lp.lower.copy(), lp.upper.copy()
    kept = np.diff(A.indptr) > 1
    singles = A[~kept].tocoo()
    limits = np.sort(
        np.stack([lp.row_lower, lp.row_upper])[:, ~kept][:, singles.row] / singles.data, 0
    )
    np.maximum.at(lower, singles.col, limits[0])
    np.minimum.at(upper, singles.col, limits[1])
    rows = {"A": A[kept], "row_lower": lp.row_lower[kept], "row_upper": lp.row_upper[kept]}
    return replace(lp, **rows, lower=lower, upper=upper)


def by_highs(lp: jaxipm.Model, file: Path) -> jaxipm.Model:
    """Its reductions rest on this one scenario's values."""
    highs = Highs().load(file)
    highs.presolve()
    reduced = highs.getPresolvedLp()
    matrix, shape = reduced.a_matrix_, (reduced.num_row_, reduced.num_col_)
    return replace(
        lp,
        A=scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape).tocsr(),
        c=np.array(reduced.col_cost_),
        lower=np.array(reduced.col_lower_),
        upper=np.array(reduced.col_upper_),
        row_lower=np.array(reduced.row_lower_),
        row_upper=np.array(reduced.row_upper_),
        offset=reduced.offset_,
        maximize=reduced.sense_ == highspy.ObjSense.kMaximize,
    )


def main() -> None:
    header("model", "presolve", "rows", "columns", "iterations", "time")
    for name in FILES:
        file = SHARED / f"{name}.mps.gz"
        whole = jaxipm.read(file)
        models = {"none": whole, "by pattern": by_pattern(whole), "HiGHS's": by_highs(whole, file)}
        runs = {kind: least_seconds(model.solve) for kind, model in models.items()}
        for kind, (result, seconds) in runs.items():
            np.testing.assert_allclose(result.fun, runs["none"][0].fun, rtol=1e-6)
            share = f"{seconds / runs['none'][1]:.2f}"
            row([Path(name).name, kind, *models[kind].A.shape, result.nit, share])


if __name__ == "__main__":
    main()
