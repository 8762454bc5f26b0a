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


def weight_at(problem: Problem, s: Array, z: Array, active: Array, barrier: Array) -> Weight:
    """Of each cone on its face, or with a `barrier` inside. It follows from what is not small."""
    blocks, cones = problem.blocks, problem.blocks.cones
    assert cones is not None
    slack, multiplier, held, has_barrier = (
        cones.split(blocks.of_cones(vector).astype(s.dtype)) for vector in (s, z, active, barrier)
    )
    binds, inside = held.t > 0, has_barrier.t > 0
    at_tip = binds & (cones.dot(held.u, held.u) > 0)
    face = on_faces(cones, binds & ~at_tip & ~inside, at_tip, -multiplier.u, slack.t, multiplier.t)
    s, z = (jnp.where(inside, head, 1) for head in (slack.t, multiplier.t))
    v = -cones.times(inside / z, multiplier.u)
    if problem.mu is None:
        v, delta = _off_centre(cones, cones.times(inside / s, slack.u), v)
    else:
        delta = problem.mu / (s * z)
    return Weight(
        jnp.where(inside, s / z, face.rho), face.v + v, jnp.where(inside, delta, face.delta)
    )


def _off_centre(cones: Cones, of_s: Array, of_z: Array) -> tuple[Array, Array]:
    """v and δ. At a centre, v is the tail of s over its head, and minus that of z.

    Nesterov and Todd's W² would misjudge a boundary's curvature by as much as the pair is off it.
    """
    squares = jnp.clip(cones.dot(of_s, of_z), 0, 1 - jnp.finfo(of_s.dtype).eps)
    direction, leans = of_s + of_z, squares > 0
    share = squares / jnp.where(leans, cones.dot(direction, direction), 1)
    factor = jnp.where(leans, jnp.sqrt(jnp.where(leans, share, 1)), 0)
    return cones.times(factor, direction), 1 - squares


def softened(cones: Cones, weight: Weight, wanted: Array) -> Weight:
    """These cones give way in every direction, as much as they did along their boundary."""
    rho, v, delta = weight
    kept = jnp.where(wanted, 0, jnp.ones_like(rho))
    return Weight(rho, cones.times(kept, v), jnp.where(wanted, 1, delta))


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
