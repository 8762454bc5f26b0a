"""200 two-sided rows in 10 variables, against the same rows doubled."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxipm
from benchmarks.support.measure import header, race, row
from benchmarks.support.two_sided import doubled

BATCH, ROWS, N = 1024, 200, 10


def draw(shared: bool, seed: int = 0) -> dict:
    """Slabs around a point, and free variables."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(ROWS, N) if shared else (BATCH, ROWS, N))
    middle = (A @ rng.normal(size=(BATCH, N, 1)))[..., 0]
    below, above = rng.uniform(0.1, 1, (2, BATCH, ROWS))
    data = {"A_ub": A, "b_lb": middle - below, "b_ub": middle + above}
    return jax.tree.map(jnp.asarray, data | {"c": rng.normal(size=(BATCH, N))})


def main() -> None:
    header("problems", "µs each", "doubled", "times as fast", "iterations", "doubled")
    for label, shared, options in [
        ("LPs", False, {}),
        ("LPs that share A", True, {}),
        ("QPs", False, {"P": 1.0}),
        ("LPs with `mu`", False, {"mu": 0.01}),
    ]:
        forms = {"two-sided": (problem := draw(shared)), "doubled": doubled(problem)}
        solve = partial(jaxipm.linprog, bounds=(None, None), **options)
        ours, theirs = race({name: partial(solve, **data) for name, data in forms.items()}).values()
        values = [timing.result.raise_for_status().fun for timing in (ours, theirs)]
        np.testing.assert_allclose(*values, rtol=1e-6, atol=1e-6)
        times = [f"{1e6 * timing.seconds / BATCH:.1f}" for timing in (ours, theirs)]
        steps = [f"{timing.result.nit.mean():.1f}" for timing in (ours, theirs)]
        row([label, *times, f"{theirs.seconds / ours.seconds:.2f}", *steps])


if __name__ == "__main__":
    main()
