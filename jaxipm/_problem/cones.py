"""The algebra of second-order cones, for a vector that is cut into blocks (t, u) with ‖u‖ ≤ t.

t is a block's *head*, and u its *tail*. The block has the *eigenvalues* t ± ‖u‖, and lies in the
cone if both are non-negative. A function acts on it through those, as on a symmetric matrix. The
product of two blocks is (t, u)∘(t′, u′) = (t t′ + uᵀu′, t u′ + t′ u), whose identity is e = (1, 0).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxipm._linalg.pattern import Terms, owners
from jaxipm._linalg.routines import Routines
from jaxipm._linalg.vectors import dot, join


@jax.tree_util.register_static
@dataclass(frozen=True)
class ConeSizes:
    """Of the blocks. They shape the compiled program."""

    sizes: tuple[int, ...]
    may_be_rotated: bool = False  # As far as the zeros of A_soc tell. See `boosts`.


class Split(NamedTuple):
    """Each cone's head, and all the tails in a row."""

    t: Array
    u: Array


class _Tables(NamedTuple):
    heads: Terms
    tails: Terms
    joined: Terms
    dot: Terms
    times: Terms


@functools.lru_cache(maxsize=16)
def _tables(sizes: tuple[int, ...]) -> _Tables:
    heads = np.cumsum(sizes) - sizes
    tails = np.delete(np.arange(sum(sizes)), heads)
    owner, entries = owners(np.subtract(sizes, 1)), np.arange(len(tails))

    def copying(sources: np.ndarray) -> Terms:
        return Terms(np.arange(len(sources)), np.zeros_like(sources), sources)

    joined = copying(np.argsort(np.concatenate([heads, tails])))
    sums, products = Terms(owner, entries, entries), Terms(entries, owner, entries)
    return _Tables(copying(heads), copying(tails), joined, sums, products)


@dataclass(frozen=True)
class Cones:
    sizes: tuple[int, ...]
    routines: Routines  # A kernel's only sums over segments are its sums over index tables.

    @property
    def count(self) -> int:
        return len(self.sizes)

    @functools.cached_property
    def rows(self) -> int:
        return sum(self.sizes)

    def astype(self, dtype: np.dtype) -> "Cones":
        return Cones(self.sizes, self.routines.of(dtype))

    def split(self, v: Array) -> Split:
        if self.count == 1:
            return Split(v[:1], v[1:])
        return Split(self._copied(self._tables.heads, v), self._copied(self._tables.tails, v))

    def joined(self, t: Array, u: ArrayLike) -> Array:
        """A scalar u stands for all the tails."""
        whole = join(t, jnp.broadcast_to(jnp.asarray(u, t.dtype), self.rows - self.count))
        return whole if self.count == 1 else self._copied(self._tables.joined, whole)

    def dot(self, u: Array, v: Array) -> Array:
        """Of each cone's two tails."""
        if self.count == 1:
            return dot(u, v).reshape(1)
        return self.routines.sums(self.count, self._tables.dot)(u, v)

    def norm(self, u: Array) -> Array:
        return jnp.sqrt(self.dot(u, u))

    def times(self, factors: Array, u: Array) -> Array:
        """Each cone's tail, times its factor."""
        if self.count == 1:
            return factors * u
        return self.routines.sums(len(u), self._tables.times)(factors, u)

    def spread(self, heads: Array, tails: Array | None = None) -> Array:
        """A value for each cone's head, and one for all of its tail, by default the same."""
        ones = jnp.ones(self.rows - self.count, heads.dtype)
        return self.joined(heads, self.times(heads if tails is None else tails, ones))

    def is_head(self, real: np.dtype) -> Array:
        return self.joined(jnp.ones(self.count, real), 0) > 0

    def product(self, a: Split, b: Split) -> Split:
        return Split(a.t * b.t + self.dot(a.u, b.u), self.times(a.t, b.u) + self.times(b.t, a.u))

    def mapped(self, function: Callable[[Array], Array], v: Array) -> Array:
        """The block with the same eigenvectors, and this function of each eigenvalue."""
        t, u = self.split(v)
        norm = self.norm(u)
        greater, lesser = function(t + norm), function(t - norm)
        slope = jnp.where(norm > 0, (greater - lesser) / (2 * norm), 0)
        return self.joined((greater + lesser) / 2, self.times(slope, u))

    def projected(self, v: Array) -> Array:
        """The nearest point of the cones. A block that is inside keeps all its digits."""
        t, u = self.split(v)
        norm = self.norm(u)
        head = jnp.where(norm <= t, t, jnp.maximum(t + norm, 0) / 2)
        return self.joined(head, self.times(jnp.where(norm <= head, 1, head / norm), u))

    def eigenvalues(self, v: Array, head: int) -> Array:
        """t + `head` · ‖u‖ in the head's place, and the other eigenvalue in the tail's."""
        t, u = self.split(v)
        norm = head * self.norm(u)
        return self.spread(t + norm, t - norm)

    def extent(self, sizes: Array) -> Array:
        """In every place, the most that errors of these sizes can change an eigenvalue."""
        t, u = self.split(sizes)
        return self.spread(t + self.norm(u))

    def mean(self, values: Array) -> Array:
        """In every place, that of the cone's entries which are not zero."""

        def total(v: Array) -> Array:
            t, u = self.split(v)
            return t + self.dot(jnp.ones_like(u), u)

        count = total((values != 0).astype(values.dtype))
        return self.spread(total(values) / jnp.maximum(count, 1))

    @functools.cached_property
    def _tables(self) -> _Tables:
        return _tables(self.sizes)

    def _copied(self, terms: Terms, v: Array) -> Array:
        return self.routines.sums(len(terms.target), terms)(jnp.ones(1, v.dtype), v)
