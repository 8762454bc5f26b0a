"""Every KKT solver must pass this with every kind of matrix. Add a new one to the lists."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._kkt.augmented import AugmentedSystem
from jaxipm._kkt.normal_equations import ColumnNormalEquations, RowNormalEquations
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel, shapes_of_one
from tests.internals import dense_matrix, setup_with, sparse_matrix

SOLVERS = RowNormalEquations, ColumnNormalEquations, AugmentedSystem
BATCH = 5
MATRICES = dense_matrix, sparse_matrix
DENSE_COLUMNS = ColumnNormalEquations, dense_matrix
RUNNERS = {
    "xla": lambda function, batch, _: jax.jit(jax.vmap(function))(*batch),
    "lanes": lambda function, batch, out: run_as_kernel(function, batch, BOTH_LAYOUTS[0], out),
    "rows": lambda function, batch, out: run_as_kernel(function, batch, BOTH_LAYOUTS[1], out),
}


def system(m, n, quadratic):
    rng = np.random.default_rng(0)
    A = (rng.random((m, n)) < 3 / min(n, m or 1)) * rng.normal(size=(BATCH, m, n))
    A[:, 1:2] = 2 * A[:, :1]  # A redundant row.
    theta, E = rng.uniform(0.1, 10, (BATCH, n)), rng.uniform(1e-3, 1, (BATCH, m))
    theta[-1, 0] = np.nan
    R = quadratic * (rng.random((n, n)) < 2 / n) * rng.normal(size=(BATCH, n, n))
    return A, R @ R.mT, theta, E, rng.normal(size=(BATCH, n)), rng.normal(size=(BATCH, m))


@pytest.mark.parametrize("runner", RUNNERS)
@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_solution_matches_numpy_and_a_bad_problem_harms_no_other(solver, matrix, runner):
    quadratic = solver is AugmentedSystem or (solver, matrix) == DENSE_COLUMNS

    def solve(A, P, theta, E, f, g):
        kkt = setup_with(solver, A, P if quadratic else None)
        # A loop carries the factor, so it has to be a pytree of arrays.
        factor = jax.tree.map(jnp.asarray, kkt.factor(theta=theta, E=E, shift=jnp.zeros(())))
        return kkt.solve(factor, f=f, g=g)

    # Without rows, a P always goes to the augmented system.
    rowless = [] if (solver, matrix) == DENSE_COLUMNS else [(0, 3)]
    systems = [system(*shape, quadratic) for shape in ((5, 9), (41, 14), (1, 3), *rowless)]
    batch = tuple((matrix(A), matrix(P), *rest) for A, P, *rest in systems)
    results = shapes_of_one([parts[-2:] for parts in systems])
    found = RUNNERS[runner](lambda *each: [solve(*data) for data in each], batch, results)
    for (A, P, theta, E, f, g), solution in zip(systems, found, strict=True):
        solution = np.hstack(solution)
        for k in range(BATCH - 1):
            K = np.block([[P[k] + np.diag(theta[k]), A[k].T], [A[k], -np.diag(E[k])]])
            expected = np.linalg.solve(K, np.concatenate([f[k], g[k]]))
            np.testing.assert_allclose(solution[k], expected, rtol=1e-8, atol=1e-9)
        assert np.isnan(solution[-1]).any()
