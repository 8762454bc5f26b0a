"""Units for the derivative of a problem with cones."""

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._diff.variables import Variables
from jaxipm._linalg.vectors import join
from jaxipm._problem.balance import sizes_by_costs
from jaxipm._problem.check import sizes_at
from jaxipm._problem.scaling import Factors, Scaler


def for_cones(
    scaler: Scaler, factors: Factors, variables: Variables, binding: Array, tol: Array
) -> Factors:
    """Their curvature may rest on entries that the data show as weak. Then x looks uneven."""
    problem, settings, x = scaler.problem, scaler.settings, variables.x

    def from_solution() -> Factors:
        sizes = sizes_at(problem, *variables, tol, settings).x
        sizes = jnp.minimum(sizes, sizes_by_costs(problem, x))
        return scaler.from_solution(_without_offsets(scaler, sizes, binding))

    is_small = (x != 0) & (jnp.abs(x) < settings.out_of_scale * factors.size * factors.columns)
    return lax.cond(is_small.any(), from_solution, lambda: factors)


def _without_offsets(scaler: Scaler, sizes: Array, binding: Array) -> Array:
    """A variable can move no further than the others of a row that binds, however large it is.

    In the unit of a holding w = h + x, a small trade x would drop out of that row.
    """
    problem, settings = scaler.problem, scaler.settings
    blocks, squares, least = problem.blocks, problem.A.squared(), sizes.min()
    rows, _ = blocks.total(blocks.with_cones(binding, False))
    binds = join(rows, jnp.ones_like(problem.b_eq, bool))

    def tighten(state: tuple[Array, Array]) -> tuple[Array, Array]:
        before, left = state
        greatest = squares.max_times(before**2)
        others = jnp.maximum(squares @ before**2 - greatest, settings.eps * greatest)
        stiffness = squares.T.max_times(jnp.where(binds & (others > 0), 1 / others, 0))
        after = jnp.clip(lax.rsqrt(stiffness), least, before)
        return after, jnp.where((2 * after >= before).all(), 0, left - 1)

    first = sizes, jnp.int32(settings.chain_passes)
    return lax.while_loop(lambda state: state[1] > 0, tighten, first)[0]
