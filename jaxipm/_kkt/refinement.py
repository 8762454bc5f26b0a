"""Remove what regularisation and rounding leave of a linear system's residual."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import Tree, advance, dot, select, times
from jaxipm._settings import Settings


class Correction(NamedTuple):
    change: Any
    effect: Array


class Refinement(NamedTuple):
    solution: Any
    residual: Array
    previous: Correction
    running: Array


def refine(
    apply: Callable[[Tree], Array],
    approximate_inverse: Callable[[Array], Tree],
    rhs: Array,
    solution: Tree,
    target: Array,
    settings: Settings,
    earlier: Refinement | None = None,
) -> Refinement:
    """Improve `solution` until ‖rhs − apply(solution)‖² is below `target`, or stops falling.

    Each pass minimises the residual over a new correction and the one before (Orthomin). Plain
    refinement crawls along the few directions that regularisation has damped; this finds their
    length in a pass or two.

    With `earlier` it makes one pass and no loop, going on from there if that is still running.
    """

    def improve(state: Refinement) -> Refinement:
        change = approximate_inverse(state.residual)
        new, previous = Correction(change, apply(change)), state.previous
        new = advance(new, -_projection(new.effect, previous.effect), previous)
        new = times(_projection(state.residual, new.effect), new)
        residual = state.residual - new.effect
        before, after = dot(state.residual, state.residual), dot(residual, residual)
        return Refinement(
            solution=select(after < before, advance(state.solution, 1, new.change), state.solution),
            residual=residual,
            previous=new,
            running=(after > target) & (after < settings.progress**2 * before),
        )

    residual = rhs - apply(solution)
    nothing = times(0, Correction(solution, residual))
    start = Refinement(solution, residual, nothing, dot(residual, residual) > target)
    if earlier is None:
        return lax.while_loop(lambda state: state.running, improve, start)
    start = select(earlier.running, earlier, start)
    return select(start.running, improve(start), start)


def no_refinement(solution: Any, residual: Array) -> Refinement:
    """Of these shapes."""
    return Refinement(solution, residual, Correction(solution, residual), jnp.bool(False))


def _projection(u: Array, onto: Array) -> Array:
    norm = dot(onto, onto)
    return jnp.where(norm > 0, dot(u, onto) / norm, 0)
