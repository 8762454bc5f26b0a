"""Choose the KKT solver for a problem, by its shape and pattern alone."""

from typing import Any

import jax.numpy as jnp

from jaxipm._kkt.augmented import AugmentedSystem, DenseAugmentedSystem
from jaxipm._kkt.diagonal import WithDiagonal
from jaxipm._kkt.interface import KKTSolver
from jaxipm._kkt.normal_equations import ColumnNormalEquations, RowNormalEquations
from jaxipm._kkt.sparse_systems import Form, SparseSystem, cheapest_system, prefers_columns
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem

SPARSE_SOLVERS = {
    Form.ROWS: RowNormalEquations,
    Form.COLUMNS: ColumnNormalEquations,
    Form.AUGMENTED: AugmentedSystem,
}


def setup_kkt(problem: ScaledProblem) -> KKTSolver:
    problem = problem._replace(P=None) if problem.is_linear else problem  # type: ignore[arg-type]
    P, ridge = problem.P, problem.P_ridge
    if isinstance(P, Diagonal):
        return WithDiagonal(setup_kkt(problem.without_P()), P.values)
    kkt = _cheapest(problem).setup(problem)
    return kkt if ridge is None else WithDiagonal(kkt, ridge)


def sparse_system(problem: Problem) -> SparseSystem | None:
    """What `setup_kkt` will factor, for back ends that need its size. None for a dense problem."""
    A_ub, A_eq = problem.A_ub, problem.A_eq
    if not (isinstance(A_ub, Sparse) and isinstance(A_eq, Sparse)):
        return None
    A = A_ub.pattern.above(A_eq.pattern)
    equalities = A_eq.shape[0] + (problem.b_lb is not None)
    return cheapest_system(A, _pattern_of(problem.P), equalities, problem.c.dtype == jnp.float32)


def _cheapest(problem: ScaledProblem) -> Any:
    A, equalities = problem.A, len(problem.b) + problem.blocks.lower_rows
    if isinstance(A, Sparse):
        P, float32 = _pattern_of(problem.P), A.values.dtype == jnp.float32
        return SPARSE_SOLVERS[cheapest_system(A.pattern, P, equalities, float32).form]
    by_columns = prefers_columns(A, equalities)
    if problem.P is None:
        return ColumnNormalEquations if by_columns else RowNormalEquations
    if A.shape[0] and (not equalities or by_columns):
        return ColumnNormalEquations
    return DenseAugmentedSystem


def _pattern_of(P: Any) -> Pattern | None:
    return P.pattern if isinstance(P, Sparse) else None
