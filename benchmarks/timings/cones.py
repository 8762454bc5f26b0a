"""Microseconds for each cone program, and for each sample of a training step, beside the peers.

A peer's time includes its Python call. All answers are checked against Clarabel at a tighter
tolerance than it is timed with, and the gradients against central differences of those solutions.
"""

import argparse
from functools import partial
from typing import Any

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.jax import CvxpyLayer

import jaxipm
from benchmarks.support.cone_workloads import CONE_WORKLOADS, Arguments, conic_forms, on_device
from benchmarks.support.measure import header, race, row
from benchmarks.support.peers import clarabel, ecos, moreau, qoco
from benchmarks.support.peers.conic_form import ConicForm
from benchmarks.timings.speed import right

PEERS = {
    "Clarabel": [clarabel.on_forms],
    "ECOS": [ecos.on_forms],
    "QOCO": [qoco.on_forms],
    "Moreau": [partial(moreau.on_forms, factorisation=name) for name in ("qdldl", "faer-1t")],
}
# Of cvxpylayers.
SOLVERS = {
    "Clarabel": {"solver_args": {"solve_method": "Clarabel"}},
    "ECOS": {"solver_args": {"solve_method": "ECOS"}},
    "Moreau": {"solver": cp.MOREAU},
}
# The problems that the peers are timed on, and those whose gradients are checked.
TIMED, DIFFERENCED = 64, 8


def reference(form: ConicForm) -> Any:
    return clarabel.set_up(form, tol=1e-12, max_step_fraction=0.7).solve()


def solves(name: str) -> bool:
    """Print one row. Returns whether all of our answers were right."""
    given = CONE_WORKLOADS[name]()
    forms = conic_forms(given, len(given["c"]))
    expected = np.array([reference(form).obj_val for form in forms])
    calls = {("jaxipm", 0): partial(jaxipm.linprog, **on_device(given))}
    for peer, settings in PEERS.items():
        calls |= {(peer, i): prepare(forms[:TIMED]) for i, prepare in enumerate(settings)}
    timings = race(calls)
    own = timings.pop(("jaxipm", 0))
    micros, cells, fastest = 1e6 * own.seconds / len(forms), [], np.inf
    for peer in PEERS:
        wrong, each = min(
            (1 - right(timing.result, expected).mean(), 1e6 * timing.seconds / TIMED)
            for (owner, _), timing in timings.items()
            if owner == peer
        )
        cells.append(f"{each:,.0f}" + (f" ({wrong:.0%} wrong)" if wrong else ""))
        fastest = fastest if wrong else min(fastest, each)
    ours = f"**{fastest / micros:.1f}**", f"{micros:,.1f}"
    row([name, *ours, *cells, f"{own.result.nit.mean():.1f}", f"{own.compiling:.1f}"])
    return bool(own.result.success.all() and right(own.result.fun, expected).all())


def in_cvxpy(given: Arguments, options: dict[str, Any]) -> Any:
    """A layer from the data that have batch axes, the costs first, to x."""
    batched = given["A_soc"].ndim > 2
    c, x = cp.Parameter(given["c"].shape[-1]), cp.Variable(given["c"].shape[-1])
    A, b = (cp.Parameter(a.shape[1:]) if batched else a for a in (given["A_soc"], given["b_soc"]))
    blocks = cp.reshape(b - A @ x, (len(given["soc_sizes"]), -1), order="C")
    constraints = [cp.SOC(blocks[:, 0], blocks[:, 1:], axis=1)]
    if "A_eq" in given:
        constraints += [given["A_eq"] @ x == given["b_eq"], x >= 0]
    problem = cp.Problem(cp.Minimize(c @ x), constraints)
    return CvxpyLayer(problem, [c, A, b] if batched else [c], [x], **options)


def differenced(form: ConicForm, cotangent: np.ndarray) -> np.ndarray:
    """The Jacobian of x in c is symmetric, so one direction gives the whole gradient."""
    step = 1e-5 * np.abs(form.q).max()
    up, down = (reference(form._replace(q=form.q + h * cotangent)).x for h in (step, -step))
    return np.subtract(up, down) / (2 * step)


def trains(name: str) -> bool:
    """A step is the solve, and the gradient in the costs of a loss on x."""
    given = CONE_WORKLOADS[name]()
    cotangents = np.random.default_rng(1).normal(size=given["c"].shape)
    names = ("c", "A_soc", "b_soc") if given["A_soc"].ndim > 2 else ("c",)
    data = [jnp.asarray(given[name]) for name in names]

    def step(layer: Any) -> Any:
        return jax.grad(lambda *data: (cotangents[: len(data[0])] * layer(*data)).sum())

    def ours(*data: Any) -> Any:
        return jaxipm.linprog(**given | dict(zip(names, data, strict=True))).x

    calls = {"jaxipm": partial(jax.jit(step(ours)), *data)}
    for solver, options in SOLVERS.items():
        theirs = step(lambda *data, layer=in_cvxpy(given, options): layer(*data)[0])  # noqa: B008
        calls[f"cvxpylayers, {solver}"] = partial(theirs, *(part[:TIMED] for part in data))
    exact = np.stack(list(map(differenced, conic_forms(given, DIFFERENCED), cotangents)))
    timings, errors = race(calls, rounds=3), {}
    micros = {layer: 1e6 * one.seconds / len(one.result) for layer, one in timings.items()}
    for layer, (gradient, _, _) in timings.items():
        errors[layer] = np.linalg.norm(gradient[:DIFFERENCED] - exact) / np.linalg.norm(exact)
        ratio = f"{micros[layer] / micros['jaxipm']:.0f}"
        row([name, layer, f"{micros[layer]:,.0f}", ratio, f"{errors[layer]:.0e}"])
    return bool(errors["jaxipm"] < 1e-2 and np.isfinite(timings["jaxipm"].result).all())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=CONE_WORKLOADS, default=CONE_WORKLOADS)
    names = parser.parse_args().workloads
    header("workload", "times the fastest peer", "jaxipm", *PEERS, "iterations", "compile, s")
    passed = list(map(solves, names))
    print()
    header("training step", "layer", "µs for each", "ratio", "gradient's error")
    return not all([*passed, *map(trains, names)])


if __name__ == "__main__":
    raise SystemExit(main())
