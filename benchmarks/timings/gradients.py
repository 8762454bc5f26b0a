"""What a gradient costs beside a solve, and a training step beside the peers."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from cvxpylayers.jax import CvxpyLayer
from jax import Array

from benchmarks.support.barrier_paths import MU, barrier_model, centre_gradients
from benchmarks.support.measure import checked, header, race, row
from benchmarks.support.peers import moreau, qpax
from benchmarks.support.workloads import QUADRATIC_WORKLOADS
from jaxipm._timing import Timing
from jaxipm._workloads import WORKLOADS, Workload


def overhead(name: str) -> None:
    w = WORKLOADS[name]().converted(jnp.asarray)

    def value(b: Array, c: Array) -> Array:
        return w._replace(b=b, c=c).solve().fun.sum()

    def smoothed(b: Array, c: Array) -> Array:
        return (w._replace(b=b, c=c).solve(mu=MU).x ** 2).sum()

    cells = []
    for loss in (value, smoothed):
        functions = {"solve": jax.jit(loss), "both": jax.jit(jax.value_and_grad(loss, 1))}
        solve, both = race({k: partial(f, w.b, w.c) for k, f in functions.items()}, 25).values()
        change = 1e-6 * np.random.default_rng(0).normal(size=w.c.shape)
        up, down = (functions["solve"](w.b, w.c + sign * change) for sign in (1, -1))
        np.testing.assert_allclose((both.result[1] * change).sum(), (up - down) / 2, rtol=2e-2)
        cells.append(f"{both.seconds / solve.seconds:.2f}")
    row([name, *cells])


def layers(w: Workload) -> dict[str, Callable[[Array], Array]]:
    """Each maps a batch of costs to flows, with its own smoothing of the gradient."""
    A, b = w.A.toarray()[:-1], w.b[:-1]  # qpax wants the redundant row removed.
    by_cvxpy = CvxpyLayer(*barrier_model(w), solver_args={"solve_method": "Clarabel"})
    return {
        "jaxipm": lambda c: w._replace(c=c).solve(mu=MU).x,
        "Moreau": moreau.layer(w, MU),
        "qpax": jax.vmap(lambda c: qpax.solution(A, b, c, target_kappa=MU)),
        "cvxpylayers": lambda c: by_cvxpy(c)[0],
    }


def training_step() -> None:
    w = WORKLOADS["grid5"](batch=256)
    costs = WORKLOADS["grid5"](batch=256, seed=1).c
    calls = {}
    for name, layer in layers(w).items():
        step = jax.grad(lambda c, layer=layer: (costs * layer(c)).sum())
        calls[name] = partial(step if name == "cvxpylayers" else jax.jit(step), jnp.asarray(w.c))
    report("grid5", race(calls, rounds=3), centre_gradients(w, w.c, costs))


def optimum_gradients(w: Workload, cotangents: np.ndarray) -> np.ndarray:
    """On the face of each QP's active constraints, x is affine in c."""
    result = checked(w, w.solve(tol=1e-11))
    n = w.c.shape[-1]
    active = np.asarray(result.slack < -result.ineqlin.marginals if w.tall else result.x < result.s)
    gradients = []
    for k, (A, cotangent) in enumerate(zip(w.A, cotangents, strict=True)):
        rows = A[active[k]] if w.tall else np.vstack([A, np.eye(n)[active[k]]])
        null, P = scipy.linalg.null_space(rows), w.P[k] if np.ndim(w.P) else w.P * np.eye(n)
        gradients.append(-null @ np.linalg.solve(null.T @ P @ null, cotangent @ null))
    return np.array(gradients)


def quadratic_training_step(name: str) -> None:
    """qpax always smooths its gradient a little. It runs with its defaults."""
    w = QUADRATIC_WORKLOADS[name]()
    cotangents = np.random.default_rng(1).normal(size=w.c.shape)
    dense = w.P if np.ndim(w.P) else w.P * np.eye(w.c.shape[-1])

    def one_by_qpax(c: Array, A: Array, b: Array, P: Array) -> Array:
        return qpax.solution(A, b, c, w.tall, P)

    def by_jaxipm(c: Array, A: Array, b: Array, P: Array) -> Array:
        return Workload(A, b, c, w.tall, P).solve().x

    by_qpax = jax.vmap(one_by_qpax, (0, 0, 0, 0 if np.ndim(w.P) else None))
    calls = {}
    for solver, layer, P in (("jaxipm", by_jaxipm, w.P), ("qpax", by_qpax, dense)):
        step = jax.jit(jax.grad(lambda *data, layer=layer: (cotangents * layer(*data)).sum()))
        calls[solver] = partial(step, *map(jnp.asarray, (w.c, w.A, w.b, P)))
    report(name, race(calls, rounds=3), optimum_gradients(w, cotangents))


def report(workload: str, timings: dict[str, Timing], exact: np.ndarray) -> None:
    for name, (gradient, seconds, compiling) in timings.items():
        error = np.linalg.norm(gradient - exact) / np.linalg.norm(exact)
        ratio, micros = seconds / timings["jaxipm"].seconds, 1e6 * seconds / len(exact)
        row([workload, name, f"{micros:,.1f}", f"{ratio:.1f}", f"{error:.0e}", f"{compiling:.1f}"])


def main() -> None:
    header("value and gradient, over a solve", "of fun", "of a loss on the smoothed x")
    for name in ("tiny", "small", "grid5"):
        overhead(name)
    print()
    header("training step", "layer", "µs for each", "ratio", "gradient's error", "compile, s")
    training_step()
    for name in QUADRATIC_WORKLOADS:
        quadratic_training_step(name)


if __name__ == "__main__":
    main()
