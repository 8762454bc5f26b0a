"""The two factorisations, for every kind of matrix and every target.

Each call does the work that all factors with the same A and P have in common. P is positive
semidefinite, and of A's kind.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp

from jaxipm._linalg.assembly import plan_assembly, plan_augmented
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.routines import Factorisation
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import join


def normal_cholesky(A: Matrix, P: Any = None) -> Factorisation:
    """Of P + A D Aᵀ + E, by `factor(D, E, shift)`, for diagonal D ≥ 0 and E > 0.

    Only a dense A can come with a P.
    """
    routines = A.routines
    if not isinstance(A, Sparse):
        return routines.dense_normal(A, P)
    assert P is None
    pairs, terms, plan = plan_assembly(A.pattern, routines.costs(A.shape[0], signed=False))
    products = routines.sums(len(pairs.target), pairs)(A.values, A.values)
    factor, solve = routines.sparse(terms, plan)
    return Factorisation(partial(factor, products), solve)


def augmented_ldl(A: Matrix, P: Any) -> Factorisation:
    """Of [[P + Θ, Aᵀ], [A, −E]], by `factor(join(Θ, −E), shift)`, for diagonal Θ > 0 and E > 0.

    This matrix is quasi-definite: its factor exists in any order of elimination, and each pivot
    has the sign of its block. So the order is fixed in advance. Only a sparse A can lack a P.
    """
    routines = A.routines
    if not isinstance(A, Sparse):
        return routines.dense_augmented(A, P)
    costs = routines.costs(sum(A.shape), signed=True)
    terms, plan = plan_augmented(A.pattern, None if P is None else P.pattern, costs)
    values = A.values if P is None else join(A.values, P.values)
    factor, solve = routines.sparse(terms, plan)
    return Factorisation(partial(factor, values, jnp.ones(1, values.dtype)), solve)
