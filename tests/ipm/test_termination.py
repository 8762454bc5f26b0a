"""Each way out of the loop, reached by a solve, with its status and its advice."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest

import jaxipm
from jaxipm._api.results import ADVICE
from jaxipm._ipm.state import Step
from jaxipm._status import ExitReason
from jaxipm.directions import peng

A, B, C = np.array([[1.0, 1, 0], [1, -2, 0]]), np.array([2.0, 0.5]), np.array([1.0, 2, 1])


@dataclass(frozen=True)
class Faulty(jaxipm.PredictorCorrector):
    """A step rule that stays where it is, apart from a factor on κ."""

    growth: float = 1.0
    length: float = 1.0

    def _step(self, newton, steps):
        point = newton.point._replace(kappa=self.growth * newton.point.kappa)
        return Step(point=point, length=jnp.full_like(point.tau, self.length))


@dataclass(frozen=True)
class Hasty(jaxipm.FullStep):
    """Keeps to the paper's count of steps, but takes none."""

    def _step(self, newton, steps):
        return Step(point=newton.point, length=jnp.ones_like(newton.point.tau))


FREE = (None, None)
WAYS_OUT = {
    ExitReason.SOLVED: ({}, 0, "^Optimal"),
    ExitReason.FARKAS_PROOF: ({"b": -B}, 2, "^Infeasible"),
    ExitReason.IMPROVING_RAY: ({"c": -C}, 3, "^Unbounded"),
    ExitReason.INVALID_INPUT: ({"c": np.nan * C}, 5, "^Invalid input"),
    ExitReason.NOT_CONVEX: ({"P": -1.0}, 5, "not convex"),
    ExitReason.ITERATION_LIMIT: ({"maxiter": 1}, 1, "raise maxiter"),
    ExitReason.STALLED: ({"method": Faulty(), "maxiter": 10_000}, 4, "stopped falling"),
    ExitReason.DIVERGED: ({"method": Faulty(growth=1e10)}, 4, "diverged"),
    ExitReason.FACTORISATION_FAILED: ({"method": Faulty(length=np.nan)}, 4, "breaking down"),
    ExitReason.LEFT_INTERIOR: ({"method": jaxipm.FullStep(peng(20))}, 4, "smaller theta"),
    ExitReason.FINAL_MU_REACHED: ({"method": Hasty()}, 1, "default method"),
    ExitReason.NO_CENTRE: ({"c": C * [1, 1, 0], "mu": 0.1}, 4, "no centre"),
    # A free variable enters nothing, so the optimal set holds a line.
    ExitReason.NO_VERTEX: ({"c": C * [1, 1, 0], "bounds": FREE, "vertex": True}, 4, "no vertex"),
}


@pytest.mark.parametrize("reason", WAYS_OUT, ids=lambda reason: reason.name)
def test_each_reason_has_its_status_and_message(reason):
    changes, status, words = WAYS_OUT[reason]
    if "bounds" in changes:
        result = jaxipm.linprog(A_eq=A, b_eq=B, **changes)
    else:
        result = jaxipm.solve(**{"A": A, "b": B, "c": C} | changes)
    assert (ExitReason(int(result._reason)), result.status) == (reason, status)
    if status == 0:
        assert result.message.startswith("Optimal")
    else:
        with pytest.raises(jaxipm.SolveError, match=words):
            result.raise_for_status()
    assert (reason in ADVICE) == (status in (1, 4)) == bool(status and np.isfinite(result.x).all())


def test_no_reason_is_left_out():
    # These always lead to another step or another attempt.
    passing = {ExitReason.RUNNING, ExitReason.NO_INTERIOR, ExitReason.NEAR_OPTIMUM}
    assert set(ExitReason) - set(WAYS_OUT) == passing


@dataclass(frozen=True)
class Timid(jaxipm.PredictorCorrector):
    """Goes an eighth of the way, and so needs about 150 steps to gain eight digits."""

    def _step(self, newton, steps):
        point, length = super()._step(newton, steps)
        moved = (old + (new - old) / 8 for old, new in zip(newton.point, point, strict=True))
        return Step(point=type(point)(*moved), length=length / 8)


def test_an_attempt_runs_on_past_a_hundred_steps_and_stops_at_maxiter():
    result = jaxipm.solve(A, B, C, method=Timid(), maxiter=1000, history=True)
    assert result.fun == pytest.approx(2.5, abs=1e-6)
    assert result.success
    assert result.nit > 115
    # A new attempt would start from μ = 1 again.
    assert np.nanmax(result.history.mu[90:]) < 1e-3
    short = jaxipm.solve(A, B, C, method=Timid(), maxiter=110)
    assert (short.status, short.nit) == (1, 110)


def test_maxiter_counts_the_steps_of_all_attempts():
    needed = int(jaxipm.solve(A, B, -C).nit)
    for maxiter in range(needed + 2):
        result = jaxipm.solve(A, B, -C, maxiter=maxiter)
        assert result.nit == min(maxiter, needed)
        assert result.status in ((3,) if maxiter >= needed else (1, 3))


def test_a_failure_in_the_last_allowed_step_keeps_its_own_reason():
    data, method = ([[1, 1, 1], [1, 30, 0]], [40, 6], [-1, 0, 1]), jaxipm.FullStep(theta=0.99)
    free = jaxipm.solve(*data, method=method)
    assert "left the interior" in free.message
    assert jaxipm.solve(*data, method=method, maxiter=int(free.nit)).message == free.message
