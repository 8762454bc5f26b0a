"""Verdicts, solutions and gradients of planted problems, judged in their original units."""

import functools
import math
import sys
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxipm
from benchmarks.support.measure import header, row
from benchmarks.support.planted import FAMILIES, Family, Planted, blocks, draw, patterns
from benchmarks.support.trials import cast, configured, parser_for

COUNT = 200_000
LARGEST_BATCH = 4000
# Of x and the value, and of a gradient, each relative to its largest entry or 1.
ACCURACY = {"float64": (1e-4, 1e-3), "float32": (1e-2, 1e-1)}
MOST_UNDECIDED = 1e-3


class Scores(NamedTuple):
    """One entry for each problem. An error is zero unless the status is 0."""

    wrong_status: np.ndarray
    undecided: np.ndarray  # Or solved, with a NaN gradient.
    x: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    nit: np.ndarray

    def wrong(self, dtype: str) -> np.ndarray:
        of_x, of_gradient = ACCURACY[dtype]
        right = (np.maximum(self.x, self.value) <= of_x) & (self.gradient <= of_gradient)
        return self.wrong_status | ~right


def disguised(problem: Planted) -> dict[str, np.ndarray]:
    """The data that the solver gets. `d` holds all right-hand sides, as in `Planted`."""
    copies, unit, (_, eq, *_) = problem.copies, problem.unit, blocks(problem.family)
    d = (copies * np.where(copies != 0, problem.d, 0)).sum(axis=1)
    return {
        "c": problem.objective * problem.c * unit,
        "P": problem.objective * problem.P * np.outer(unit, unit),
        "A": (copies @ problem.C)[: eq.stop] * unit,
        "d": d * _per_side(problem),
    }


def _per_side(problem: Planted) -> np.ndarray:
    return np.r_[np.ones(blocks(problem.family)[1].stop), 1 / problem.unit, 1 / problem.unit]


def arguments(family: Family, c: Any, P: Any, A: Any, d: Any) -> dict[str, Any]:
    """Of `linprog`."""
    (ub, eq, lower, upper), (rows, factor) = blocks(family), patterns(family)

    def matrix(values: Any, pattern: np.ndarray) -> Any:
        if not family.sparse:
            return values
        return jaxipm.SparseMatrix(values[..., pattern], *np.nonzero(pattern), pattern.shape)

    given = {"c": c, "bounds": jnp.stack([-d[..., lower], d[..., upper]], axis=-1)}
    kinds = {"ub": ub, "eq": eq}
    if family.cones:
        kinds["soc"], given["soc_sizes"] = slice(ub.stop, eq.start), family.cones
    for kind, block in kinds.items():
        given |= {f"A_{kind}": matrix(A[..., block, :], rows[block]), f"b_{kind}": d[..., block]}
    if family.curvature == "diagonal":
        given["P"] = jaxipm.SparseMatrix.from_diagonal(jnp.linalg.diagonal(P))
    elif family.curvature:
        given["P"] = matrix(P, factor @ factor.T)
    return given


@functools.partial(jax.jit, static_argnames=("family", "backend"))
def _differentiate(family: Family, backend: str, data: dict[str, Any], w: Any) -> Any:
    def loss(c: Any, d: Any) -> Any:
        result = jaxipm.linprog(**arguments(family, c, data["P"], data["A"], d), backend=backend)
        return (result.x * w).sum(), result

    return jax.grad(loss, (0, 1), has_aux=True)(data["c"], data["d"])


def score(problems: list[Planted], backend: str, dtype: str) -> Scores:
    """The gradients are those of wᵀx, for a fixed w, in the costs and in all right-hand sides."""
    family = problems[0].family
    w = np.random.default_rng(0).normal(size=family.variables)
    data = jax.tree.map(lambda *parts: np.stack(parts), *map(disguised, problems))
    weights = np.stack([w * problem.unit for problem in problems])
    with configured(backend, dtype):
        found = _differentiate(family, backend, cast(data, dtype), weights.astype(dtype))
        (in_c, in_d), result = jax.device_get(found)

    def error(found: np.ndarray, right: np.ndarray) -> float:
        return np.abs(found - right).max() / max(np.abs(right).max(), 1)

    rows = []
    for i, problem in enumerate(problems):
        status, errors = result.status[i], np.zeros(3)
        undecided = status in (1, 4) or np.isnan(np.r_[in_c[i], in_d[i]]).any()
        if status == 0 and problem.feasible:
            x, unit, objective = problem.x, problem.unit, problem.objective
            errors[0] = error(result.x[i] * unit, x)
            # The value's terms may cancel, and rounding the data moves each.
            terms = np.abs(problem.c) @ np.abs(x) + np.abs(x) @ np.abs(problem.P) @ np.abs(x)
            value = problem.c @ x + x @ problem.P @ x / 2
            errors[1] = abs(result.fun[i] / objective - value) / max(terms, 1)
            if not undecided:
                found = in_c[i] * unit * objective, in_d[i] * _per_side(problem) @ problem.copies
                errors[2] = max(map(error, found, problem.gradients(w)))
        wrong = status not in (1, 4, 0 if problem.feasible else 2)
        rows.append((wrong, undecided, *errors, result.nit[i]))
    return Scores(*map(np.array, zip(*rows, strict=True)))


def main(arguments: Sequence[str] = ()) -> bool:
    """Print the tables. Returns whether any answer was wrong, or too many were undecided."""
    counted = "problems for each back end and dtype"
    options = parser_for(__doc__, FAMILIES, COUNT, counted).parse_args(arguments)
    each = math.ceil(options.count / len(options.families))
    batches = math.ceil(each / LARGEST_BATCH)
    failed = False
    for backend, dtype in product(options.backends, options.dtypes):
        errors = "worst error of x", "of the value", "of a gradient"
        columns = "problems", "wrong", "undecided or NaN", *errors, "mean iterations"
        header(f"{backend}, {dtype}", *columns)
        table = {}
        for family in options.families:
            parts = []
            for index in range(batches):
                call = family, math.ceil(each / batches), dtype, (options.seed, index)
                parts.append(score(draw(*call), backend, dtype))
                if len(wrong := np.flatnonzero(parts[-1].wrong(dtype))):
                    print(f"wrong in draw{call}, first at {wrong[:10]}", file=sys.stderr)
            table[family] = Scores(*map(np.concatenate, zip(*parts, strict=True)))
        table["all"] = total = Scores(*map(np.concatenate, zip(*table.values(), strict=True)))
        for name, scores in table.items():
            counts = len(scores.nit), scores.wrong(dtype).sum(), scores.undecided.sum()
            worst = (f"{errors.max():.0e}" for errors in (scores.x, scores.value, scores.gradient))
            row([name, *(f"{count:,}" for count in counts), *worst, f"{scores.nit.mean():.1f}"])
        print()
        failed |= total.wrong(dtype).any() or total.undecided.mean() > MOST_UNDECIDED
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
