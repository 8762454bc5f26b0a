"""Go on from an iterate that has been checked, with what the check has shown of the solution."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.method import Method
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import dot, select, times
from jaxipm._problem.check import Check, Sizes
from jaxipm._problem.scaled import Residuals, ScaledProblem


class Pause(NamedTuple):
    """Until an attempt has paused, the first three fields are zero and the rest mean nothing."""

    number: Array  # Of pauses so far.
    steps: Array
    misled: Array  # Whether an exact guess, or x = 0, has failed the check.
    point: Iterate
    sizes: Residuals
    largest_gap: Array
    refine: Array
    shift: Array

    def cleared(self) -> Self:
        return self._replace(number=jnp.int32(0), steps=jnp.int32(0), misled=jnp.bool(False))


def no_pause(problem: Residuals) -> Pause:
    """For a problem whose residuals have these shapes."""
    x, y, pairs, zero = sizes = jax.tree.map(jnp.zeros_like, problem)
    none, point = jnp.int32(0), Iterate(x, y, pairs, pairs, zero, zero)
    return Pause(none, none, none > 0, point, sizes, zero, none > 0, zero)


def pause_at(
    problem: ScaledProblem,
    state: State,
    checked: Check,
    method: Method,
    number: Array,
    lowers_gap: Array,
    misled: Array,
) -> Pause:
    """With `lowers_gap`, the loop must next lower its gap by what the check has found lacking."""
    point = state.point if method._has_schedule else times(1 / state.point.tau, state.point)
    doubt = jnp.maximum(checked.products, checked.value_error)
    lacking = jnp.maximum(checked.errors.worst, doubt) / problem.tol
    share = jnp.minimum(1 / lacking, 1)
    gap = jnp.where(lowers_gap, share * dot(point.s, point.z) / point.tau**2, jnp.inf)
    sizes = _in_units(problem, checked.sizes)
    return Pause(number, state.steps, misled, point, sizes, gap, state.refine, state.shift)


def resumed(
    problem: ScaledProblem, pause: Pause, first: Iterate, refine: Array, method: Method, cold: bool
) -> State:
    """The state at the pause, or at `first` if there has been none."""
    paused, point, blocks = pause.number > 0, pause.point, problem.blocks
    # These two change no number. They let a kernel see that τ stays 1, and in standard form s = x.
    if not method._has_schedule:
        point = point._replace(tau=first.tau)
    point = select(paused, point, first)
    if cold and not blocks.upper:
        at_zero = blocks.spread(False, True) & problem.present & (problem.h == 0)
        point = point._replace(s=jnp.where(at_zero, blocks.spread(0, point.x), point.s))
    state = loop.init(problem, point, refine | paused & pause.refine, None)
    return state._replace(steps=pause.steps, shift=jnp.where(paused, pause.shift, state.shift))


def _in_units(problem: ScaledProblem, sizes: Sizes) -> Residuals:
    """No floor exceeds the problem's own size. To the gap's floor, the loop adds the value."""
    units, least = problem.scaling, 1 / problem.settings.huge
    each = units.objective / units.x, units.equality, units.inequality, units.objective
    terms = sizes.terms._replace(gap=jnp.zeros_like(problem.tol))
    parts = zip(terms, sizes.floors, each, problem.sizes, strict=True)
    return Residuals(
        *(term / unit + jnp.clip(floor / unit, least, own) for term, floor, unit, own in parts)
    )
