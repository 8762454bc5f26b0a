"""Reference answers for many LPs in turn, from one HiGHS object at tight tolerances."""

import highspy
import numpy as np
import scipy.sparse

UNDECIDED = 4
OPTIONS = {
    "output_flag": False,
    # Presolve takes longer than it saves here, and may answer "infeasible or unbounded".
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "ipm_iteration_limit": 200,
}
# HiGHS drops entries below `small_matrix_value`, both from a model that it is passed and from its
# proofs of infeasibility. The least value keeps the model whole, but the proofs need the default.
SMALL_IN_MODEL, SMALL_IN_PROOF = 1e-12, 1e-9
# Tried until one decides.
SOLVERS = "simplex", "ipm"
# On opposite rows the simplex method can loop without counting iterations. A solve takes a few ms.
MOST_SECONDS = 2.0
STATUSES = {
    highspy.HighsModelStatus.kOptimal: 0,
    highspy.HighsModelStatus.kInfeasible: 2,
    highspy.HighsModelStatus.kUnbounded: 3,
}


class Simplex:
    """Minimises cᵀx with row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self.highs.setOptionValue(name, value)

    def solve(
        self,
        c: np.ndarray,
        A: np.ndarray | scipy.sparse.sparray,
        row_lower: np.ndarray,
        row_upper: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        *,
        start: highspy.HighsBasis | None = None,
    ) -> tuple[int, float]:
        """The status in SciPy's numbers, and the value or NaN. `start` is from `basis`."""
        A = scipy.sparse.csr_array(A)
        sizes = len(c), len(row_lower), A.nnz
        layout, sense = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        vectors = map(np.ascontiguousarray, (c, lower, upper, row_lower, row_upper))
        continuous = np.zeros(len(c), np.int32)
        self.highs.setOptionValue("small_matrix_value", SMALL_IN_MODEL)
        passed = self.highs.passModel(
            *sizes, layout, sense, 0.0, *vectors, A.indptr, A.indices, A.data, continuous
        )
        if passed == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refuses the problem")
        self.highs.setOptionValue("small_matrix_value", SMALL_IN_PROOF)
        if start is not None and start.valid:
            self.highs.setBasis(start)
        for solver in SOLVERS:
            self.highs.setOptionValue("solver", solver)
            # HiGHS's clock adds up all of its runs.
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + MOST_SECONDS)
            self.highs.run()
            if (status := STATUSES.get(self.highs.getModelStatus())) is not None:
                return status, self.highs.getObjectiveValue() if status == 0 else np.nan
            self.highs.clearSolver()
        return UNDECIDED, np.nan

    def basis(self) -> highspy.HighsBasis:
        """Where the last solve ended."""
        return self.highs.getBasis()
