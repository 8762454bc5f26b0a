"""Read constraint matrices, and decide between the dense and the sparse path."""

import functools
import math
from typing import Any

import jax
import numpy as np
import scipy.sparse
from jax.typing import ArrayLike

from jaxipm._api.arrays import AnyArray, as_array, is_traced, vector, widened
from jaxipm._api.jax_sparse import fixed_pattern
from jaxipm._api.repeats import distinct, summed
from jaxipm._kkt.sparse_systems import dense_work, sparse_work
from jaxipm._linalg.dense import Dense
from jaxipm._linalg.matrix import Matrix
from jaxipm._linalg.pattern import Integers, Pattern, owners
from jaxipm._linalg.sparse import Sparse

# The predicted costs decide, but only between these shares of non-zero entries are they close.
DENSITIES = 0.02, 0.6
# A batch runs about this many problems side by side.
LANES = 4
# A `SparseMatrix` must first be spread into an array, so the dense path has to gain this factor.
SPREADING = 1.25
# Each pattern is compiled apart. A batch repays that from this many entries, zeros included,
# and a single problem from the second number.
LEAST_SIZE_IN_BATCH = 400
LEAST_SIZE_ALONE = 40_000


@jax.tree_util.register_pytree_node_class
class SparseMatrix:
    """A matrix with a fixed pattern, whose values may be traced, batched and differentiated.

    Args:
        values: Shape (..., entries). Values at the same position add up.
        rows, columns: Concrete integer positions, each of shape (entries,).
        shape: (rows, columns) of one matrix.

    >>> A = jaxipm.SparseMatrix([[1.0, 1.0], [1.0, 4.0]], [0, 0], [0, 1], shape=(1, 2))
    >>> jaxipm.solve(A, [4.0], [1.0, 2.0]).fun.round(3).tolist()
    [4.0, 2.0]
    """

    def __init__(
        self, values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]
    ) -> None:
        if is_traced((rows, columns)):
            raise TypeError("rows and columns must be concrete; only values may be traced")
        rows, columns = np.asarray(rows), np.asarray(columns)
        if len(shape) != 2 or rows.ndim != 1 or rows.shape != columns.shape:
            raise ValueError("rows and columns must be 1-D and equally long, and shape a pair")
        for name, positions, size in (("rows", rows, shape[0]), ("columns", columns, shape[1])):
            whole = positions.dtype.kind in "iu"
            if len(positions) and not (whole and 0 <= positions.min() <= positions.max() < size):
                raise ValueError(f"{name} must hold integers from 0 to {size - 1}")
        self.values = vector("values", values, len(rows), f"there are {len(rows)} positions")
        self._pattern = Pattern(rows, columns, shape)

    @classmethod
    def from_diagonal(cls, d: ArrayLike) -> "SparseMatrix":
        """The square matrix with `d`, of shape (..., n), on its diagonal.

        >>> jaxipm.SparseMatrix.from_diagonal([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]).shape
        (2, 3, 3)
        """
        values = vector("d", d)
        n = values.shape[-1]
        return cls(values, np.arange(n), np.arange(n), (n, n))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1] + self._pattern.shape

    def tree_flatten(self) -> tuple[tuple[Any], Pattern]:
        return (self.values,), self._pattern

    @classmethod
    def tree_unflatten(cls, pattern: Pattern, leaves: tuple[Any]) -> "SparseMatrix":
        matrix = object.__new__(cls)
        matrix.values, matrix._pattern = leaves[0], pattern
        return matrix

    def __repr__(self) -> str:
        return f"SparseMatrix(values={self.values!r}, {self._pattern})"


def read_matrix(name: str, A: Any, n: int) -> AnyArray:
    """Something with a `shape` (..., m, n): a SparseMatrix, a SciPy matrix or an array."""
    if A is None:
        return np.zeros((0, n))
    if entries := fixed_pattern(A):
        A = SparseMatrix(*entries)
    if scipy.sparse.issparse(A):
        as_array(name, np.zeros(0, A.dtype))
        A = widened(A).tocsr() if A.ndim == 2 else as_array(name, A)
    elif isinstance(A, SparseMatrix):
        values, pattern = summed(as_array(name, A.values), A._pattern)
        A = SparseMatrix.tree_unflatten(pattern, (values,))
    else:
        A = as_array(name, A)
        A = A.reshape(0, n) if A.shape in ((0,), (0, 0), (1, 0)) else A
    if len(A.shape) < 2 or A.shape[-1] != n:
        raise ValueError(
            f"{name} must have shape (..., m, {n}), since c has {n} entries; its shape is {A.shape}"
        )
    return A


def takes_sparse_path(matrices: dict[str, AnyArray], repeated: bool) -> bool:
    """By their names in a `Problem`. `repeated` says that they are likely to serve many."""
    blocks = matrices.values()
    declared = any(isinstance(A, SparseMatrix) for A in blocks)
    size = sum(math.prod(A.shape[-2:]) for A in blocks)
    if size < (LEAST_SIZE_IN_BATCH if repeated else LEAST_SIZE_ALONE):
        return declared
    density, (least, most) = sum(map(_entries, blocks)) / size, DENSITIES
    if not least < density < most:
        return density <= least
    patterns = {name: _pattern(A) for name, A in matrices.items()}
    return _is_cheaper_sparse(repeated, declared, **patterns)


@functools.lru_cache(maxsize=16)
def _is_cheaper_sparse(
    repeated: bool,
    declared: bool,
    A_ub: Pattern,
    A_eq: Pattern,
    A_soc: Pattern | None = None,
    P: Pattern | None = None,
) -> bool:
    A = (A_ub if A_soc is None else A_ub.above(A_soc)).above(A_eq)
    sparse = sparse_work(A, P, A_eq.shape[0] > 0, LANES if repeated else 1)
    return sparse < (SPREADING if declared else 1) * dense_work(*A.shape, P is not None)


def as_dense(A: AnyArray) -> Dense:
    if isinstance(A, SparseMatrix):
        return Dense((_spread(as_sparse(A)),))
    return Dense((A.toarray() if scipy.sparse.issparse(A) else A,))


def as_sparse(A: AnyArray) -> Sparse:
    if isinstance(A, SparseMatrix):
        return Sparse(A.values, A._pattern)
    if scipy.sparse.issparse(A):
        pattern, places = _positions(A := A.tocsr())
        sums: AnyArray = np.bincount(places, A.data.astype(float), len(pattern))
        return Sparse(sums.astype(np.result_type(A.dtype, np.float32)), pattern)
    if A.ndim == 2 and len(A) == 0:
        return Sparse(A.reshape(0), _empty_pattern(A.shape[1]))
    if _has_pattern(A):
        pattern = _pattern(A := np.asarray(A))
        return Sparse(A[pattern.rows, pattern.columns], pattern)
    m, n = A.shape[-2:]
    return Sparse(A.reshape(*A.shape[:-2], m * n), _full_pattern(m, n))


def to_array(A: Matrix) -> AnyArray:
    """NumPy input stays NumPy."""
    return A.blocks[0] if isinstance(A, Dense) else A.toarray()


def _positions(A: Any) -> tuple[Pattern, Integers]:
    """Of a CSR matrix. They are sorted, so that equal patterns share a compiled program."""
    starts, columns = (np.asarray(part, np.int32).tobytes() for part in (A.indptr, A.indices))
    return _distinct_positions(starts, columns, A.shape)


@functools.lru_cache(maxsize=16)
def _distinct_positions(
    starts: bytes, columns: bytes, shape: tuple[int, int]
) -> tuple[Pattern, Integers]:
    counts: AnyArray = np.diff(np.frombuffer(starts, np.int32))
    return distinct(Pattern(owners(counts), np.frombuffer(columns, np.int32), shape))


@functools.lru_cache
def _empty_pattern(columns: int) -> Pattern:
    return Pattern([], [], (0, columns))


_spread = jax.jit(Sparse.toarray)


def known_pattern(A: AnyArray) -> Pattern | None:
    if scipy.sparse.issparse(A):
        return _positions(A)[0]
    if isinstance(A, SparseMatrix):
        return A._pattern
    if _has_pattern(A):
        return _pattern_of_bits(np.packbits(np.asarray(A) != 0).tobytes(), A.shape)
    return None


def _pattern(A: AnyArray) -> Pattern:
    pattern = known_pattern(A)
    return _full_pattern(*A.shape[-2:]) if pattern is None else pattern


@functools.lru_cache(maxsize=16)
def _pattern_of_bits(bits: bytes, shape: tuple[int, int]) -> Pattern:
    """Finding the positions, and hashing them for `jit`, takes far longer than packing a mask."""
    mask = np.unpackbits(np.frombuffer(bits, np.uint8), count=math.prod(shape))
    rows, columns = np.nonzero(mask.reshape(shape))
    return Pattern(rows, columns, shape)


def _full_pattern(m: int, n: int) -> Pattern:
    return Pattern(*np.divmod(np.arange(m * n), n), (m, n))


def _entries(A: AnyArray) -> int:
    if isinstance(A, SparseMatrix) or scipy.sparse.issparse(A):
        return len(_pattern(A))
    return int(np.count_nonzero(np.asarray(A) != 0)) if _has_pattern(A) else math.prod(A.shape[-2:])


def _has_pattern(A: AnyArray) -> bool:
    return A.ndim == 2 and not is_traced(A) and getattr(A, "is_fully_addressable", True)
