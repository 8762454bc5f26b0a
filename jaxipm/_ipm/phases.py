"""Which attempt comes next.

Most problems need one attempt. The others go through the phases below, and each attempt is new
data for the same compiled loop, so that the rare paths cost the easy problems nothing.
"""

import enum

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm.embedding import Iterate, initial_point
from jaxipm._ipm.state import Attempt
from jaxipm._linalg.vectors import first_match
from jaxipm._problem.data import Problem
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason


class Phase(enum.IntEnum):
    """An attempt that proves nothing leads to the next phase. Only `mu` needs the first four."""

    CENTRE = 0
    # Without costs, to find the inequalities that can never be slack.
    INTERIOR = 1
    CENTRE_OF_INTERIOR = 2
    SAFEGUARDED_CENTRE = 3
    # With `mu`, these only say why there is no centre.
    OPTIMUM = 4
    SAFEGUARDED_OPTIMUM = 5
    # Without costs: an improving ray proves a problem unbounded only beside a feasible point.
    FEASIBILITY = 6
    SAFEGUARDED_FEASIBILITY = 7
    DONE = 8


CENTRING = Phase.CENTRE, Phase.CENTRE_OF_INTERIOR, Phase.SAFEGUARDED_CENTRE
OPTIMUM = Phase.OPTIMUM, Phase.SAFEGUARDED_OPTIMUM
FEASIBILITY = Phase.FEASIBILITY, Phase.SAFEGUARDED_FEASIBILITY
SAFEGUARDED = Phase.SAFEGUARDED_CENTRE, Phase.SAFEGUARDED_OPTIMUM, Phase.SAFEGUARDED_FEASIBILITY
CERTIFICATES = ExitReason.FARKAS_PROOF, ExitReason.IMPROVING_RAY
BREAKDOWNS = ExitReason.STALLED, ExitReason.DIVERGED, ExitReason.FACTORISATION_FAILED
# After these no further attempt could do better.
FINAL = (
    ExitReason.FARKAS_PROOF,
    ExitReason.ITERATION_LIMIT,
    ExitReason.LEFT_INTERIOR,
    ExitReason.FINAL_MU_REACHED,
)
# These would end a cold start just as they end a warm one.
CONCLUSIVE = (*FINAL, ExitReason.SOLVED, ExitReason.IMPROVING_RAY, ExitReason.NO_INTERIOR)


def among(value: Array, members: tuple[int, ...]) -> Array:
    """Whether `value` is one of these small integers."""
    return (sum(1 << member for member in set(members)) >> value) & 1 == 1


def has_costs(phase: Array) -> Array:
    """The search for a feasible point is the same problem without them."""
    return ~among(phase, (Phase.INTERIOR, *FEASIBILITY))


def first_point(given: Problem, problem: ScaledProblem, phase: Array) -> Iterate:
    """Its products s·z are 1, or those of the centre if that is wanted and they are larger."""
    if given.mu is None:
        return initial_point(problem)
    products = jnp.maximum(given.centre / problem.scaling.objective, 1)
    return initial_point(problem, jnp.where(among(phase, CENTRING), products, 1))


def attempt_in(problem: ScaledProblem, phase: Array, max_steps: Array, smoothed: bool) -> Attempt:
    feasibility, safeguarded = among(phase, FEASIBILITY), among(phase, SAFEGUARDED)
    first, second, last = (
        jnp.full_like(problem.tol, tol) for tol in problem.settings.certificate_tols
    )
    guesses = among(phase, OPTIMUM) & (not problem.is_linear and not smoothed)
    return Attempt(
        dual_tol=jnp.where(feasibility, jnp.inf, problem.tol),
        certificate_tol=jnp.where(feasibility, last, jnp.where(safeguarded, second, first)),
        max_steps=max_steps,
        safeguarded=safeguarded,
        check_certificates=feasibility | safeguarded,
        guessing_error=jnp.where(guesses, problem.settings.near_error, jnp.zeros_like(first)),
    )


def next_phase(phase: Array, reason: Array, earlier: Array, smoothed: bool) -> tuple[Array, Array]:
    """The next phase, and the reason to report if there is none.

    `reason` ended this attempt, and `earlier` is what would have been reported before it.
    """
    solved, ray = reason == ExitReason.SOLVED, reason == ExitReason.IMPROVING_RAY
    feasibility, centring = among(phase, FEASIBILITY), among(phase, CENTRING)
    cases: list[tuple[Array, Array | int, Array]] = [
        (among(reason, FINAL), Phase.DONE, reason),
        # A feasible point confirms a ray, and leaves any other trouble as it was.
        (solved & feasibility, Phase.DONE, earlier),
        (solved & (phase == Phase.INTERIOR), Phase.CENTRE_OF_INTERIOR, earlier),
        (solved & ~centring & smoothed, Phase.DONE, earlier),
        (solved, Phase.DONE, reason),
        (ray, Phase.FEASIBILITY, reason),
        (phase == Phase.SAFEGUARDED_FEASIBILITY, Phase.DONE, reason),
        (reason == ExitReason.NO_CENTRE, Phase.OPTIMUM, reason),
        (feasibility | (~centring & smoothed), phase + 1, earlier),
    ]
    return (
        first_match([(applies, then) for applies, then, _ in cases], phase + 1),
        first_match([(applies, why) for applies, _, why in cases], reason),
    )
