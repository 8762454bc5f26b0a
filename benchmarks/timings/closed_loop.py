"""Predictive control in `lax.scan`, cold and warm, beside DAQP, which is set up once and updated.

Every plan's value is checked against DAQP's from the same state.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import daqp
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.trials import ACCURACY

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "control"
PLANTS, STEPS, NOISE = 64, 40, 0.005
LAPS = 10


class Loop(NamedTuple):
    """Each call runs the whole loop, and returns a `Run`."""

    ours: Callable[[bool], Callable[[], Any]]  # From whether to start warm.
    peer: Callable[[], Any]
    values: Callable[[Any], np.ndarray]  # The right ones, from a run's data.


class Run(NamedTuple):
    data: Any  # What each step was given.
    values: Any
    iterations: Any


def quadrotor(horizon: int = 20, seed: int = 0, least_weight: float = 0) -> Loop:
    """Our variables are the states and the inputs. DAQP's are the inputs alone."""
    plant, rng = dict(np.load(FOLDER / "quadrotor.npz")), np.random.default_rng(seed)
    (n, k), A, B = plant["B"].shape, plant["A"], plant["B"]
    starts, noise = np.zeros((PLANTS, n)), rng.normal(0, NOISE, (STEPS, PLANTS, n))
    starts[:, 2:6] = rng.uniform([-1, -4, -4, -0.5], [1, 4, 4, 3], (PLANTS, 4))
    eye, states = np.eye(horizon), horizon * n
    dynamics = np.hstack([np.eye(states) - np.kron(np.eye(horizon, k=-1), A), -np.kron(eye, B)])
    weights, lower, upper = (
        np.concatenate([np.tile(plant[f"{part}_{name}"], horizon) for part in "xu"])
        for name in ("weights", "lower", "upper")
    )
    weights *= weights >= least_weight
    plan = partial(
        jaxipm.linprog,
        np.zeros(len(weights)),
        A_eq=scipy.sparse.csr_array(dynamics),
        bounds=np.column_stack([lower, upper]),
        P=scipy.sparse.diags_array(weights),
    )
    first = np.vstack([A, np.zeros((states - n, n))])

    def ours(warm: bool) -> Callable[[], Run]:
        def step(carry: Any, noise: jax.Array) -> tuple[Any, Run]:
            x, last = carry
            result = plan(b_eq=jnp.pad(x @ A.T, ((0, 0), (0, states - n))), warm_start=last)
            reached = x @ A.T + result.x[:, states : states + k] @ B.T + noise
            return (reached, result if warm else None), Run(x, result.fun, result.nit)

        start = plan(b_eq=starts @ first.T) if warm else None
        loop = jax.jit(lambda x, start, noise: jax.lax.scan(step, (x, start), noise)[1])
        return partial(loop, jnp.asarray(starts), start, jnp.asarray(noise))

    # The states are `free @ x + forced @ u`.
    free, forced = (
        np.linalg.solve(dynamics[:, :states], M) for M in (first, -dynamics[:, states:])
    )
    Q, inputs = weights[:states, None], np.zeros((horizon * k, n))
    H, linear = forced.T @ (Q * forced) + np.diag(weights[states:]), forced.T @ (Q * free)
    shift, limits = np.vstack([inputs, free]), np.roll([upper, lower], horizon * k, axis=1)
    models = [_workspace(H, linear @ x, forced, *(limits - shift @ x)) for x in starts]

    def control(model: Any, x: np.ndarray) -> tuple[np.ndarray, float, int]:
        above, below = limits - shift @ x
        model.update(f=linear @ x, bupper=above, blower=below)
        return model.solve()[:3]

    def peer() -> None:
        for model, x, noises in zip(models, starts, noise.swapaxes(0, 1), strict=True):
            for disturbance in noises:
                x = A @ x + B @ control(model, x)[0][:k] + disturbance

    def value(x: np.ndarray) -> float:
        """A plant without a feasible plan has no state from then on."""
        if np.isnan(x).any():
            return np.nan
        _, fun, flag = control(_workspace(H, linear @ x, forced, *(limits - shift @ x)), x)
        return fun + (Q[:, 0] * (free @ x) ** 2).sum() / 2 if flag > 0 else np.inf

    return Loop(ours, peer, partial(np.apply_along_axis, value, -1))


def walking() -> Loop:
    steps = np.load(FOLDER / "walking.npz")
    order = np.tile(np.r_[np.arange(30), np.arange(30)[::-1]], LAPS)
    P, A, c, b = steps["P"][0], steps["A_ub"][0], steps["c"][order], steps["b_ub"][order]
    plan = partial(jaxipm.linprog, A_ub=A, bounds=(None, None), P=P)

    def ours(warm: bool) -> Callable[[], Run]:
        def step(last: Any, data: Any) -> tuple[Any, Run]:
            result = plan(data[0], b_ub=data[1], warm_start=last)
            return result if warm else None, Run(None, result.fun, result.nit)

        loop = jax.jit(lambda start, data: jax.lax.scan(step, start, data)[1])
        return partial(loop, plan(c[0], b_ub=b[0]) if warm else None, jax.device_put((c, b)))

    model = _workspace(P, c[0], A, b[0], np.full(len(A), -np.inf))

    def value(costs: np.ndarray, limits: np.ndarray) -> float:
        model.update(f=costs, bupper=limits)
        return model.solve()[1]

    def peer() -> list[float]:
        return list(map(value, c, b))

    return Loop(ours, peer, lambda _: np.array(peer()))


def _workspace(*data: np.ndarray) -> Any:
    model = daqp.Model()
    model.setup(*(np.array(part, order="C") for part in data), np.zeros(len(data[-1]), np.intc))
    return model


LOOPS: dict[str, Callable[[], Loop]] = {
    "quadrotor": quadrotor,
    "quadrotor, horizon 10": partial(quadrotor, 10, seed=1),
    "quadrotor, horizon 40": partial(quadrotor, 40, seed=2),
    "quadrotor, six states without cost": partial(quadrotor, seed=3, least_weight=0.05),
    "walking": walking,
}


def compare(name: str, rounds: int) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    loop = LOOPS[name]()
    cold, warm, peer = race(
        {0: loop.ours(False), 1: loop.ours(True), 2: loop.peer}, rounds
    ).values()
    size, right = warm.result.values.size, []
    for run in jax.device_get((cold.result, warm.result)):
        expected = loop.values(run.data)
        right.append(np.isclose(run.values, expected, *[ACCURACY["float64"]] * 2, True).sum())
    cells = [
        f"{1e6 * t.seconds / size:.1f} ({t.result.iterations.mean():.1f})" for t in (cold, warm)
    ]
    ratio, theirs = f"**{peer.seconds / warm.seconds:.2f}**", f"{1e6 * peer.seconds / size:.1f}"
    row([name, ratio, *cells, theirs, f"{min(right)} of {size}", f"{warm.compiling:.1f}"])
    return min(right) == size


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", nargs="+", choices=LOOPS, default=list(LOOPS))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    ours = "cold, µs (iterations)", "warm, µs (iterations)"
    header("loop", "warm, times DAQP", *ours, "DAQP, µs", "ours right", "compile, s")
    right = [compare(name, options.rounds) for name in options.loops]
    return not all(right)


if __name__ == "__main__":
    raise SystemExit(main())
