"""Start from the solution of a nearby problem, where the pivots cannot: with `mu`, or with cones.

Its centre may be this problem's too. If not, the path is joined near it, at a μ that suits its
distance. Its optimum is the first guess of the `exact_end`.
"""

import jax.numpy as jnp
from jax import Array

from jaxipm._ipm import loop
from jaxipm._ipm.embedding import Iterate, as_pairs
from jaxipm._ipm.guesses import slacks
from jaxipm._ipm.progress import Posed, Progress
from jaxipm._ipm.stages.centre import Centring
from jaxipm._ipm.state import State
from jaxipm._linalg.vectors import dot, first_match, join, select
from jaxipm._problem.blocks import Sides
from jaxipm._problem.data import WarmStart
from jaxipm._problem.scaled import ScaledProblem
from jaxipm._status import ExitReason, Status


def needed(progress: Progress) -> Array:
    return progress.summary.warm & progress.running & (progress.state.steps == 0)


def run(posed: Posed, progress: Progress, wanted: Array) -> Progress:
    """The attempt may end here. If the start is of no use, it stays a cold one."""
    (prepared, problem, *_), (summary, attempt, cold, _) = posed, progress
    settings, start = problem.settings, prepared.problem.warm_start
    assert start is not None
    if prepared.problem.mu is None:
        return _as_a_guess(problem, start, progress, wanted)
    centring = Centring(posed, progress)
    point = _with_both_multipliers(problem, _earlier_point(problem, start), centring.centre)
    state = loop.init(problem, point, jnp.bool(True), cold.history)
    distance = _distance(problem, state)
    usable = wanted & (start.status == Status.OPTIMAL) & (distance < settings.warm_distance)
    holds = centring.measure_errors(state).solution.worst <= problem.tol

    mu = jnp.maximum(settings.warm_mu * distance, problem.tol)
    s, z = problem.inequalities.moved_inside(point.s, point.z, jnp.maximum(centring.centre, mu))
    inside = point._replace(s=s, z=z, kappa=mu)
    # So few steps follow that even a large problem's need refining only once they slow down.
    refine = jnp.bool(settings.refine_from_size == 0)
    path = loop.init(problem, inside, refine, state.history)._replace(steps=state.steps)
    cases = [
        (holds, ExitReason.SOLVED),
        (state.steps >= attempt.max_steps, ExitReason.ITERATION_LIMIT),
    ]
    ended = state._replace(reason=first_match(cases, ExitReason.RUNNING))
    state = select(usable, select(ended.reason == ExitReason.RUNNING, path, ended), cold)
    summary = summary._replace(warm=jnp.where(wanted, usable, summary.warm))
    return progress._replace(summary=summary, state=state)


def _as_a_guess(
    problem: ScaledProblem, start: WarmStart, progress: Progress, wanted: Array
) -> Progress:
    """The attempt has no place on the path, so if the check refuses its end, a cold one follows."""
    summary, _, cold, _ = progress
    state = loop.init(problem, _earlier_point(problem, start), cold.refine, cold.history)
    usable = wanted & (start.status == Status.OPTIMAL)
    usable &= _distance(problem, state) < problem.settings.warm_distance
    best = state.best._replace(point=state.point._replace(kappa=state.point.tau))
    state = state._replace(best=best, reason=jnp.int32(ExitReason.NEAR_OPTIMUM))
    summary = summary._replace(warm=jnp.where(wanted, usable, summary.warm))
    return progress._replace(summary=summary, state=select(usable, state, cold))


def _earlier_point(problem: ScaledProblem, start: WarmStart) -> Iterate:
    """In this problem's units, and with this problem's slacks."""
    units, blocks = problem.scaling, problem.blocks
    x = jnp.where(problem.movable, start.x * (1 / units.x), 0)
    y = -start.eqlin * (units.equality / units.objective)
    lower, upper = (x[:0] if side is None else side for side in (start.lower, start.upper))
    rows = start.ineqlin if start.soc is None else join(start.ineqlin, start.soc)
    z = blocks.stack(Sides(-rows, rows), Sides(-upper, lower))
    z = problem.inequalities.projected(z * (units.inequality / units.objective))
    s, tau = slacks(problem, x, jnp.zeros_like(problem.present)), jnp.ones_like(problem.tol)
    return Iterate(x, y, s, z, tau, jnp.zeros_like(tau))


def _distance(problem: ScaledProblem, state: State) -> Array:
    """From solving the problem: the root mean square of the residuals and of min(s, z)."""
    _, _, s, z, *_ = as_pairs(problem, state.point)
    lesser = problem.inequalities.of_pairs(jnp.minimum(s, z))
    errors = join(*state.residuals[:3], lesser)
    return jnp.sqrt(dot(errors, errors) / problem.pairs)


def _with_both_multipliers(problem: ScaledProblem, point: Iterate, centre: Array) -> Iterate:
    """A row's marginal is the difference of two. At a centre, the further limit gives the rest."""
    blocks, s = problem.blocks, jnp.where(problem.present, point.s, jnp.inf)
    common = centre / jnp.maximum(s, blocks.opposite(s, jnp.inf))
    two_sided = blocks.with_cones(blocks.spread(blocks.lower_rows > 0, False), False)
    return point._replace(z=point.z + jnp.where(two_sided, common, 0))
