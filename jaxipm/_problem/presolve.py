"""Find the fixed variables, the equal limits and the infinite ones, in the user's units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxipm._linalg.vectors import join
from jaxipm._problem.blocks import Sides
from jaxipm._problem.data import Problem
from jaxipm._problem.inequalities import Inequalities


class Presolved(NamedTuple):
    """A fixed variable keeps its place, with x = 0, c = 0 and no pairs."""

    c: Array
    b: Array
    inequalities: Inequalities
    offset: Array  # The fixed variables' part of the objective.
    movable: Array  # Whether each variable is not fixed.
    x_fixed: Array  # Zero for the others.
    # For each row, the sum of the fixed variables' absolute terms, and that of their entries.
    fixed_terms: Array
    fixed_entries: Array


def presolve(problem: Problem) -> Presolved:
    blocks, A = problem.blocks, problem.A
    b_ub, b_lb = problem.row_limits
    zero, none = jnp.zeros_like(problem.c), jnp.zeros_like(join(b_ub, problem.b_eq))
    fixed, x_fixed, taken, terms, entries = zero > 0, zero, none, none, none
    if problem.lower is not None and problem.upper is not None:
        fixed = problem.lower == problem.upper
        x_fixed = jnp.where(fixed, problem.lower, 0)
        taken, terms, entries = lax.cond(
            fixed.any(),
            lambda: (A @ x_fixed, abs(A) @ jnp.abs(x_fixed), abs(A) @ jnp.where(fixed, 1, zero)),
            lambda: (none, none, none),
        )
    no = jnp.bool(False)
    meet = no if b_lb is None else b_lb == b_ub
    present = problem.limited & blocks.spread(~meet, ~fixed)
    equal = blocks.stack(Sides(meet, no), Sides(no, no))
    h = jnp.where(present | equal, problem.h - blocks.signed(taken, zero), 0)
    return Presolved(
        c=jnp.where(fixed, 0, problem.gradient(x_fixed)),
        b=problem.b_eq - taken[blocks.rows :],
        inequalities=Inequalities(blocks, h, present, equal),
        offset=problem.objective(x_fixed),
        movable=~fixed,
        x_fixed=x_fixed,
        fixed_terms=terms,
        fixed_entries=entries,
    )
