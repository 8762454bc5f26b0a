"""Go on from an iterate that has been checked, with what the check has shown of the solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.method import Method
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import dot, largest, select
from jaxipm._problem.check import Check, Sizes
from jaxipm._problem.scaled import Residuals, ScaledProblem


class Pause(NamedTuple):
    count: Array  # How often this attempt has paused. At 0, only `steps` has a meaning.
    steps: Array
    point: Iterate
    sizes: Residuals
    largest_gap: Array
    refine: Array
    shift: Array
    misled: Array  # Whether a guess has seemed exact, and failed the check.


def no_pause(problem: ScaledProblem) -> Pause:
    x, y, pairs, zero = sizes = jax.tree.map(jnp.zeros_like, problem.sizes)
    none = jnp.int32(0)
    point = Iterate(x, y, pairs, pairs, zero, zero)
    return Pause(none, none, point, sizes, zero, none > 0, zero, none > 0)


def pause_at(
    problem: ScaledProblem, state: State, checked: Check, before: Pause, lowers_gap: Array
) -> Pause:
    """With `lowers_gap`, the loop must next lower its gap by what the check has found lacking."""
    settings, (_, _, s, z, tau, _) = problem.settings, state.point
    worst = jnp.maximum(checked.errors.worst, largest(checked.s * checked.z))
    share = jnp.clip(settings.gap_margin * problem.tol / worst, *settings.gap_shares)
    return Pause(
        count=before.count + 1,
        steps=state.steps,
        point=state.point,
        sizes=_in_units(problem, checked.sizes),
        largest_gap=jnp.where(lowers_gap, share * dot(s, z) / tau**2, jnp.inf),
        refine=state.refine,
        shift=state.shift,
        misled=before.misled,
    )


def resumed(
    problem: ScaledProblem, pause: Pause, first: Iterate, refine: Array, method: Method, cold: bool
) -> State:
    """The state at the pause, or at `first` if there has been none."""
    paused, point, blocks = pause.count > 0, pause.point, problem.blocks
    # These two change no number. They let a kernel see that τ stays 1, and in standard form s = x.
    if not method._has_schedule:
        point = point._replace(tau=first.tau)
    if cold and not blocks.upper:
        _, at_zero, _ = blocks.split(problem.present & (problem.h == 0), False)
        rows, lower, _ = blocks.split(point.s)
        point = point._replace(s=blocks.stack(rows, jnp.where(at_zero, point.x, lower), None))
    state = loop.init(problem, select(paused, point, first), refine | paused & pause.refine, None)
    return state._replace(steps=pause.steps, shift=jnp.where(paused, pause.shift, state.shift))


def _in_units(problem: ScaledProblem, sizes: Sizes) -> Residuals:
    """No floor exceeds the size that was guessed from the data, and the gap has only its floor."""
    units, least = problem.scaling, 1 / problem.settings.huge
    each = units.objective / units.x, units.equality, units.inequality, units.objective
    parts = zip(sizes.terms._replace(gap=0), sizes.floors, each, problem.sizes, strict=True)
    return Residuals(
        *(term / unit + jnp.clip(floor / unit, least, guess) for term, floor, unit, guess in parts)
    )
