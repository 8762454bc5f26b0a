"""What every solver of the KKT system provides.

A Newton step changes the linear equations by r, and the products s·z by r_c:

    P dx + Aᵀdy + Gᵀdz = r_dual        t Āᵀ Δy + d_s = 0     (4.9)
    A dx               = r_equality    Ā d_x         = 0     (4.8)
    G dx + ds          = r_inequality
    z·ds + s·dz        = r_c           d_x + d_s     = p_v   (4.10)

On the right is the paper's scaled system, which is the case P = 0, G = −I, r = 0 and
r_c = μ v p_v. `_problem.elimination` takes out ds and dz, which leaves the system solved here:

    ⎡ P + Θ   Aᵀ ⎤ ⎡ u ⎤   ⎡ f ⎤
    ⎣ A      −E  ⎦ ⎣ λ ⎦ = ⎣ g ⎦

This A is the inequality rows above the equality rows, u is dx, and λ the change of the rows'
multipliers. Θ is z/s summed over each variable's bounds. E is the inverse of that sum over a
row's limits, and zero for an equality. `regularisation` makes both positive.
"""

from typing import Any, Protocol

from jax import Array


class KKTSolver(Protocol):
    """It is made from A and P, and then does the work that all factorisations have in common."""

    # Whether the factorisation divides by this diagonal, which then needs more regularisation.
    inverts_theta: bool
    inverts_E: bool

    def factor(self, theta: Array, E: Array, shift: Array) -> Any:
        """A pytree of arrays. `shift` is as for a `Factorisation`."""

    def solve(self, factor: Any, f: Array, g: Array) -> tuple[Array, Array]:
        """u and λ."""
