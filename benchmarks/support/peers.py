"""The peers, each at its best on a batch workload.

A peer takes a workload, does all that can be done before the clock starts, and returns the
call to time. That call returns the optimal values.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import highspy
import jax
import jax.numpy as jnp
import moreau
import mpax
import numpy as np
import piqp
import qpax
import scipy.sparse

from jaxipm._workloads import Workload

Call = Callable[[], Any]

DAQP_INEQUALITY, DAQP_EQUALITY = 0, 5


def daqp_rows(w: Workload, A: Any, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """A, the upper and lower limits, and their kinds. Leading limits without a row bound x."""
    A = np.ascontiguousarray(A.toarray() if w.shared else A)
    m, n = A.shape
    if w.tall:
        return A, b, np.full(m, -np.inf), np.full(m, DAQP_INEQUALITY, np.intc)
    kinds = np.repeat([DAQP_INEQUALITY, DAQP_EQUALITY], [n, m]).astype(np.intc)
    return A, np.append(np.full(n, np.inf), b), np.append(np.zeros(n), b), kinds


def daqp_afresh(w: Workload) -> Call:
    if w.shared:
        rows = [daqp_rows(w, w.A, w.b)] * len(w.c)
    else:
        rows = list(map(partial(daqp_rows, w), w.A, w.b))
    return lambda: [daqp.solve(None, c, *own)[1] for c, own in zip(w.c, rows, strict=True)]


def daqp_workspace(w: Workload) -> Call:
    """Where only the costs change, one workspace keeps the equalities eliminated."""
    if not w.shared:
        return daqp_afresh(w)
    model, n = daqp.Model(), w.c.shape[-1]
    # By default a workspace keeps the equalities, which is slower and gives some wrong answers.
    model.settings = {"eq_reduction": daqp.EQ_REDUCTION_ON}
    # In DAQP 0.11, `setup` raises an error on H=None.
    model.setup(np.zeros((n, n)), w.c[0].copy(), *daqp_rows(w, w.A, w.b))

    def value(c: np.ndarray) -> float:
        model.update(f=c)
        return model.solve()[1]

    return lambda: list(map(value, w.c))


def highs(w: Workload) -> Call:
    """Presolve off. Where only the costs change, each solve starts from the last basis."""
    solver = highspy.Highs()
    for option, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
        solver.setOptionValue(option, value)
    n = w.c.shape[-1]
    columns = np.arange(n, dtype=np.int32)

    def model(A: Any, b: np.ndarray, c: np.ndarray) -> highspy.HighsLp:
        lp, A = highspy.HighsLp(), scipy.sparse.csc_array(A)
        lp.num_row_, lp.num_col_ = A.shape
        lp.col_cost_, lp.col_upper_ = c, np.full(n, np.inf)
        lp.col_lower_ = np.full(n, -np.inf if w.tall else 0.0)
        lp.row_lower_, lp.row_upper_ = np.full_like(b, -np.inf) if w.tall else b, b
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
        return lp

    def value(load: Callable[..., Any], *data: Any) -> float:
        load(*data)
        solver.run()
        return solver.getObjectiveValue()

    if w.shared:
        solver.passModel(model(w.A, w.b, w.c[0]))
        return lambda: [value(solver.changeColsCost, n, columns, c) for c in w.c]
    models = [model(*problem) for problem in zip(w.A, w.b, w.c, strict=True)]
    return lambda: [value(solver.passModel, lp) for lp in models]


def piqp_with(w: Workload, sparse: bool) -> Call:
    """One solver, set up once and updated for each problem."""
    solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
    n = w.c.shape[-1]

    def matrix(A: Any) -> Any:
        A = scipy.sparse.csc_matrix(A)
        return A if sparse else A.toarray(order="F")

    def rows(A: Any, b: np.ndarray) -> dict[str, Any]:
        return {"G": matrix(A), "h_u": b} if w.tall else {"A": matrix(A), "b": b}

    changes = [{}] * len(w.c) if w.shared else list(map(rows, w.A, w.b))
    fixed = rows(w.A, w.b) if w.shared else changes[0]
    solver.setup(matrix(np.zeros((n, n))), w.c[0], **fixed, x_l=None if w.tall else np.zeros(n))
    solver.settings.preconditioner_reuse_on_update = w.shared

    def value(c: np.ndarray, change: dict[str, Any]) -> float:
        solver.update(c=c, **change)
        solver.solve()
        return solver.result.info.primal_obj

    return lambda: list(map(value, w.c, changes))


def moreau_structure(w: Workload) -> tuple[dict[str, Any], np.ndarray]:
    """The arguments that fix Moreau's pattern and cones, and A's values."""
    m, n = w.A.shape[-2:]
    pattern = scipy.sparse.csr_array(w.A if w.shared else np.ones((m, n)))
    signs = [moreau.DirectConeSpec(kind="nonneg", indices=list(range(n)))]
    cones = {"num_nonneg_cones": m} if w.tall else {"num_zero_cones": m, "dir_cones": signs}
    structure = {
        "n": n,
        "m": m,
        "P_row_offsets": np.zeros(n + 1, int),
        "P_col_indices": np.zeros(0, int),
        "A_row_offsets": pattern.indptr,
        "A_col_indices": pattern.indices,
        "cones": moreau.Cones(**cones),
    }
    return structure, pattern.data if w.shared else w.A.reshape(len(w.c), -1)


def moreau_ipm(w: Workload, factorisation: str) -> Call:
    ipm = moreau.IPMSettings(direct_solve_method=factorisation)
    return _moreau(w, *moreau_structure(w), w.b, solver="ipm", ipm_settings=ipm)


def moreau_active_set(w: Workload) -> Call:
    """It needs independent rows, and takes no direct cones, so x ≥ 0 is written as rows."""
    w = _without_redundant_row(w)
    structure, values = moreau_structure(w)
    b, m, n = w.b, structure["m"], structure["n"]
    if not w.tall:
        offsets = structure["A_row_offsets"]
        structure |= {
            "m": m + n,
            "A_row_offsets": np.append(offsets, offsets[-1] + 1 + np.arange(n)),
            "A_col_indices": np.append(structure["A_col_indices"], np.arange(n)),
            "cones": moreau.Cones(num_zero_cones=m, num_nonneg_cones=n),
        }
        values = np.concatenate([values, -np.ones((*values.shape[:-1], n))], axis=-1)
        b = np.concatenate([b, np.zeros((*b.shape[:-1], n))], axis=-1)
    return _moreau(w, structure, values, b, solver="active_set")


def _moreau(
    w: Workload, structure: dict[str, Any], values: np.ndarray, b: np.ndarray, **options: Any
) -> Call:
    settings = moreau.Settings(device="cpu", batch_size=len(w.c), **options)
    solver = moreau.CompiledSolver(**structure, settings=settings)
    b = np.ascontiguousarray(np.broadcast_to(b, (len(w.c), structure["m"])))
    no_quadratic = np.zeros((*values.shape[:-1], 0))
    solver.setup(no_quadratic, values)

    def call() -> np.ndarray:
        if not w.shared:
            solver.setup(no_quadratic, values)
        return (solver.solve(w.c, b).x * w.c).sum(axis=-1)

    return call


def qpax_data(A: Any, b: Any, c: Any, tall: bool) -> tuple[Any, ...]:
    n = len(c)
    if tall:
        return jnp.zeros((n, n)), c, A[:0], b[:0], A, b
    return jnp.zeros((n, n)), c, A, b, -jnp.eye(n), jnp.zeros(n)


def qpax_(w: Workload) -> Call:
    """It needs independent rows, so a network's redundant one is removed."""

    def value(A: jax.Array, b: jax.Array, c: jax.Array) -> jax.Array:
        return c @ qpax.solve_qp(*qpax_data(A, b, c, w.tall), solver_tol=1e-7)[0]

    return _mapped(value, _without_redundant_row(w))


def mpax_(w: Workload) -> Call:
    solver = mpax.r2HPDHG(eps_abs=1e-8, eps_rel=1e-8, iteration_limit=50_000)

    def value(A: jax.Array, b: jax.Array, c: jax.Array) -> jax.Array:
        rows = (A[:0], b[:0], -A, -b) if w.tall else (A, b, A[:0], b[:0])
        infinite = jnp.full_like(c, jnp.inf)
        lower = -infinite if w.tall else jnp.zeros_like(c)
        lp = mpax.create_lp(c, *rows, lower, infinite, use_sparse_matrix=False)
        return c @ solver.optimize(lp).primal_solution

    return _mapped(value, w)


def _without_redundant_row(w: Workload) -> Workload:
    """The workloads that share A are networks, in which the other rows imply the last."""
    return w._replace(A=w.A[:-1], b=w.b[:-1]) if w.shared else w


def _mapped(value: Callable[..., jax.Array], w: Workload) -> Call:
    data = [jnp.asarray(part) for part in (w.A.toarray() if w.shared else w.A, w.b, w.c)]
    return partial(jax.jit(jax.vmap(value, (None, None, 0) if w.shared else 0)), *data)


# Each peer's settings, and the share of a batch that it is timed on.
PEERS: dict[str, tuple[list[Callable[[Workload], Call]], float]] = {
    "DAQP": ([daqp_afresh, daqp_workspace], 1 / 4),
    "HiGHS": ([highs], 1 / 4),
    "PIQP": ([partial(piqp_with, sparse=sparse) for sparse in (False, True)], 1 / 4),
    "Moreau IPM": ([partial(moreau_ipm, factorisation=f) for f in ("qdldl", "faer-1t")], 1 / 8),
    "Moreau active set": ([moreau_active_set], 1 / 8),
    "qpax": ([qpax_], 1 / 16),
    "MPAX": ([mpax_], 1 / 64),
}
