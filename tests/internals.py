"""The one place where tests build the solver's internals."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._api.forms import GENERAL_FORM
from jaxipm._backends.task import Solve
from jaxipm._ipm import loop, solver
from jaxipm._ipm.newton import HomogeneousNewton
from jaxipm._ipm.predictor_corrector import PredictorCorrector
from jaxipm._ipm.prepared import Limits
from jaxipm._kkt.choice import setup_steps
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._problem.data import Problem

LIMITS = Limits(tol=np.float64(1e-8), maxiter=np.int32(300))


def dense_matrix(A):
    return Dense(blocks=(A,))


def sparse_matrix(A):
    """A batch has one pattern, which holds every problem's entries."""
    rows, columns = np.nonzero(np.abs(A).sum(axis=tuple(range(A.ndim - 2))))
    return Sparse(values=A[..., rows, columns], pattern=Pattern(rows, columns, A.shape[-2:]))


def problem_of(c, A_ub, b_ub, A_eq, b_eq, bounds, mu=None, matrix=dense_matrix):
    """From `linprog`'s arguments as arrays, with or without a batch axis."""
    rows = {"A_ub": matrix(A_ub), "b_ub": b_ub, "A_eq": matrix(A_eq), "b_eq": b_eq}
    return Problem(c=c, **rows, lower=bounds[..., 0], upper=bounds[..., 1], mu=mu)


def standard_problem(A, b, c):
    rows = {"A_ub": dense_matrix(A[..., :0, :]), "b_ub": b[..., :0]}
    return Problem(c=c, **rows, A_eq=dense_matrix(A), b_eq=b, lower=np.zeros_like(c), upper=None)


def solve_task(method=None, history_length=None):
    return Solve(
        complete=GENERAL_FORM.complete,
        report=GENERAL_FORM.report,
        method=method or PredictorCorrector(),
        history_length=history_length,
        dtype=np.dtype(float),
        P_dtype=np.dtype(float),
    )


def prepared_of(problem, method=None, limits=LIMITS):
    return solve_task(method).prepared(problem, jax.tree.map(jnp.asarray, limits))


def begun(problem):
    """What the first stage of the first attempt is given."""
    prepared = prepared_of(problem)
    posed = solver.pose(prepared, summary := solver.start(prepared))
    return posed, solver.begin(posed, summary)


def scaled_of(prepared):
    return prepared.scaled(prepared.scaler.from_data)


def state_at(prepared, point):
    """The first attempt's state, moved to this iterate."""
    return loop.init(problem=scaled_of(prepared), point=point, refine=jnp.bool(False), history=None)


def newton_at(prepared, point):
    return HomogeneousNewton(
        problem=scaled_of(prepared),
        kkt=setup_steps(scaled_of(prepared)),
        state=state_at(prepared, point),
        safeguarded=jnp.bool(False),
    )
