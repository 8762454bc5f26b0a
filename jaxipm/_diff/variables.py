"""The unknowns of the KKT conditions, and the point at which they are linearised."""

from typing import NamedTuple

from jax import Array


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
