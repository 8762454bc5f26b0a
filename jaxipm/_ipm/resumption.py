"""Go on from an iterate that has been checked, with what the check has shown of the solution."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate
from jaxipm._ipm.errors import sizes_from
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import dot, largest, select, times
from jaxipm._problem.check import Check
from jaxipm._problem.powers import power_of_two
from jaxipm._problem.scaled import Residuals, ScaledProblem


class Resumption(NamedTuple):
    unit: Array  # Of x. Later attempts keep it too.
    count: Array  # How often this attempt has been resumed. At 0 the fields below mean nothing.
    steps: Array
    point: Iterate
    sizes: Residuals
    largest_gap: Array
    refine: Array
    shift: Array


def never_paused(problem: ScaledProblem, unit: Array) -> Resumption:
    x, y, pairs, zero = sizes = jax.tree.map(jnp.zeros_like, Residuals(problem.c, problem.b, problem.h, problem.tol))
    point, none = Iterate(x, y, pairs, pairs, zero, zero), jnp.int32(0)
    return Resumption(unit, none, none, point, sizes, zero, none > 0, zero)


def after_check(
    problem: ScaledProblem,
    following: ScaledProblem,
    before: Resumption,
    unit: Array,
    state: State,
    checked: Check,
    gap_share: Array,
) -> Resumption:
    """`following` is the same problem in the new `unit`."""
    primal, both = before.unit / unit, problem.scaling.objective / following.scaling.objective
    x, y, s, z, tau, kappa = state.point
    s = jnp.where(problem.present, primal * s, 1)
    point = Iterate(primal * x, both / primal * y, s, both / primal * z, tau, both * kappa)
    return Resumption(
        unit=unit,
        count=before.count + 1,
        steps=state.steps,
        point=point,
        sizes=sizes_from(following, checked),
        largest_gap=gap_share * dot(point.s, point.z) / tau**2,
        refine=state.refine,
        shift=state.shift,
    )


def resumed(
    problem: ScaledProblem,
    paused: Resumption,
    first: Iterate,
    refine: Array,
    keeps_tau: bool,
    from_inside: bool,
) -> State:
    """The state at the point of the pause, or at `first` if there has been none."""
    goes_on, point = paused.count > 0, paused.point
    # These two change no number. They let a kernel see that τ stays 1, and in standard form s = x.
    if not keeps_tau:
        point = point._replace(tau=first.tau)
    if from_inside:
        blocks, (_, at_zero, _) = problem.blocks, problem.blocks.split(problem.present & (problem.h == 0), False)
        rows, lower, upper = blocks.split(point.s)
        point = point._replace(s=blocks.stack(rows, jnp.where(at_zero, point.x, lower), upper))
    state = loop.init(problem, select(goes_on, point, first), refine | goes_on & paused.refine, None)
    return state._replace(steps=paused.steps, shift=jnp.where(goes_on, paused.shift, state.shift))
