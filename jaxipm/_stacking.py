"""Pad problems of different sizes into one batch, and take the padding off the results."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxipm._api.arrays import AnyArray, is_traced
from jaxipm._api.inputs import Rows, batch_of, read_problem
from jaxipm._api.matrices import to_array
from jaxipm._api.results import Constraint, LinprogCertificate, LinprogResult, Ranging
from jaxipm._api.solvers import linprog
from jaxipm._linalg.diagonal import Diagonal
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import ranks
from jaxipm._linalg.symbolic import inverse

# What fills the padding: variables fixed at zero, and rows that say 0 ≤ ∞ or 0 = 0.
FILLERS = dict.fromkeys(("c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds", "b_lb", "P"), 0.0)
FILLERS |= {"b_ub": np.inf, "b_lb": -np.inf}
CONES = "A_soc", "b_soc", "soc_sizes"


@dataclass(frozen=True, eq=False)
class Stack:
    """`arguments` holds `linprog`'s data, with one leading axis for the problems.

    The `soc_sizes` of any cones are the same for all.
    """

    arguments: dict[str, AnyArray]
    _sizes: list[tuple[int, int, int]]  # Variables, inequalities and equalities.
    _cone_rows: list[np.ndarray]  # Where each problem's rows of A_soc lie.

    def solve(self, **options: Any) -> list[LinprogResult]:
        """One result for each problem, from one call of `linprog` with these keywords.

        `warm_start` takes the list that an earlier call returned.
        """
        if twice := options.keys() & self.arguments.keys():
            raise TypeError(f"{min(twice)} is given both to the problems and to solve")
        if isinstance(earlier := options.get("warm_start"), list | tuple):
            options["warm_start"] = self._restacked(earlier)
        return self.unstack(linprog(**self.arguments, **options))

    def unstack(self, result: LinprogResult) -> list[LinprogResult]:
        """Split the batch's result, and cut each part back to its problem's size."""
        if result.status.shape != (len(self._sizes),):
            raise ValueError(
                f"result must be a batch of {len(self._sizes)}; its shape is {result.status.shape}"
            )
        # Slicing on the host is quicker than dispatching each slice.
        result = result if is_traced(result) else jax.device_get(result)
        return [
            _cut(jax.tree.map(lambda leaf, i=i: leaf[i], result), *size, self._cone_rows[i])
            for i, size in enumerate(self._sizes)
        ]

    def _restacked(self, results: Sequence[LinprogResult]) -> LinprogResult:
        sizes = [(len(one.x), len(one.slack), len(one.con)) for one in results]
        of_cones = [len(one.soc.residual) if one.soc else 0 for one in results]
        if sizes != self._sizes or of_cones != list(map(len, self._cone_rows)):
            raise ValueError("warm_start must hold one result for each problem, of the same size")
        left_out: dict[str, Any] = dict.fromkeys(("history", "ranging", "certificate", "soc"))
        plain = [dataclasses.replace(one, **left_out) for one in results]
        start = jax.tree.map(lambda *leaves: _padded(list(leaves), 0), *plain)
        if "b_soc" not in self.arguments:
            return start
        marginals = [one.soc.marginals if one.soc else one.x[:0] for one in results]
        marginals = _placed(marginals, self._cone_rows, np.zeros(self.arguments["b_soc"].shape[-1]))
        return dataclasses.replace(start, soc=Constraint(marginals, marginals))


def stack(problems: Iterable[Mapping[str, Any]]) -> Stack:
    """Pad LPs, QPs and cone programs to one size, so that one compiled call solves them all.

    Args:
        problems: For each one, a dict of `linprog`'s `c`, `A_ub`, `b_ub`, `b_lb`, `A_eq`,
            `b_eq`, `A_soc`, `b_soc`, `soc_sizes`, `bounds` and `P`, without batch axes. Sparse
            matrices become dense.

    >>> batch = jaxipm.stack([{"c": [1.0], "bounds": (2, 3)},
    ...                       {"c": [1.0, 2.0], "A_eq": [[1, 1]], "b_eq": [1]}])
    >>> [result.x.round(3).tolist() for result in batch.solve()]
    [[2.0], [1.0, 0.0]]
    """
    read = []
    for index, problem in enumerate(problems):
        try:
            read.append(_read(problem))
        except (TypeError, ValueError) as error:
            raise type(error)(f"problem {index}: {error}") from None
    if not read:
        raise ValueError("problems is empty")
    names = [name for name in FILLERS if any(name in one for one in read)]
    for one in read:  # Where only some problems have these, those of the others are all padding.
        one.setdefault("P", np.zeros((0, 0), one["c"].dtype))
        one.setdefault("b_lb", np.zeros(0, one["c"].dtype))
    cones, cone_rows = _padded_cones(read)
    return Stack(
        {name: _padded([one[name] for one in read], FILLERS[name]) for name in names} | cones,
        [(len(one["c"]), len(one["b_ub"]), len(one["b_eq"])) for one in read],
        cone_rows,
    )


def _padded_cones(read: list[dict[str, Any]]) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Their arguments, and each problem's rows. Its largest cone goes first, and so on.

    Rows of zeros fill a cone's tail, and a cone that a problem lacks has no limit.
    """
    own = [np.array(one.get("soc_sizes", ()), int) for one in read]
    sizes = _padded([-np.sort(-one) for one in own], 0).max(axis=0)
    heads, n = np.cumsum(sizes) - sizes, max(len(one["c"]) for one in read)
    rows = [np.repeat(heads[inverse(np.argsort(-one))], one) + ranks(one) for one in own]
    if not len(sizes):
        return {}, rows
    no_limit = np.where(ranks(sizes) == 0, np.inf, 0)
    A = _padded([one.get("A_soc", np.zeros((0, n), one["c"].dtype)) for one in read], 0)
    b = [one.get("b_soc", one["c"][:0]) for one in read]
    arrays = _placed(list(A), rows, np.zeros((sizes.sum(), n))), _placed(b, rows, no_limit)
    return dict(zip(CONES, (*arrays, tuple(sizes.tolist())), strict=True)), rows


def _placed(arrays: list[AnyArray], rows: list[np.ndarray], blank: np.ndarray) -> AnyArray:
    """For each array, a copy of `blank` with the array's first rows in these places."""
    xp: Any = jnp if is_traced(arrays) else np
    placed = []
    for array, places in zip(arrays, rows, strict=True):
        sources = np.arange(len(blank))
        sources[places] = len(blank) + np.arange(len(places))
        placed.append(xp.concatenate([blank.astype(array.dtype), array])[sources])
    return xp.stack(placed)


def _read(given: Mapping[str, Any]) -> dict[str, Any]:
    keys = *FILLERS, *CONES
    if not isinstance(given, Mapping) or "c" not in given or given.keys() - keys:
        raise TypeError(f"it must be a dict with c, and no keys but {', '.join(keys)}")
    inequalities = Rows(given.get("A_ub"), given.get("b_ub"), "A_ub", "b_ub", given.get("b_lb"))
    equalities = Rows(given.get("A_eq"), given.get("b_eq"), "A_eq", "b_eq")
    A_soc, b_soc, soc_sizes = map(given.get, CONES)
    cones = Rows(A_soc, b_soc, "A_soc", "b_soc", sizes=soc_sizes)
    bounds, P = given.get("bounds"), given.get("P")
    problem = read_problem(given["c"], inequalities, equalities, cones, bounds, None, None, P, None)
    xp, infinite = (
        jnp if is_traced(problem) else np,
        np.full(problem.c.shape, np.inf, problem.c.dtype),
    )
    lower = -infinite if problem.lower is None else problem.lower
    upper = infinite if problem.upper is None else problem.upper
    bounds = xp.stack(xp.broadcast_arrays(lower, upper, infinite)[:2], axis=-1)
    arrays = problem.c, to_array(problem.A_ub), problem.b_ub, to_array(problem.A_eq), problem.b_eq
    if batch_of(problem):
        raise ValueError("it has batch axes already")
    read = dict(zip(FILLERS, (*arrays, bounds), strict=False))
    if problem.b_lb is not None:
        read["b_lb"] = problem.b_lb
    if problem.A_soc is not None and problem.soc_sizes is not None:
        of_cones = to_array(problem.A_soc), problem.b_soc, problem.soc_sizes.sizes
        read |= zip(CONES, of_cones, strict=True)
    if isinstance(P := problem.P, Diagonal):
        return read | {"P": xp.diag(xp.broadcast_to(P.values, problem.c.shape))}
    return read if P is None else read | {"P": to_array(cast(Matrix, P))}


def _padded(arrays: list[AnyArray], filler: float) -> AnyArray:
    xp: Any = jnp if is_traced(arrays) else np
    shape = np.max([array.shape for array in arrays], axis=0)
    if not len(shape):
        return xp.stack(arrays)
    widths = ([(0, int(gap)) for gap in shape - array.shape] for array in arrays)
    return xp.stack(
        [xp.pad(*pair, constant_values=filler) for pair in zip(arrays, widths, strict=True)]
    )


def _cut(
    result: LinprogResult, n: int, inequalities: int, equalities: int, cone_rows: np.ndarray
) -> LinprogResult:
    lengths = {"ineqlin": inequalities, "eqlin": equalities, "lower": n, "upper": n, "x": n}

    def cut(whole: Any) -> dict[str, Any]:
        soc = jax.tree.map(lambda leaf: leaf[cone_rows], whole.soc) if len(cone_rows) else None
        return {"soc": soc} | {
            name: jax.tree.map(lambda leaf, length=length: leaf[:length], getattr(whole, name))
            for name, length in lengths.items()
        }

    history = result.history and result.history._replace(x=result.history.x[:, :n])
    certificate = LinprogCertificate(**cut(result.certificate))
    if ranging := result.ranging:
        ranging = Ranging(ranging.c[:n], ranging.b_ub[:inequalities], ranging.b_eq[:equalities])
    return dataclasses.replace(
        result, **cut(result), certificate=certificate, history=history, ranging=ranging
    )
