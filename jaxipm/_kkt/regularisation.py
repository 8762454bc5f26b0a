"""Make the KKT system's diagonals positive."""

import jax.numpy as jnp
from jax import Array

from jaxipm._kkt.interface import KKTSolver
from jaxipm._problem.powers import reciprocal
from jaxipm._settings import Settings


def regularise(
    kkt: KKTSolver,
    diagonals: tuple[Array, Array],
    variables: tuple[Array, Array],
    mu: Array,
    settings: Settings,
) -> tuple[Array, Array]:
    """Θ and E, each raised to at least ρμ/(1 + v²), where v is its variable in x or λ.

    A free variable has no curvature, nor has an equality's multiplier. A barrier at the distance
    v would give it μ/v², and this is the small share ρ of that, which vanishes with μ. It changes
    the matrix only, so refinement can remove its effect on a solution.
    """

    def raised(diagonal: Array, variable: Array, inverted: bool, share: float) -> Array:
        force = share * mu if inverted else settings.uninverted_share * jnp.minimum(mu, 1)
        return jnp.maximum(diagonal, settings.regularisation * force * reciprocal(1 + variable**2))

    shares = 1, settings.second_inverse_share if kkt.inverts_theta else 1
    theta, E = map(raised, diagonals, variables, (kkt.inverts_theta, kkt.inverts_E), shares)
    return theta, E
