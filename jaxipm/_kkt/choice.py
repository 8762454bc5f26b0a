"""Plan the KKT system from a problem's shape and pattern, and set up its solver."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxipm._kkt.augmented import AugmentedSystem
from jaxipm._kkt.cone_rows import ConeRows, widened_P, with_cone_columns
from jaxipm._kkt.diagonal import WithDiagonal
from jaxipm._kkt.interface import KKTSolver
from jaxipm._kkt.normal_equations import ColumnNormalEquations, RowNormalEquations
from jaxipm._kkt.sparse_systems import Form, SparseSystem, cheapest_system, prefers_columns
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import join
from jaxipm._problem.data import Problem
from jaxipm._problem.quadratic import Zero
from jaxipm._problem.scaled import ScaledProblem

SOLVERS = {
    Form.ROWS: RowNormalEquations,
    Form.COLUMNS: ColumnNormalEquations,
    Form.AUGMENTED: AugmentedSystem,
}

# From the cones' weight at an iterate, if there are any, to the solver of its steps.
SolverFor = Callable[[Any], KKTSolver]


class Plan(NamedTuple):
    """What is factored. The solver follows it, and the back ends size their layouts by it."""

    form: Form
    shape: tuple[int, int]  # Of A.
    quadratic: bool  # Whether it holds a P. A diagonal one is part of Θ.
    sparse: SparseSystem | None = None

    @property
    def order(self) -> int:
        m, n = self.shape
        return {Form.ROWS: m, Form.COLUMNS: n, Form.AUGMENTED: m + n}[self.form]


def plan_kkt(A: Matrix, P: Any, equalities: bool, dtype: np.dtype) -> Plan:
    """`equalities` says whether any row may be one, and `dtype` is that of the arithmetic."""
    quadratic = not isinstance(P, Diagonal | Zero | None)
    if isinstance(A, Sparse):
        pattern = P.pattern if quadratic else None
        system = cheapest_system(A.pattern, pattern, equalities, dtype == np.float32)
        return Plan(system.form, A.shape, quadratic, system)
    by_columns = prefers_columns(A.shape, equalities)
    if not quadratic:
        return Plan(Form.COLUMNS if by_columns else Form.ROWS, A.shape, quadratic)
    # With a P, the alternative is larger than either side.
    by_columns = by_columns if equalities else A.shape[0] > 0
    return Plan(Form.COLUMNS if by_columns else Form.AUGMENTED, A.shape, quadratic)


def plan_for(problem: Problem, dtype: np.dtype) -> Plan:
    """The plan that `setup_kkt` will follow in this arithmetic. The leaves may be mere shapes."""
    A, P = jax.eval_shape(lambda problem: problem.A, problem), problem.P
    if problem.soc_sizes and isinstance(A, Sparse):
        pattern, _ = with_cone_columns(A.pattern, problem.b_ub.shape[-1], problem.soc_sizes.sizes)
        A, P = replace(A, pattern=pattern), widened_P(P, pattern.shape[1])
    return plan_kkt(A, P, problem.may_have_equalities, dtype)


def setup_steps(problem: ScaledProblem) -> SolverFor:
    """Without cones, all steps share one solver."""
    if problem.blocks.cones is not None:
        return lambda weight: _WithCones(ConeRows(problem, weight))
    kkt = setup_kkt(problem)
    return lambda _: kkt


def setup_kkt(problem: ScaledProblem) -> KKTSolver:
    equalities = len(problem.b) + problem.blocks.lower_rows > 0
    kkt = kkt_solver(problem.A, problem.P, equalities, problem.c.dtype)
    return kkt if problem.P_ridge is None else WithDiagonal(kkt, problem.P_ridge)


def kkt_solver(A: Matrix, P: Any, equalities: bool, dtype: np.dtype) -> KKTSolver:
    plan = plan_kkt(A, P, equalities, dtype)
    kkt: KKTSolver = SOLVERS[plan.form](A, P if plan.quadratic else None)
    return WithDiagonal(kkt, P.values) if isinstance(P, Diagonal) else kkt


class _WithCones:
    """In the cones' rows, E is their weight's `diagonal`."""

    def __init__(self, rows: ConeRows) -> None:
        self.rows, self.kkt = rows, setup_kkt(rows.problem)
        self.inverts_theta, self.inverts_E = self.kkt.inverts_theta, self.kkt.inverts_E

    def factor(self, theta: Array, E: Array, shift: Array) -> Any:
        return self.kkt.factor(join(theta, self.rows.theta), E, shift)

    def solve(self, factor: Any, f: Array, g: Array) -> tuple[Array, Array]:
        return self.rows.solution(*self.kkt.solve(factor, *self.rows.sides(f, g)))
