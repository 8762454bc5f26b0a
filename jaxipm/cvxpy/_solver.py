"""jaxipm as a solver for `problem.solve`."""

import time
from typing import Any, NamedTuple

import jax
import numpy as np
from cvxpy import SOC, SolverError, settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

import jaxipm
from jaxipm import Status
from jaxipm.cvxpy._affine import Affine, Constraints, Matrix
from jaxipm.cvxpy._cones import other_cone
from jaxipm.cvxpy._rows import Rows, merge_opposites

STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.NUMERICAL_TROUBLE: settings.SOLVER_ERROR,
    Status.INVALID_INPUT: settings.SOLVER_ERROR,
}


class _Solved(NamedTuple):
    result: "jaxipm.LinprogResult"  # In NumPy arrays.
    rows: Rows
    seconds: float


class Solver(ConicSolver):
    """Pass it as `problem.solve(solver=Solver())`. It solves in float64, whatever JAX's default.

    The keywords are those of `jaxipm.linprog`. `problem.solve` also takes `tol` and `maxiter`,
    which then prevail, but it keeps the name `method` for a purpose of its own.
    """

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC)

    def __init__(
        self, *, method: Any = None, tol: float | None = None, maxiter: int | None = None
    ) -> None:
        super().__init__()
        self._options = {"method": method, "tol": tol, "maxiter": maxiter}

    # CVXPY canonicalises anew unless the solver equals that of the last solve.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._options == other._options

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "JAXIPM"

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY's own refusal would not say why."""
        solvable = super().can_solve(problem_form)
        if not solvable and (reason := other_cone(problem_form._problem)):
            raise SolverError(f"{self.name()} cannot solve this problem: {reason}")
        return solvable

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: dict[str, Any]) -> str:
        return f"@misc{{jaxipm, title = {{jaxipm}}, note = {{Version {jaxipm.__version__}}}}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: Any = None,
    ) -> _Solved:
        options = self._options | (solver_opts or {})
        options.pop("use_quad_obj", None)  # CVXPY's own, which it passes to every solver.
        if unknown := options.keys() - self._options.keys():
            raise TypeError(f"jaxipm's options are tol and maxiter, not {sorted(unknown)}")

        A, b, split = data[settings.A].tocsr(), data[settings.B], data[self.DIMS].zero
        sizes = tuple(data[self.DIMS].soc)
        cones = len(b) - sum(sizes)
        G = A[split:cones].tocoo()
        left = Matrix(Affine(G.data, ()), G.row, G.col, G.shape)
        rows = merge_opposites(Constraints(left, Affine(b[split:cones], ())))
        arguments = rows((), np.dtype(float)) | {"A_eq": A[:split], "b_eq": b[:split]}
        arguments |= {"A_soc": A[cones:], "b_soc": b[cones:], "soc_sizes": sizes}
        start = time.perf_counter()
        with jax.enable_x64(True):
            result = jaxipm.linprog(
                data[settings.C],
                **arguments,
                bounds=_bounds(data),
                P=data.get(settings.P),
                **options,
            )
            result = jax.device_get(result)
        if verbose:
            print(result)
        return _Solved(result, rows, time.perf_counter() - start)

    def invert(self, solution: _Solved, inverse_data: Any) -> Solution:
        result, rows, seconds = solution
        status = STATUSES[Status(int(result.status))]
        stats = {
            settings.SOLVE_TIME: seconds,
            settings.NUM_ITERS: int(result.nit),
            settings.EXTRA_STATS: result,
        }
        if status == settings.INFEASIBLE:
            proof = result.certificate
            duals = _duals(proof.eqlin, proof.ineqlin, proof.soc, rows, inverse_data)
            return failure_solution(status, stats, duals)
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, stats)
        value = float(result.fun) + inverse_data[settings.OFFSET]
        primal = {inverse_data[self.VAR_ID]: np.array(result.x)}
        soc = result.soc and result.soc.marginals
        duals = _duals(result.eqlin.marginals, result.ineqlin.marginals, soc, rows, inverse_data)
        return Solution(status, value, primal, duals, stats)


def _bounds(data: dict[str, Any]) -> list[tuple[float | None, float | None]]:
    sides = data[settings.LOWER_BOUNDS], data[settings.UPPER_BOUNDS]
    absent = [None] * len(data[settings.C])
    return list(zip(*(absent if side is None else side for side in sides), strict=True))


def _duals(eqlin: Any, ineqlin: Any, soc: Any, rows: Rows, inverse_data: Any) -> dict[int, Any]:
    """CVXPY's multiplier for each constraint, whose sign is the opposite of SciPy's marginal."""
    of_limits = np.maximum(np.concatenate([0 - ineqlin, ineqlin]), 0)
    multipliers = np.concatenate([0 - eqlin, of_limits[rows.order], [] if soc is None else 0 - soc])
    duals, start = {}, 0
    for constraint in inverse_data[Solver.EQ_CONSTR] + inverse_data[Solver.NEQ_CONSTR]:
        own = multipliers[start : start + constraint.size]
        duals[constraint.id] = (
            own if constraint.shape or isinstance(constraint, SOC) else own.item()
        )
        start += constraint.size
    return duals
