"""The quasi-definite factorisation against NumPy, on both back ends."""

import jax
import numpy as np
import pytest
import scipy.sparse

from jaxipm._linalg import supernodal
from jaxipm._linalg.assembly import plan_augmented
from jaxipm._linalg.elimination import Costs
from jaxipm._linalg.factorisations import augmented_ldl
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.supernodes import Blocking
from jaxipm._linalg.vectors import join
from tests.backends.native import EACH_WIDTH, name_of, run_as_kernel, shapes_of_one
from tests.backends.test_routines import plan_with
from tests.internals import sparse_matrix

M, N, BATCH = 40, 55, 5
CUTS = {
    "no tail": Costs(level=0, tail=(1e9, 0, 0)),
    "head and tail": Costs(level=0, tail=(0, 0, 0.1)),
    "no head": None,
    "supernodes": Costs(level=0, tail=(1e9, 0, 0), blocking=Blocking(3, 7, 1)),
}


def solve(A, P, theta, E, shift, rhs):
    ldl = augmented_ldl(A, P)
    return ldl.solve(ldl.factor(join(theta, -E), shift), rhs)


def check(run):
    """The first problem has a fixed variable and an absent row. The last two are not convex."""
    rng = np.random.default_rng(0)
    A, R = (
        scipy.sparse.random_array(shape, density=0.05, rng=rng).toarray()
        * rng.normal(size=(BATCH, *shape))
        for shape in ((M, N), (N, 20))
    )
    A[:, :, 3] = 1
    P, theta, E = R @ R.mT, rng.uniform(0.1, 2, (BATCH, N)), rng.uniform(0.1, 2, (BATCH, M))
    theta[0, 5] = E[0, 7] = 1e32
    theta[-1, 3], E[-2, 0] = -1e6, -1e6
    rhs = rng.normal(size=(BATCH, N + M))

    found = run(solve, (sparse_matrix(A), sparse_matrix(P), theta, E, np.zeros(BATCH), rhs))
    for k in range(BATCH - 2):
        K = np.block([[P[k] + np.diag(theta[k]), A[k].T], [A[k], -np.diag(E[k])]])
        np.testing.assert_allclose(found[k], np.linalg.solve(K, rhs[k]), rtol=1e-9, atol=1e-11)
    assert np.isnan(found[-2:]).any(axis=1).all()


@pytest.mark.parametrize("cut", CUTS)
def test_the_portable_factorisation(cut, monkeypatch):
    plan_with(CUTS[cut], monkeypatch)
    monkeypatch.setattr(supernodal, "ROWS", 8)
    check(lambda solve, batch: jax.jit(jax.vmap(solve))(*batch))


@pytest.mark.parametrize(("shortest", "widest"), [(99, 1), (4, 11), (0, 32)])
@pytest.mark.parametrize("layout", EACH_WIDTH, ids=name_of)
def test_the_kernel(layout, shortest, widest, monkeypatch):
    costs = Costs(0, (1e9, 0, 0), Blocking(shortest, widest, layout.step))
    plan_with(costs, monkeypatch)
    check(lambda solve, batch: run_as_kernel(solve, batch, layout, shapes_of_one(batch[-1])))


@pytest.mark.parametrize("shortest", [0, 99])
@pytest.mark.parametrize("kernel", [False, True])
def test_the_shift_enlarges_the_terms_that_add_to_a_pivot(kernel, shortest, monkeypatch):
    """One of the two pivots comes second, and has the term a²/Θ or a²/E. P's is shifted anyway."""
    costs = Costs(0, (1e9, 0, 0), Blocking(shortest, 4, 1))
    plan_with(costs, monkeypatch)
    a, p, theta, E, shift, rhs = 3.0, 2.0, 0.5, 0.25, 0.125, np.array([[1.0, -2.0]])
    A, P = (Sparse(np.array([[value]]), Pattern([0], [0], (1, 1))) for value in (a, p))

    batch = A, P, np.array([[theta]]), np.array([[E]]), np.array([shift]), rhs
    if kernel:
        found = run_as_kernel(solve, batch, EACH_WIDTH[0], shapes_of_one(rhs))
    else:
        found = jax.jit(jax.vmap(solve))(*batch)
    first = theta + (1 + shift) * p
    K = np.array([[first, a], [a, -E]])
    row_first = plan_augmented(A.pattern, P.pattern, costs)[1].row_of_node[0] == 1
    K += np.diag([shift * a**2 / E, 0] if row_first else [0, -shift * a**2 / first])
    np.testing.assert_allclose(found[0], np.linalg.solve(K, rhs[0]), rtol=1e-13)
