"""The table of phase changes, written out from what each phase is for."""

import itertools

import jax
import jax.numpy as jnp
import pytest

from jaxipm._ipm.phases import Phase, next_phase
from jaxipm._status import ExitReason


def follow(phase, reasons, smoothed):
    """The phases after `phase` if attempts end for these reasons, and the reason reported."""
    visited, reported = [], ExitReason.RUNNING
    for reason in reasons:
        phase, reported = _next(phase, reason, reported, smoothed)
        visited.append(phase.name)
    return " ".join(visited), reported.name


_compiled = jax.jit(next_phase, static_argnames="smoothed")


def _next(phase, reason, earlier, smoothed):
    numbers = {"phase": phase, "reason": reason, "earlier": earlier}
    phase, reason = _compiled(**jax.tree.map(jnp.int32, numbers), smoothed=smoothed)
    return Phase(int(phase)), ExitReason(int(reason))


def reasons_in(words):
    return [ExitReason[word] for word in words.split()]


@pytest.mark.parametrize(
    ("reasons", "phases", "reported"),
    [
        ("SOLVED", "DONE", "SOLVED"),
        ("FARKAS_PROOF", "DONE", "FARKAS_PROOF"),
        ("ITERATION_LIMIT", "DONE", "ITERATION_LIMIT"),
        ("LEFT_INTERIOR", "DONE", "LEFT_INTERIOR"),
        ("STALLED SOLVED", "SAFEGUARDED_OPTIMUM DONE", "SOLVED"),
        # A ray proves a problem unbounded only beside a feasible point.
        ("IMPROVING_RAY SOLVED", "FEASIBILITY DONE", "IMPROVING_RAY"),
        ("IMPROVING_RAY FARKAS_PROOF", "FEASIBILITY DONE", "FARKAS_PROOF"),
        ("IMPROVING_RAY ITERATION_LIMIT", "FEASIBILITY DONE", "ITERATION_LIMIT"),
        (
            "IMPROVING_RAY STALLED SOLVED",
            "FEASIBILITY SAFEGUARDED_FEASIBILITY DONE",
            "IMPROVING_RAY",
        ),
        ("IMPROVING_RAY STALLED STALLED", "FEASIBILITY SAFEGUARDED_FEASIBILITY DONE", "STALLED"),
        # A feasible point is no optimum.
        ("STALLED DIVERGED SOLVED", "SAFEGUARDED_OPTIMUM FEASIBILITY DONE", "DIVERGED"),
    ],
)
def test_without_mu(reasons, phases, reported):
    assert follow(Phase.OPTIMUM, reasons_in(reasons), smoothed=False) == (phases, reported)


@pytest.mark.parametrize(
    ("reasons", "phases", "reported"),
    [
        ("SOLVED", "DONE", "SOLVED"),
        ("NO_INTERIOR SOLVED SOLVED", "INTERIOR CENTRE_OF_INTERIOR DONE", "SOLVED"),
        ("NO_INTERIOR FARKAS_PROOF", "INTERIOR DONE", "FARKAS_PROOF"),
        # An optimum is no centre.
        ("NO_CENTRE SOLVED", "OPTIMUM DONE", "NO_CENTRE"),
        ("NO_CENTRE IMPROVING_RAY SOLVED", "OPTIMUM FEASIBILITY DONE", "IMPROVING_RAY"),
    ],
)
def test_with_mu(reasons, phases, reported):
    assert follow(Phase.CENTRE, reasons_in(reasons), smoothed=True) == (phases, reported)


def test_no_phase_comes_twice_so_every_solve_ends():
    # Without costs there is no ray, and only centring can find that there is no centre.
    endings = reasons_in("SOLVED FARKAS_PROOF STALLED DIVERGED FACTORISATION_FAILED")
    for phase, reason, smoothed in itertools.product(list(Phase)[:-1], endings, (False, True)):
        assert _next(phase, reason, ExitReason.STALLED, smoothed)[0] > phase
