"""One training step of a shortest-path model: in JAX, in PyTorch, and with cvxpylayers."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer

import jaxipm.torch
from benchmarks.support.barrier_paths import MU, barrier_model, centre_gradients
from benchmarks.support.measure import header, race, row
from jaxipm._workloads import WORKLOADS

FEATURES = 5
# cvxpylayers takes milliseconds for each problem, so it runs on the middle one only.
BATCHES = 32, 256, 1024
PEERS = {
    "cvxpylayers, default (SCS)": {},
    "cvxpylayers, Clarabel": {"solver_args": {"solve_method": "Clarabel"}},
    "cvxpylayers, Moreau": {"solver": "MOREAU"},
}


class Nothing(torch.autograd.Function):
    """A layer that solves nothing and never leaves PyTorch, so a step takes the least it can."""

    @staticmethod
    def forward(_: object, costs: torch.Tensor) -> torch.Tensor:
        return costs.clone()

    @staticmethod
    def backward(_: object, cotangent: torch.Tensor) -> torch.Tensor:
        return cotangent.clone()


def compare(batch: int, peers: dict[str, dict]) -> None:
    """A step predicts costs, chooses smoothed paths, and finds the gradient of their true cost."""
    w, rng = WORKLOADS["grid5"](batch=batch), np.random.default_rng(1)
    features, weights = rng.uniform(size=(batch, FEATURES)), rng.uniform(size=(FEATURES, 40))
    route = jaxipm.Layer(A_eq=w.A, b_eq=w.b, mu=MU)

    @jax.jit
    @jax.grad
    def in_jax(weights: jax.Array, features: jax.Array, costs: jax.Array) -> jax.Array:
        return (costs * route(features @ weights)).sum()

    def in_torch(layer: Callable[[torch.Tensor], torch.Tensor]) -> Callable[[], torch.Tensor]:
        learnt, inputs, costs = map(torch.tensor, (weights, features, w.c))
        learnt.requires_grad_()
        return lambda: torch.autograd.grad((costs * layer(inputs @ learnt)).sum(), learnt)[0]

    calls = {
        "jaxipm in JAX": partial(in_jax, *map(jnp.asarray, (weights, features, w.c))),
        "jaxipm in PyTorch": in_torch(jaxipm.torch.wrap(route)),
    }
    timings = race(calls, rounds=50)
    idle = race(calls | {"jaxipm in PyTorch": in_torch(Nothing.apply)}, rounds=50)
    for name, options in peers.items():
        peer = CvxpyLayer(*barrier_model(w), **options)
        timings |= race({name: in_torch(lambda c, peer=peer: peer(c)[0])}, rounds=1)

    exact = features.T @ centre_gradients(w, features @ weights, w.c)
    for name, (gradient, seconds, _) in timings.items():
        error = np.linalg.norm(np.asarray(gradient) - exact) / np.linalg.norm(exact)
        ratios = (f"{seconds / timings[ours].seconds:.2f}" for ours in calls)
        row([name, f"{batch:,}", f"{1e3 * seconds:,.2f}", *ratios, f"{error:.0e}"])
    whole, least = (timing.seconds for timing in idle.values())
    row(["PyTorch, with no solver", f"{batch:,}", f"{1e3 * least:.2f}", f"{least / whole:.2f}"])


def main() -> None:
    torch.set_num_threads(1)
    header("training step on grid5", "batch", "ms", "over JAX", "over PyTorch", "gradient's error")
    for batch in BATCHES:
        compare(batch, PEERS if batch == BATCHES[1] else {})


if __name__ == "__main__":
    main()
