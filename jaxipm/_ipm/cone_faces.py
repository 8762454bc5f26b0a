"""The face of its cone that a pair (s, z) is on its way to, as the eigenvalues of s − z show it.

If both are positive the cone is inactive, and if both are negative s is at its tip. Otherwise s and
z lie on its boundary. To solve the conditions that are linearised there is a step of the semismooth
Newton method on s = Π(s − z), where Π projects onto the cone. It converges quadratically.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._problem.cone_scaling import Weight, on_faces
from jaxipm._problem.scaled import ScaledProblem


class ConeFaces:
    """Without cones, every method leaves its argument as it is."""

    def __init__(self, problem: ScaledProblem, s: Array, z: Array) -> None:
        self._problem, self._blocks = problem, (blocks := problem.blocks)
        self.weight: Weight | None = None
        if (cones := blocks.cones) is None:
            return
        self._s, self._z = blocks.of_cones(s), blocks.of_cones(z)
        t, u = cones.split(self._s - self._z)
        norm = cones.norm(u)
        lesser, greater = t - norm, t + norm
        self._active = cones.spread(lesser, greater) < 0
        self._size = cones.spread(jnp.abs(t) + norm)
        self._slack = cones.projected(self._s - self._z)
        self._multiplier = cones.projected(self._z - self._s)
        on_boundary, at_tip = (lesser < 0) & (greater > 0), greater <= 0
        self.weight = on_faces(cones, on_boundary, at_tip, u, greater, -lesser)

    def active(self, active: Array) -> Array:
        return active if self.weight is None else self._blocks.with_cones(active, self._active)

    def slacks(self, s: Array) -> Array:
        return s if self.weight is None else self._blocks.with_cones(s, self._slack)

    def multipliers(self, z: Array) -> Array:
        """For the inequalities, or for the rows."""
        return z if self.weight is None else self._blocks.with_cones(z, self._multiplier)

    def are_reached(self) -> Array | bool:
        """Whether s and z lie on those faces, well within `tol`."""
        if self.weight is None:
            return True
        problem, error = self._problem, jnp.abs(self._s - self._slack)
        # The gap has the products of this error with s and z.
        allowed = problem.settings.face_distance * problem.tol / (1 + self._size)
        return (error <= allowed + problem.settings.rounding * self._size).all()
