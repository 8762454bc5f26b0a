"""A nearby LP that is not degenerate, so that the path itself leads to a basis.

At a degenerate optimum the crossover takes a pivot for each variable that a basis lacks, or has no
room for. Where those are many, a second solve is quicker. The optimal basis of the perturbed LP is
optimal for the LP as posed too, or within a few pivots of one that is.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.prepared import Limits
from jaxipm._ipm.recovery import Answer
from jaxipm._linalg.vectors import largest
from jaxipm._pivots.bounded import Bounded
from jaxipm._pivots.starts import from_optimum
from jaxipm._problem.data import Problem
from jaxipm._settings import Settings
from jaxipm._status import ExitReason

# The multiples of the golden ratio are spread evenly, modulo 1. Their squares have no simple sums.
GOLDEN = (5**0.5 - 1) / 2
PERTURBED = "c", "b_ub", "b_lb", "b_eq"


def perturbed(
    problem: Problem, limits: Limits, settings: Settings, answer: Answer
) -> tuple[dict[str, Array | None], Array]:
    """The fields that change, and whether that is worth a solve. The bounds stay as they are."""
    form = Bounded(problem, settings, limits.tol)
    start, (m, _) = from_optimum(form, answer.point), form.A.shape
    v = start.point.v
    turns = (form.index.astype(v.dtype) + 1) ** 2 * GOLDEN
    shares = settings.perturbation * (1 + turns - jnp.floor(turns))

    # What is at a limit moves inside by `shift`, and the rows' limits follow.
    reach, to_lower = jnp.where(largest(jnp.abs(v)) > 0, largest(jnp.abs(v)), 1), v - form.lower
    inward = jnp.where(to_lower < form.upper - v, 1, -1)
    shift = inward * jnp.minimum(shares * reach, (form.upper - form.lower) / 2)
    of_x, of_rows = form.split(jnp.where(start.inside, 0, shift))
    of_ub, of_eq = jnp.split((form.A @ of_x - of_rows) / form.rows, [len(problem.b_ub)])

    # Each variable gets a cost that leads to its nearer limit, so that the LP stays bounded.
    has_limit = jnp.isfinite(form.lower) | jnp.isfinite(form.upper)
    scale = jnp.where(form.largest_cost > 0, form.largest_cost, 1)
    of_x, of_rows = form.split(jnp.where(has_limit, inward * shares * scale, 0))
    c = problem.c + (of_x + form.A.T @ of_rows) / form.columns

    pushes = start.pushes(form)
    wanted = (answer.reason == ExitReason.SOLVED) & (
        pushes > jnp.maximum(settings.most_pushes, m / 2)
    )
    b_lb = None if problem.b_lb is None else problem.b_lb + of_ub
    fields = c, problem.b_ub + of_ub, b_lb, problem.b_eq + of_eq
    return dict(zip(PERTURBED, fields, strict=True)), wanted
