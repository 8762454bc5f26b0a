"""What the report runs. Every solver draws the same data for a case."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxipm
from jaxipm._timing import Timing, timed
from jaxipm._workloads import QP, WORKLOADS, Workload

# The largest KKT residual of a right answer.
MOST_ERROR = {"float32": 1e-3, "float64": 1e-6}
# The statuses that claim nothing.
UNDECIDED = 1, 4
# A call is repeated for about this long.
TIMING_SECONDS = 1.0
# Of the training step: the smoothing, and the inputs of the linear model that predicts the costs.
MU, FEATURES = 0.1, 5


class Case(NamedTuple):
    kind: str
    workload: str
    batch: int

    def draw(self) -> Workload:
        return (WORKLOADS | {"qp": QP})[self.workload](batch=self.batch)


class Outcome(NamedTuple):
    seconds: float
    first_call: float
    values: np.ndarray  # On which the solvers must agree: objectives, or a gradient.
    right: int  # Problems with the right status and a small KKT residual.
    residual: float | None = None  # The worst, among those called optimal.
    undecided: Any = False  # For each value, whether its problem ended with no verdict.


def run(case: Case, backend: str, dtype: str) -> Outcome:
    with jax.enable_x64(dtype == "float64"):
        return KINDS[case.kind](case.draw(), backend, dtype)


def _solve(workload: Workload, backend: str, dtype: str, statuses: Any = 0) -> Outcome:
    timing = _timed(partial(_on_device(workload, dtype).solve, backend=backend))
    result = jax.device_get(timing.result)
    errors = np.where(result.success, workload.kkt_errors(result), 0)
    right = (result.status == statuses) & (errors < MOST_ERROR[dtype])
    return _outcome(
        timing, result.fun, int(right.sum()), float(errors.max()), np.isin(result.status, UNDECIDED)
    )


def _statuses(workload: Workload, backend: str, dtype: str) -> Outcome:
    """Infeasible, unbounded and invalid problems among good ones."""
    A, b, c, *_ = workload
    statuses = np.resize([0, 2, 0, 3, 0, 5], len(c))
    infeasible, unbounded = statuses == 2, statuses == 3
    A[infeasible, 0], b[infeasible, 0] = np.abs(A[infeasible, 0]), -1
    # Rows that sum to zero let all of x grow together, from a point that is half ones.
    A[unbounded] -= A[unbounded].mean(axis=-1, keepdims=True)
    b[unbounded], c[unbounded] = A[unbounded, :, ::2].sum(axis=-1), -np.abs(c[unbounded])
    c[statuses == 5, 0] = np.nan
    with np.errstate(invalid="ignore"):
        return _solve(workload, backend, dtype, statuses)


def _training_step(workload: Workload, backend: str, dtype: str) -> Outcome:
    """One step of Adam on the true cost of the decisions that predicted costs lead to."""
    rng, (batch, n) = np.random.default_rng(0), workload.c.shape
    features = jnp.asarray(rng.normal(size=(batch, FEATURES)), dtype)
    weights = jnp.asarray(0.1 * rng.normal(size=(FEATURES, n)), dtype)
    truth, optimiser = _on_device(workload, dtype), optax.adam(1e-2)

    def loss(weights: jax.Array) -> tuple[jax.Array, Any]:
        predicted = 1 + jnp.matmul(features, weights, precision="highest")
        result = truth._replace(c=predicted).solve(mu=MU, backend=backend)
        return (result.x * truth.c).sum() / batch, result.success

    @jax.jit
    def step(weights: jax.Array, state: Any) -> tuple[Any, ...]:
        gradient, success = jax.grad(loss, has_aux=True)(weights)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(weights, updates), state, gradient, success

    timing = _timed(partial(step, weights, optimiser.init(weights)))
    *_, gradient, success = jax.device_get(timing.result)
    return _outcome(timing, gradient, int(success.sum()))


def _torch_step(workload: Workload, backend: str, dtype: str) -> Outcome:
    """A layer's gradient in a slice of a tensor, on the last card or else in pinned memory."""
    import torch

    count = len(workload.c)
    whole = torch.tensor(np.r_[0, workload.c.ravel()].astype(dtype))
    if torch.cuda.is_available():
        on_card = jax.default_backend() == "gpu"
        whole = whole.cuda(torch.cuda.device_count() - 1) if on_card else whole.pin_memory()
    layer = jaxipm.Layer(A_eq=workload.A, b_eq=workload.b, mu=MU, backend=backend)
    decide, costs = jaxipm.torch.wrap(layer), whole[1:].view(count, -1).requires_grad_()

    def step() -> tuple[np.ndarray, int]:
        x = decide(costs)
        (gradient,) = torch.autograd.grad((x * costs.detach()).sum(), costs)
        return gradient.cpu().numpy(), int(x.isfinite().all(dim=1).sum())

    timing = _timed(step)
    return _outcome(timing, *timing.result)


KINDS: dict[str, Callable[[Workload, str, str], Outcome]] = {
    "solve": _solve,
    "statuses": _statuses,
    "training step": _training_step,
    "PyTorch step": _torch_step,
}


def _on_device(workload: Workload, dtype: str) -> Workload:
    workload = workload._replace(A=workload.A.astype(dtype))
    return jax.block_until_ready(workload.converted(partial(jnp.asarray, dtype=dtype)))


def _timed(call: Callable[[], Any]) -> Timing:
    return timed(call, runs=50, seconds=TIMING_SECONDS)


def _outcome(timing: Timing, values: Any, *checks: Any) -> Outcome:
    first_call = timing.seconds + timing.compiling
    return Outcome(timing.seconds, first_call, np.asarray(values, float), *checks)
