"""Moreau, a batched and differentiable solver of conic problems."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import moreau
import moreau.jax
import numpy as np
import scipy.sparse

from benchmarks.support.peers import UNDECIDED, Call
from benchmarks.support.peers.conic_form import STATUSES, ConicForm, conic_form
from benchmarks.support.workloads import without_redundant_row
from jaxipm._workloads import Workload


def on_workload(w: Workload, factorisation: str) -> Call:
    ipm = moreau.IPMSettings(direct_solve_method=factorisation)
    return _compiled(w, *_structure(w), w.b, solver="ipm", ipm_settings=ipm)


def by_active_set(w: Workload) -> Call:
    """It needs independent rows, and takes no direct cones."""
    return _compiled(w, *_with_bounds_as_rows(without_redundant_row(w)), solver="active_set")


def on_forms(forms: list[ConicForm], factorisation: str) -> Call:
    q, A, _, equalities, sizes = first = forms[0]
    cones = moreau.Cones(
        num_zero_cones=equalities, num_nonneg_cones=first.inequalities, so_cone_dims=list(sizes)
    )
    ipm = moreau.IPMSettings(direct_solve_method=factorisation)
    settings = moreau.Settings(device="cpu", batch_size=len(forms), solver="ipm", ipm_settings=ipm)
    solver = moreau.CompiledSolver(**_pattern(A), cones=cones, settings=settings)
    q, b = np.stack([form.q for form in forms]), np.stack([form.b for form in forms])
    varies = forms[-1].A is not A
    values = np.stack([form.A.data for form in forms]) if varies else A.data
    return _call(solver, values, q, b)


def available() -> bool:
    return _device() == "cpu" or moreau.device_available("cuda")


def in_jax(w: Workload) -> Call:
    """On JAX's device."""
    structure, values = _structure(w)
    solver = moreau.jax.Solver(
        **structure, settings=moreau.Settings(solver="ipm", device=_device())
    )
    no_quadratic, values, c, b = map(jnp.asarray, (values[:, :0], values, w.c, w.b))
    return lambda: (solver.solve(no_quadratic, values, c, b).x * c).sum(axis=-1)


def layer(w: Workload, mu: float) -> Callable[[jax.Array], jax.Array]:
    """From a network's batch of costs to its flows, with a smoothed gradient."""
    # With x ≥ 0 as a direct cone, that gradient is nearly zero.
    structure, values, b = _with_bounds_as_rows(without_redundant_row(w))
    ipm = moreau.IPMSettings(diff_method="smoothed", diff_smoothing_mu=mu)
    settings = moreau.Settings(solver="ipm", device="cpu", ipm_settings=ipm)
    solver = moreau.jax.Solver(**structure, settings=settings)
    solver.setup(jnp.zeros(0), jnp.asarray(values))
    return jax.vmap(lambda c: solver.solve(c, jnp.asarray(b)).x)


def verdict(**problem: Any) -> tuple[int, float]:
    q, A, b, equalities, _ = conic_form(**problem)
    cones = moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=len(b) - equalities)
    settings = moreau.Settings(solver="ipm", device="cpu")
    try:
        solver = moreau.Solver(scipy.sparse.csr_array((len(q), len(q))), q, A, b, cones, settings)
        x = solver.solve().x
    except (ValueError, RuntimeError):
        return UNDECIDED, np.nan
    return STATUSES.get(solver.info.status.name, UNDECIDED), q @ x


def _structure(w: Workload) -> tuple[dict[str, Any], np.ndarray]:
    """The arguments that fix Moreau's pattern and cones, and A's values."""
    m, n = w.A.shape[-2:]
    pattern = scipy.sparse.csr_array(w.A if w.shared else np.ones((m, n)))
    signs = [moreau.DirectConeSpec(kind="nonneg", indices=list(range(n)))]
    cones = {"num_nonneg_cones": m} if w.tall else {"num_zero_cones": m, "dir_cones": signs}
    structure = _pattern(pattern) | {"cones": moreau.Cones(**cones)}
    return structure, pattern.data if w.shared else w.A.reshape(len(w.c), -1)


def _pattern(A: scipy.sparse.csr_array) -> dict[str, Any]:
    m, n = A.shape
    return {
        "n": n,
        "m": m,
        "P_row_offsets": np.zeros(n + 1, int),
        "P_col_indices": np.zeros(0, int),
        "A_row_offsets": A.indptr,
        "A_col_indices": A.indices,
    }


def _with_bounds_as_rows(w: Workload) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    structure, values = _structure(w)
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
    return structure, values, b


def _compiled(
    w: Workload, structure: dict[str, Any], values: np.ndarray, b: np.ndarray, **options: Any
) -> Call:
    settings = moreau.Settings(device="cpu", batch_size=len(w.c), **options)
    solver = moreau.CompiledSolver(**structure, settings=settings)
    b = np.ascontiguousarray(np.broadcast_to(b, (len(w.c), structure["m"])))
    return _call(solver, values, w.c, b)


def _call(solver: Any, values: np.ndarray, c: np.ndarray, b: np.ndarray) -> Call:
    """A shared matrix is set up once."""
    no_quadratic = np.zeros((*values.shape[:-1], 0))
    solver.setup(no_quadratic, values)

    def call() -> np.ndarray:
        if values.ndim > 1:
            solver.setup(no_quadratic, values)
        return (solver.solve(c, b).x * c).sum(axis=-1)

    return call


def _device() -> str:
    return "cuda" if jax.default_backend() == "gpu" else "cpu"
