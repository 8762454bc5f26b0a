"""How long a step may be, and which variable blocks it."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxipm._linalg.vectors import entry, with_entry
from jaxipm._pivots.bounded import Bounded


class Blocker(NamedTuple):
    variable: Array
    length: Array  # Of the step. It is infinite if nothing blocks.


class Ratios(NamedTuple):
    """For each variable, the length of the step that takes it to its end."""

    exact: Array
    relaxed: Array  # To the tolerance beyond its end.
    speeds: Array

    def blocker(self, form: Bounded, by_index: Array | bool = False) -> Blocker:
        """By Harris's rule, any may block that ends before the first is overrun by the tolerance.

        The fastest of them makes the best pivot. Bland's rule takes the first, `by_index`.
        """
        blocks = (self.exact <= self.relaxed.min()) & (self.exact < jnp.inf)
        index = form.argmax(jnp.where(blocks, jnp.where(by_index, 1, self.speeds), 0))
        return Blocker(index, jnp.where(index < form.size, entry(self.exact, index), jnp.inf))

    def without(self, index: Array) -> Self:
        exact, relaxed = (with_entry(lengths, index, jnp.inf) for lengths in self[:2])
        return self._replace(exact=exact, relaxed=relaxed)


def ratios(form: Bounded, speeds: Array, room: Array, tolerance: Array | float) -> Ratios:
    """A variable that is slower than a pivot may be is taken to stand still."""
    moves, inverse, room = speeds > form.settings.least_pivot, 1 / speeds, jnp.maximum(room, 0)
    exact, relaxed = (jnp.where(moves, way * inverse, jnp.inf) for way in (room, room + tolerance))
    return Ratios(exact, relaxed, speeds)


def longest_step(form: Bounded, rates: Array, fall: Array, rise: Array) -> Array:
    """At these rates, if each entry may fall and rise by so much."""
    return ratios(form, jnp.abs(rates), jnp.where(rates > 0, rise, fall), 0).exact.min()
