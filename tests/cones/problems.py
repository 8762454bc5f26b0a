"""A small problem with a cone on its boundary, one at its tip and one that is inactive."""

import numpy as np

import jaxipm

SIZES = (4, 3, 3)
N = 8


def planted(quadratic=False):
    """`linprog`'s arrays, and the x and the cones' multipliers at its optimum."""
    rng = np.random.default_rng(3)
    x, A_soc = rng.normal(size=N), rng.normal(size=(sum(SIZES), N))
    A_ub, A_eq = rng.normal(size=(2, N)), rng.normal(size=(2, N))
    s = np.array([3, 1, 2, -2, 0, 0, 0, 2, 0.5, 1])
    z = np.array([1.5, -0.5, -1, 1, 1, 0.3, -0.4, 0, 0, 0])
    P = np.cov(rng.normal(size=(N, 4))) * quadratic
    arrays = {
        "c": -P @ x - z @ A_soc - 0.7 * A_ub[0] - A_eq.sum(axis=0),
        "A_ub": A_ub,
        "b_ub": A_ub @ x + [0, 1],
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "A_soc": A_soc,
        "b_soc": A_soc @ x + s,
    }
    return arrays | ({"P": P} if quadratic else {}), x, z


def solve(arrays, sparse=False, **options):
    def matrix(A):
        return jaxipm.SparseMatrix(A.ravel(), *np.indices(A.shape).reshape(2, -1), A.shape)

    given = {name: matrix(a) if sparse and a.ndim == 2 else a for name, a in arrays.items()}
    return jaxipm.linprog(**given, soc_sizes=SIZES, bounds=(-10, 10), **options)


def least_eigenvalues(vectors, sizes):
    blocks = np.split(np.asarray(vectors, float), np.cumsum(sizes)[:-1], axis=-1)
    return np.stack([v[..., 0] - np.linalg.norm(v[..., 1:], axis=-1) for v in blocks], axis=-1)
