"""The cones' part of the linearised conditions: Π (G dx − g) = W² dz and (I − Π)(dz + g) = 0.

On a cone's boundary s can slide along its own ray, and z cannot move that way. Π is the projection
that leaves this direction out, and is I elsewhere. W² is then finite, and brings the curvature.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._problem.cone_scaling import Weight, on_faces
from jaxipm._problem.cones import Cones
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings


def weight_at(problem: Problem, s: Array, z: Array, active: Array) -> Weight:
    """At an optimum, or with `mu` at a centre. It follows from what is not small there."""
    blocks, cones = problem.blocks, problem.blocks.cones
    assert cones is not None
    slack, multiplier, held = (
        cones.split(blocks.of_cones(vector).astype(s.dtype)) for vector in (s, z, active)
    )
    binds = held.t > 0
    at_tip = binds & (cones.dot(held.u, held.u) > 0)
    weight = on_faces(cones, binds & ~at_tip, at_tip, -multiplier.u, slack.t, multiplier.t)
    if problem.mu is None:
        return weight
    barrier = ~binds & (slack.t > 0) & (multiplier.t > 0)
    s, z = (jnp.where(barrier, head, 1) for head in (slack.t, multiplier.t))
    return Weight(
        rho=jnp.where(barrier, s / z, weight.rho),
        v=weight.v - cones.times(barrier / z, multiplier.u),
        delta=jnp.where(barrier, problem.mu / (s * z), weight.delta),
    )


def without(cones: Cones, weight: Weight, released: Array) -> Weight:
    """These cones become inactive."""
    rho, v, delta = weight
    kept = jnp.where(released, 0, jnp.ones_like(rho))
    return Weight(jnp.where(released, 1, rho), cones.times(kept, v), jnp.where(released, 1, delta))


def with_sides_apart(cones: Cones, weight: Weight, z: Array) -> Weight:
    """The same W², for a better conditioned system.

    At a tip all rows hold. If they are p + q and p − q with p ≫ q, they are all but dependent, and
    z is as lopsided. W² is zero there whatever v is, and v = ±eₖ makes `ConeRows` turn the head
    into 2 q, exactly.
    """
    t, u = cones.split(z)
    head = cones.times(jnp.where(weight.at_tip, t, 0), jnp.ones_like(u))
    is_mate = (head > 0) & ((head - jnp.abs(u)) * Settings.lopsided < head + jnp.abs(u))
    return weight._replace(v=jnp.where(is_mate, -jnp.sign(u), weight.v))


def sliding_part(cones: Cones, weight: Weight, vector: Array) -> Array:
    """(I − Π) times the vector."""
    t, u = cones.split(vector)
    along = jnp.where(weight.delta == 0, t + cones.dot(weight.v, u), 0)
    # A cone of one row is a linear inequality, and has no ray to slide along.
    along *= cones.dot(weight.v, weight.v) / 2
    return cones.joined(along, cones.times(along, weight.v))


def weighted(cones: Cones, weight: Weight, dz: Array) -> Array:
    """W² dz, for a dz that Π leaves alone. On the boundary, Π must be applied again."""
    (rho, v, delta), (t, u) = weight, cones.split(dz)
    along = jnp.where(delta > 0, 2 * (t + cones.dot(v, u)) / jnp.where(delta > 0, delta, 1), 0)
    head = jnp.where((delta == 0) & (cones.dot(v, v) == 0), 0, along - t)
    return cones.joined(rho * head, cones.times(rho, u + cones.times(along, v)))
