"""The unknowns of the KKT conditions, and the point at which they are linearised."""

from typing import NamedTuple

from jax import Array

from jaxipm._problem.cone_scaling import Weight


class Variables(NamedTuple):
    x: Array
    y: Array
    z: Array


class Linearisation(NamedTuple):
    variables: Variables
    binding: Array
    s_over_z: Array
    solved: Array
    ridge: Array | None  # For P, as the solver found it.
    weight: Weight | None = None  # For the cones, in place of s/z.
    boosts: Array | None = None  # Of any rotated cones. All of the above has them.
