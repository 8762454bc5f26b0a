"""Random cone programs: often degenerate, infeasible or unbounded.

Each family gives `linprog`'s arguments for a batch, with P = R Rᵀ as R. All entries are short
binary fractions, so float32 holds the same problems, and a planted point lies exactly on its cones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

Draw = dict[str, Any]

# For each length of a tail, a vector whose norm is a whole number.
WHOLE_NORMS = {
    0: (),
    1: (1,),
    2: (3, 4),
    3: (1, 2, 2),
    4: (1, 2, 2, 4),
    8: (1, 1, 2, 2, 2, 3, 3, 2),
}


def integers(count: int, seed: Any, n: int = 5, sizes: tuple[int, ...] = (3, 3, 2)) -> Draw:
    """Small integers with many zeros. Some have no interior, or an optimum that is not attained."""
    rng = np.random.default_rng(seed)
    density = rng.uniform(0.3, 1, (count, 1, 1))

    def entries(rows: int, columns: int = n) -> np.ndarray:
        shape = count, rows, columns
        return rng.integers(-3, 4, shape) * (rng.random(shape) < density) * 1.0

    def rows(number: int, share: float, room: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        used = rng.random((count, number)) < share
        return entries(number) * used[..., None], (entries(number, 1)[..., 0] + room) * used

    heads = np.concatenate([np.arange(size) == 0 for size in sizes])
    (A_ub, b_ub), (A_eq, b_eq) = rows(3, 0.6, 1), rows(2, 0.4)
    A_soc, b_soc = rows(sum(sizes), 1, 3 * heads)
    lower = np.where(rng.random((count, n)) < 0.4, rng.integers(-2, 1, (count, n)), -np.inf)
    upper = np.where(rng.random((count, n)) < 0.2, rng.integers(0, 4, (count, n)), np.inf)
    linear = {"c": entries(1)[:, 0], "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
    cones = {"A_soc": A_soc, "b_soc": b_soc, "soc_sizes": sizes}
    return linear | cones | {"bounds": np.stack([lower, upper], axis=-1)}


def planted(
    count: int,
    seed: Any,
    n: int = 16,
    rows: tuple[int, int] = (6, 3),
    sizes: tuple[int, ...] = (3, 5, 4, 2, 9),
    rank: int = 0,
    density: float = 1,
) -> Draw:
    """Gaussian data around a chosen solution, which is often not unique or not strictly
    complementary. A fifth get a Farkas proof, and a fifth an improving ray."""
    rng, (inequalities, equalities) = np.random.default_rng(seed), rows

    def normal(*shape: int) -> np.ndarray:
        return np.round(8 * rng.normal(size=(count, *shape))) / 8

    def matrix(rows: int) -> np.ndarray:
        """Its first row and its first column are full, for the certificates' sake."""
        pattern = rng.random((rows, n)) < density
        pattern[:1], pattern[:, 0] = True, True
        return normal(rows, n) * pattern

    def sometimes(size: int) -> np.ndarray:
        return np.abs(normal(size)) * (rng.random((count, size)) < 0.6)

    G, A, C = matrix(inequalities), matrix(equalities), matrix(sum(sizes))
    R = normal(n, rank) * (np.arange(rank) < rng.integers(0, rank + 1, (count, 1, 1)))
    x, slack, (s, z_soc) = sometimes(n), sometimes(inequalities), _pairs(rng, count, sizes)
    free, kind = rng.random((count, n)) < 0.5, rng.integers(0, 5, count)
    ray, farkas = kind == 3, kind == 4
    # The ray is the sum of the first three axes.
    for M in (G, A, C, R.mT):
        M[ray, :, 0] = -M[ray, :, 1:3].sum(axis=-1)
    C[ray, :, 0] -= _pairs(rng, count, sizes)[0][ray]
    z, reduced = sometimes(inequalities) * (slack == 0), sometimes(n) * (x == 0) * ~free
    c = reduced - np.vecmat(z, G) - np.vecmat(normal(equalities), A) - np.vecmat(z_soc, C)
    c -= np.matvec(R, np.vecmat(x, R))
    c[ray, 0] = -c[ray, 1:3].sum(axis=-1) - 1
    h, d, proof = np.matvec(G, x) + slack, np.matvec(C, x) + s, _pairs(rng, count, sizes)[1]
    G[farkas, 0] = -(G[:, 1] + np.vecmat(proof, C))[farkas]
    h[farkas, 0] = -(h[:, 1] + np.vecdot(proof, d))[farkas] - 0.5
    bounds = np.stack([np.where(free, -np.inf, 0), np.full_like(x, np.inf)], axis=-1)
    linear = {"c": c, "A_ub": G, "b_ub": h, "A_eq": A, "b_eq": np.matvec(A, x), "bounds": bounds}
    return linear | {"A_soc": C, "b_soc": d, "soc_sizes": sizes} | ({"R": R} if rank else {})


def _pairs(rng: Generator, count: int, sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Complementary s and z. Of each of a cone's two pairs of eigenvalues, one or both are zero."""
    s, z = [], []
    for size in sizes:
        tail = np.array(WHOLE_NORMS[size - 1])
        tails = rng.permuted(np.tile(tail, (count, 1)), axis=1)
        tails = tails * rng.choice([-1, 1], tails.shape)
        head = np.full((count, 1), max(np.linalg.norm(tail), 1))
        rays = np.stack([np.hstack([head, tails]), np.hstack([head, -tails])])
        weights = rng.integers(1, 5, (2, count, 1)) / 16 * (rng.random((2, count, 1)) < 0.85)
        in_s = rng.random((2, count, 1)) < [[[0.85]], [[0.4]]]
        in_s[1] = in_s[1] if size > 1 else in_s[0]
        s.append((rays * weights * in_s).sum(axis=0))
        z.append((rays * weights * ~in_s).sum(axis=0))
    return np.hstack(s), np.hstack(z)


def tall(count: int, seed: Any) -> Draw:
    return planted(count, seed, n=6, rows=(4, 0), sizes=(4, 3, 3, 1, 4, 5, 3, 3))


def wide(count: int, seed: Any) -> Draw:
    return planted(count, seed, n=30, rows=(3, 8), sizes=(9,))


def quadratic(count: int, seed: Any) -> Draw:
    return planted(count, seed, rank=18)


def sparse(count: int, seed: Any) -> Draw:
    return planted(count, seed, n=40, rows=(8, 8), sizes=(3, 3, 9, 4, 4, 2, 9, 5), density=0.15)


FAMILIES: dict[str, Callable[[int, Any], Draw]] = {
    family.__name__: family for family in (integers, planted, tall, wide, quadratic, sparse)
}


def in_mixed_units(problems: Draw, seed: Any) -> tuple[Draw, np.ndarray]:
    """Each variable, each row, each cone and the objective get a unit from 2⁻⁸ to 2⁸.

    Also returns the factors of the objectives.
    """
    rng, sizes = np.random.default_rng([*np.ravel(seed), 2]), problems["soc_sizes"]
    count = len(problems["c"])

    def units(size: int) -> np.ndarray:
        return 2.0 ** rng.integers(-8, 9, (count, size))

    x, root = units(problems["c"].shape[-1]), 2.0 ** rng.integers(-4, 5, (count, 1))
    rows = {kind: units(problems[f"b_{kind}"].shape[-1]) for kind in ("ub", "eq")}
    rows["soc"] = np.repeat(units(len(sizes)), sizes, axis=-1)
    factors = {"c": root**2 * x, "bounds": 1 / x[..., None], "R": (root * x)[..., None]}
    for kind, unit in rows.items():
        factors |= {f"b_{kind}": unit, f"A_{kind}": unit[..., None] * x[:, None]}
    changed = {name: part * factors[name] for name, part in problems.items() if name in factors}
    return problems | changed, root[:, 0] ** 2
