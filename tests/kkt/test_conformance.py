"""Every KKT solver must pass this with every kind of matrix."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxipm._kkt.choice import SOLVERS
from jaxipm._kkt.sparse_systems import Form
from tests.backends.native import BOTH_LAYOUTS, run_as_kernel, shapes_of_one
from tests.internals import dense_matrix, sparse_matrix

BATCH = 5
MATRICES = dense_matrix, sparse_matrix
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
@pytest.mark.parametrize("form", SOLVERS, ids=lambda form: form.name)
def test_the_solution_matches_numpy_and_a_bad_problem_harms_no_other(form, matrix, runner):
    quadratic = form is Form.AUGMENTED or (form, matrix) == (Form.COLUMNS, dense_matrix)

    def solve(A, P, theta, E, f, g):
        kkt = SOLVERS[form](A, P if quadratic else None)
        # A loop carries the factor, so it has to be a pytree of arrays.
        factor = jax.tree.map(jnp.asarray, kkt.factor(theta=theta, E=E, shift=jnp.zeros(())))
        return kkt.solve(factor, f=f, g=g)

    # A problem without rows never goes to the column side.
    rowless = [] if form is Form.COLUMNS else [(0, 3)]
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
