"""Solve the KKT system by eliminating one block, and a Cholesky factorisation of the other."""

from typing import Any, NamedTuple

from jax import Array

from jaxipm._linalg.factorisations import normal_cholesky
from jaxipm._linalg.matrix import Matrix


class Factor(NamedTuple):
    inverse: Array  # Of the diagonal that was eliminated.
    cholesky: Any


class RowNormalEquations:
    """Eliminates u, which leaves A Θ⁻¹ Aᵀ + E, of the order of the rows."""

    inverts_theta = True
    inverts_E = False

    def __init__(self, A: Matrix, P: None) -> None:
        self.A, self.cholesky = A, normal_cholesky(A)

    def factor(self, theta: Array, E: Array, shift: Array) -> Factor:
        inverse = 1 / theta
        return Factor(inverse, self.cholesky.factor(inverse, E, shift))

    def solve(self, factor: Factor, f: Array, g: Array) -> tuple[Array, Array]:
        lam = self.cholesky.solve(factor.cholesky, self.A @ (factor.inverse * f) - g)
        return factor.inverse * (f - self.A.T @ lam), lam


class ColumnNormalEquations:
    """Eliminates λ, which leaves P + Θ + Aᵀ E⁻¹ A, of the order of the columns."""

    inverts_theta = False
    inverts_E = True

    def __init__(self, A: Matrix, P: Matrix | None) -> None:
        self.A, self.cholesky = A, normal_cholesky(A.T, P)

    def factor(self, theta: Array, E: Array, shift: Array) -> Factor:
        inverse = 1 / E
        return Factor(inverse, self.cholesky.factor(inverse, theta, shift))

    def solve(self, factor: Factor, f: Array, g: Array) -> tuple[Array, Array]:
        u = self.cholesky.solve(factor.cholesky, f + self.A.T @ (factor.inverse * g))
        return u, factor.inverse * (self.A @ u - g)
