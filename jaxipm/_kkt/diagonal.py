"""A diagonal P needs no solver of its own: it is part of Θ."""

from typing import Any

from jax import Array

from jaxipm._kkt.interface import KKTSolver


class WithDiagonal:
    """Another solver, with a fixed diagonal added to each Θ."""

    def __init__(self, kkt: KKTSolver, diagonal: Array) -> None:
        self.kkt, self.diagonal = kkt, diagonal
        self.inverts_theta, self.inverts_E = kkt.inverts_theta, kkt.inverts_E

    def factor(self, theta: Array, E: Array, shift: Array) -> Any:
        return self.kkt.factor(theta + self.diagonal, E, shift)

    def solve(self, factor: Any, f: Array, g: Array) -> tuple[Array, Array]:
        return self.kkt.solve(factor, f, g)
