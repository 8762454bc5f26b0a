"""Solve the KKT system as it stands, which copes with P and with dense rows and columns."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.factorisations import augmented_ldl
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.sparse import Sparse
from jaxipm._linalg.vectors import join


class AugmentedSystem:
    def __init__(self, A: Matrix, P: Matrix | None) -> None:
        self.ldl = augmented_ldl(A, P)
        # A dense factorisation eliminates the variables first. In a sparse one any entry of either
        # diagonal may come first, and be a pivot by itself.
        self.inverts_theta, self.inverts_E = True, isinstance(A, Sparse)

    def factor(self, theta: Array, E: Array, shift: Array) -> Any:
        return self.ldl.factor(join(theta, -E), shift)

    def solve(self, factor: Any, f: Array, g: Array) -> tuple[Array, Array]:
        u, lam = jnp.split(self.ldl.solve(factor, join(f, g)), [len(f)])
        return u, lam
