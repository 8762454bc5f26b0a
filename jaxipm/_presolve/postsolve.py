"""The multipliers of the limits that presolve removed, for one problem.

A removed row left bounds in its place: those of a row of one entry, or the ones that fix a forcing
row's variables. It takes the least multiplier that relieves all of them of theirs. That changes the
reduced costs of variables which were fixed earlier, so the rounds are undone from the last.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.sparse import Sparse
from jaxipm._problem.blocks import Blocks, Sides
from jaxipm._problem.data import Problem


class Trail(NamedTuple):
    may_bind: Array  # For each limit: it is neither always slack, nor behind a tighter one.
    resting: Array  # For each inequality as posed: its slack is a positive constant.
    fixed: Array  # For each variable.
    round: Array  # For each limit: the round in which its row handed it on, or 0.
    handing: Sparse  # The entries of A through which that went.


def restored(
    rounds: int, problem: Problem, trail: Trail, x: Array, z: Array, is_proof: Array | bool = False
) -> tuple[Array, Array]:
    """y and z as posed, from the reduced problem's multipliers in their places among all limits.

    A Farkas proof is restored as the multipliers are, but without an objective.
    """
    A, (m, n) = problem.A, problem.A.shape
    limits = Blocks(m, m, n, n)
    of_barriers, gradient = jnp.zeros_like(problem.h), problem.gradient(x)
    if problem.mu is not None:
        s = jnp.where(trail.resting, problem.h - problem.blocks.apply(A, x)[1], 1)
        of_barriers = jnp.where(trail.resting & ~jnp.bool(is_proof), problem.centre / s, 0)
        gradient += problem.blocks.adjoint(A, jnp.zeros_like(problem.b_eq), of_barriers)
    gradient = jnp.where(is_proof, 0, gradient)
    inverse = replace(trail.handing, values=1 / trail.handing.values)

    def balanced(z: Array) -> Array:
        """One of a fixed variable's bounds takes up its reduced cost."""
        net = limits.signed(0, -gradient - A.T @ limits.net(z)[0])
        return jnp.where(limits.spread(False, trail.fixed), jnp.maximum(net, 0), z)

    def undo(done: Array, z: Array) -> Array:
        _, (upper, lower) = limits.split(z)
        taken = Sides(
            jnp.maximum(inverse.max_times(upper), inverse.max_times(-lower)),
            jnp.maximum(inverse.max_times(lower), inverse.max_times(-upper)),
        )
        due = trail.may_bind & (trail.round == rounds - done)
        return balanced(jnp.where(due, limits.stack(taken, Sides(upper, lower)), z))

    z = lax.fori_loop(0, rounds, undo, balanced(z)) if rounds else balanced(z)
    y, z = _as_posed(problem.blocks, limits, jnp.where(trail.may_bind, z, 0))
    return y, z + of_barriers


def _as_posed(blocks: Blocks, limits: Blocks, z: Array) -> tuple[Array, Array]:
    (upper, lower), bounds = limits.split(z)
    rows = Sides(upper[: blocks.rows], lower[: blocks.rows] if blocks.rows else lower)
    return limits.net(z)[0][blocks.rows :], blocks.stack(rows, bounds)
