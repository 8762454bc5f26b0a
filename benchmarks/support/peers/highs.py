"""HiGHS, whose simplex method is both a peer and the reference."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import scipy.sparse

from benchmarks.support.peers import UNDECIDED, Call
from jaxipm._workloads import Workload

STATUSES = {"kOptimal": 0, "kInfeasible": 2, "kUnbounded": 3}
TIGHT = {
    # Presolve takes longer than it saves here, and may answer "infeasible or unbounded".
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "ipm_iteration_limit": 200,
}
# HiGHS drops entries below `small_matrix_value`, both from a model that it is passed and from its
# proofs of infeasibility. The least value keeps the model whole, but the proofs need the default.
SMALL_IN_MODEL, SMALL_IN_PROOF = 1e-12, 1e-9
# On opposite rows the simplex method can loop without counting iterations. A solve takes a few ms.
MOST_SECONDS = 2.0


def model(c: Any, A: Any, row_lower: Any, row_upper: Any, lower: Any, upper: Any) -> Any:
    """Minimise cᵀx with row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper. The limits broadcast."""
    lp, A = highspy.HighsLp(), scipy.sparse.csc_array(A)
    m, n = lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = (np.full(n, v, float) for v in (c, lower, upper))
    lp.row_lower_, lp.row_upper_ = (np.full(m, v, float) for v in (row_lower, row_upper))
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    return lp


class Highs(highspy.Highs):
    """A silent solver with these options."""

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.set(output_flag=False, **options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            self.setOptionValue(name, value)

    def load(self, source: Path | highspy.HighsLp, P: Any = None) -> "Highs":
        """Take a file or a `model`, to whose objective P adds ½ xᵀPx."""
        is_file = isinstance(source, Path)
        status = self.readModel(str(source)) if is_file else self.passModel(source)
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refuses the problem")
        if P is not None:
            P, layout = scipy.sparse.tril(P, format="csc"), highspy.HessianFormat.kTriangular
            self.passHessian(P.shape[0], P.nnz, layout, P.indptr, P.indices, P.data)
        return self

    def answer(self) -> tuple[int, float]:
        """Solve from the last basis. Returns the status in SciPy's numbers, and the value."""
        self.run()
        status = STATUSES.get(self.getModelStatus().name, UNDECIDED)
        return status, self.getObjectiveValue() if status == 0 else np.nan

    def reference(self, *data: Any, start: Any = None) -> tuple[int, float]:
        """The `answer` for a `model`'s data, at tight tolerances. `start` is from `getBasis`."""
        self.set(**TIGHT, small_matrix_value=SMALL_IN_MODEL)
        self.load(model(*data)).set(small_matrix_value=SMALL_IN_PROOF)
        if start is not None and start.valid:
            self.setBasis(start)
        for method in ("simplex", "ipm"):
            # HiGHS's clock adds up all of its runs.
            self.set(solver=method, time_limit=self.getRunTime() + MOST_SECONDS)
            if (found := self.answer())[0] != UNDECIDED:
                break
            self.clearSolver()
        return found


def _data(w: Workload, A: Any, b: np.ndarray, c: np.ndarray) -> tuple[Any, ...]:
    row_lower, lower = (-np.inf, -np.inf) if w.tall else (b, 0)
    return c, A, row_lower, b, lower, np.inf


def optimal_values(w: Workload) -> np.ndarray:
    """At tight tolerances, with the least entries of A. An infeasible problem's is infinite."""
    solver, prover = Highs(**TIGHT, threads=1, small_matrix_value=SMALL_IN_MODEL), Highs(threads=1)

    def value(*data: Any) -> float:
        status, found = solver.load(model(*data)).answer()
        infeasible = status != 0 and prover.reference(*data)[0] == STATUSES["kInfeasible"]
        return np.inf if infeasible else found

    problems = [(w.A, w.b, c) for c in w.c] if w.shared else zip(w.A, w.b, w.c, strict=True)
    return np.array([value(*_data(w, *one)) for one in problems])


def on_workload(w: Workload) -> Call:
    """Presolve off. Where only the costs change, each solve starts from the last basis."""
    solver, columns = Highs(presolve="off", threads=1), np.arange(w.c.shape[-1], dtype=np.int32)

    def value(change: Callable[..., Any], *data: Any) -> float:
        change(*data)
        solver.run()
        infeasible = solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        return np.inf if infeasible else solver.getObjectiveValue()

    if w.shared:
        solver.load(model(*_data(w, w.A, w.b, w.c[0])))
        return lambda: [value(solver.changeColsCost, len(c), columns, c) for c in w.c]
    models = [model(*_data(w, *one)) for one in zip(w.A, w.b, w.c, strict=True)]
    return lambda: [value(solver.passModel, lp) for lp in models]
