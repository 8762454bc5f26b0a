"""How far a step may go, and where it then arrives."""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Complementarity, Iterate
from jaxipm._ipm.newton import Newton
from jaxipm._ipm.state import Step


def step_lengths(
    newton: Newton, step: Iterate, fraction: Array | float = 1.0
) -> tuple[Array, Array]:
    """The primal and the dual length: this fraction of the way to the boundary, and at most 1."""
    primal, dual = (fraction / jnp.maximum(r, fraction) for r in newton.inverse_max_step(step))
    if not newton.problem.is_linear:
        # x enters the dual residual too, which falls only if both sides move alike.
        primal = dual = jnp.minimum(primal, dual)
    return primal, dual


def products_after(newton: Newton, step: Iterate, primal: Array, dual: Array) -> Complementarity:
    point, both = newton.point, jnp.minimum(primal, dual)
    reached = point._replace(
        s=point.s + primal * step.s,
        z=point.z + dual * step.z,
        tau=point.tau + both * step.tau,
        kappa=point.kappa + both * step.kappa,
    )
    return newton.products_of(reached)


def take_step(newton: Newton, step: Iterate, fraction: Array) -> Step:
    """Each side goes its own length, and is then divided by its own τ."""
    point, safe = newton.point, newton.problem.settings.safe_step_fraction
    primal, dual = step_lengths(newton, step, jnp.where(newton.safeguarded, safe, fraction))
    both = jnp.minimum(primal, dual)

    def moved(value: Array, change: Array, length: Array) -> Array:
        return (value + length * change) * (1 / (point.tau + length * step.tau))

    reached = Iterate(
        x=moved(point.x, step.x, primal),
        y=moved(point.y, step.y, dual),
        s=moved(point.s, step.s, primal),
        z=moved(point.z, step.z, dual),
        tau=jnp.ones_like(point.tau),
        kappa=moved(point.kappa, step.kappa, both),
    )
    return Step(reached, both)
