"""Verdicts and values on random QPs: often singular, degenerate, infeasible or unbounded.

HiGHS gives each status, by two LPs that need no more than P's null space. Clarabel gives the
optimal value, and PIQP where Clarabel is unsure.
"""

import math
import sys
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

import jaxipm
from benchmarks.support import random_lps
from benchmarks.support.measure import header, row
from benchmarks.support.oracle import highs
from benchmarks.support.peers import clarabel, piqp
from benchmarks.support.trials import COLUMNS, any_wrong, outcomes, parser_for, summary

COUNT = 20_000
# `linprog`'s arguments but for P, and R with P = R Rᵀ.
Draw = tuple[dict[str, np.ndarray], np.ndarray]


def integers(count: int, seed: Any) -> Draw:
    """The small integer LPs, with an integer R of any rank."""
    problems, rng = random_lps.draw(count, seed), np.random.default_rng([*np.ravel(seed), 1])
    n = problems["c"].shape[-1]
    R = rng.integers(-2, 3, (count, n, n)) * (rng.random((count, n, n)) < rng.random((count, 1, 1)))
    return problems, R * (np.arange(n) < n * rng.random((count, 1, 1)) ** 2 - 0.2) * 1.0


def diagonal(count: int, seed: Any) -> Draw:
    problems, R = integers(count, seed)
    return problems, R.sum(axis=-1, keepdims=True) % 3 * np.eye(R.shape[-1])


def planted(
    count: int, seed: Any, n: int = 24, inequalities: int = 16, equalities: int = 6
) -> Draw:
    """Gaussian data around a chosen solution, with many weakly active constraints.

    A fifth get a Farkas proof, and a fifth an improving ray. The entries are multiples of 2⁻⁴,
    so that float32 holds the same problems.
    """
    rng = np.random.default_rng(seed)

    def normal(*shape: int) -> np.ndarray:
        return np.round(16 * rng.normal(size=(count, *shape))) / 16

    def sometimes(size: int) -> np.ndarray:
        return np.abs(normal(size)) * (rng.random((count, size)) < 0.6)

    R = normal(n, n) * (np.arange(n) < rng.integers(0, n + 4, (count, 1, 1)))
    G, A, x, slack = (
        normal(inequalities, n),
        normal(equalities, n),
        sometimes(n),
        sometimes(inequalities),
    )
    free, kind = rng.random((count, n)) < 0.25, rng.integers(0, 5, count)
    ray, farkas = kind == 3, kind == 4
    # The ray is the sum of the first three axes.
    for M in (G, A, R.mT):
        M[ray, :, 0] = -M[ray, :, 1:3].sum(axis=-1)
    z, s = sometimes(inequalities) * (slack == 0), sometimes(n) * (x == 0) * ~free
    c = s - np.vecmat(z, G) - np.vecmat(normal(equalities), A) - np.matvec(R, np.vecmat(x, R))
    c[ray, 0] = -c[ray, 1:3].sum(axis=-1) - 1
    h = np.matvec(G, x) + slack
    G[farkas, 0], h[farkas, 0] = -G[farkas, 1:4].sum(axis=1), -h[farkas, 1:4].sum(axis=1) - 0.5
    bounds = np.stack([np.where(free, -np.inf, 0), np.full_like(x, np.inf)], axis=-1)
    return {"c": c, "A_ub": G, "b_ub": h, "A_eq": A, "b_eq": np.matvec(A, x), "bounds": bounds}, R


def tall(count: int, seed: Any) -> Draw:
    return planted(count, seed, n=8, inequalities=30, equalities=0)


def mixed_units(count: int, seed: Any) -> Draw:
    """Each variable, each row and the objective have a unit of their own, from 2⁻⁸ to 2⁸."""
    (problems, R), rng = planted(count, seed), np.random.default_rng([*np.ravel(seed), 2])
    x, ub, eq = (2.0 ** rng.integers(-8, 9, problems[v].shape) for v in ("c", "b_ub", "b_eq"))
    root = 2.0 ** rng.integers(-4, 5, (count, 1))
    factors = {"c": root**2 * x, "b_ub": ub, "b_eq": eq, "bounds": 1 / x[..., None]}
    factors |= {"A_ub": ub[..., None] * x[:, None], "A_eq": eq[..., None] * x[:, None]}
    return {name: part * factors[name] for name, part in problems.items()}, R * (root * x)[
        ..., None
    ]


FAMILIES: dict[str, Callable[[int, Any], Draw]] = {
    family.__name__: family for family in (integers, diagonal, planted, tall, mixed_units)
}


def answer(problem: dict[str, np.ndarray], R: np.ndarray) -> tuple[int, float]:
    """The status in SciPy's numbers, and the optimal value or NaN."""
    c, G, h, A, _, bounds = problem.values()
    if highs(**problem | {"c": 0 * c})[0] == 2:
        return 2, np.nan
    steady, box = np.vstack([A, R.T]), np.where(np.isfinite(bounds), 0, [-1, 1])
    ray = highs(c=c, A_ub=G, b_ub=0 * h, A_eq=steady, b_eq=np.zeros(len(steady)), bounds=box)
    if ray[1] < -1e-9 * np.abs(c).max():
        return 3, np.nan
    return 0, _value(R @ R.T, problem)


def _value(P: np.ndarray, problem: dict[str, np.ndarray]) -> float:
    status, value = clarabel.verdict(P, tol=1e-10, **problem)
    if status != 0:
        c, G, h, A, b, bounds = problem.values()
        lower, upper = bounds.T.copy()
        data = {"P": P, "A": A, "b": b, "G": G, "h_u": h, "x_l": lower, "x_u": upper}
        (value,) = piqp.in_turn(data, [{"c": c}], sparse=False)()
        if np.isnan(value):
            raise RuntimeError(f"Clarabel ends with status {status}, and PIQP with no optimum")
    return value


def draw(family: str, count: int, seed: Any) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """`linprog`'s arguments, and each problem's right status and value."""
    problems, R = FAMILIES[family](count, seed)
    each = ({name: part[i] for name, part in problems.items()} for i in range(count))
    status, value = np.array(list(map(answer, each, R))).T
    P = R @ R.mT
    if family == "diagonal":
        P = jaxipm.SparseMatrix.from_diagonal(np.linalg.diagonal(P))
    return problems | {"P": P}, status, value


def main(arguments: Sequence[str] = ()) -> bool:
    options = parser_for(__doc__, FAMILIES, COUNT, "QPs in all").parse_args(arguments)
    size, failed = math.ceil(options.count / len(options.families)), False
    drawn = {family: draw(family, size, options.seed) for family in options.families}
    counts = np.bincount(np.concatenate([status for _, status, _ in drawn.values()]).astype(int))
    print(
        f"{counts[0]:,} have an optimum, {counts[2]:,} are infeasible, {counts[3]:,} unbounded.\n"
    )
    for setup in product(options.backends, options.dtypes):
        header(", ".join(setup), *COLUMNS)
        for family, (problems, status, value) in drawn.items():
            scored = outcomes(problems, *setup, status, value)
            row([family, *summary(scored)])
            failed |= any_wrong(scored)
        print()
    return failed


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
