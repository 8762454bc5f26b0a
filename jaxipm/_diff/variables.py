"""The unknowns of the KKT conditions, and the point at which they are linearised."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxipm._problem.cone_scaling import Weight


class Variables(NamedTuple):
    x: Array
    y: Array
    z: Array

    def packed(self) -> Array:
        # If an empty part is sliced out again, JAX 0.12 fails to link the program's LAPACK calls.
        return jnp.concatenate([part for part in self if part.shape[-1]], axis=-1)

    def unpacked(self, packed: Array) -> "Variables":
        """In parts as long as these."""
        n, m = self.x.shape[-1], self.y.shape[-1]
        return Variables(*jnp.split(packed, [n, n + m], axis=-1))


class Linearisation(NamedTuple):
    variables: Variables  # Anything, unless it is `solved`.
    binding: Array
    s_over_z: Array
    solved: Array
    ridge: Array | None  # For P, as the solver found it.
    weight: Weight | None = None  # For the cones, in place of s/z.
    boosts: Array | None = None  # Of any rotated cones. All of the above has them.
