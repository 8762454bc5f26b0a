"""Find the rows and the variables that a problem can do without.

A limit that is not a constant is NaN here, so that no comparison with it holds. Nothing is decided
within a tolerance, and contradictions are left for the solver to prove.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jaxipm._linalg.pattern import Integers, earlier_equals
from jaxipm._settings import Settings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Constants(NamedTuple):
    A: scipy.sparse.coo_array  # Sorted by rows, without zeros. A row that is not `known` is empty.
    known: Mask
    inequalities: int  # The rows of A_ub.
    h: Floats
    smoothed: bool  # Whether each inequality that can be slack has a barrier, which must stay.
    rounds_quotients: bool  # Whether the data's dtype is narrower than the check's.


class Singletons(NamedTuple):
    """The limits of rows of one entry, of these `sizes`, that have become these `bounds`."""

    limits: Integers
    bounds: Integers
    sizes: Floats


class Search:
    def __init__(self, constants: Constants) -> None:
        self.constants, self.A, (m, n) = constants, constants.A, constants.A.shape
        self.h = constants.h.copy()  # Its bounds tighten.
        self.kept_rows = np.ones(m, bool)
        self.singletons: list[Singletons] = []
        # A round removes rows by handing their limits to their variables' bounds. These have the
        # round of each row's limits, counted from 1, and the entries that handed one on.
        self.rounds, self.round = 0, np.zeros(2 * m, np.int32)
        self.handing = np.zeros(self.A.nnz, bool)
        self._lower, self._upper = 2 * m + np.arange(n), 2 * m + n + np.arange(n)

        self._remove_redundant_rows()
        while self.rounds < Settings.presolve_rounds and (self._force() or self._make_bounds()):
            self.rounds += 1
            self._remove_redundant_rows()
        self._remove_repeated_rows()
        if not constants.smoothed:
            self._remove_dominated_rows()

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return -self.h[self._lower], self.h[self._upper]

    @property
    def fixed(self) -> Mask:
        return np.equal(*self.bounds)

    @property
    def zero(self) -> Mask:
        return self.fixed & (self.h[self._upper] == 0)

    def slack(self) -> Mask:
        """The limits of fixed variables, and of removed rows of those alone, that never bind."""
        (least, _), given = self._activities, self.constants.h
        constant = ~self.kept_rows & ~self._any_in_row(~self.fixed[self.A.col])
        of_rows = np.tile(constant, 2) & (np.append(least, -least) < given[: len(self.round)])
        fixed = np.append(np.zeros_like(of_rows), np.tile(self.fixed, 2))
        slack = np.append(of_rows, np.zeros(2 * self.A.shape[1], bool)) | fixed & (self.h < given)
        for limits, bounds, sizes in self.singletons:
            # By the quotient that made the bound, since a product might round otherwise.
            slack[limits] = fixed[bounds] & (self.h[bounds] < given[limits] / sizes)
        return slack

    def upper_bounds_are_implied(self) -> Mask:
        """By the lower bounds and one kept row, as x ≤ 1 is by x ≥ 0 and Σx = 1."""
        (lower, upper), (row, column) = self.bounds, self.A.coords
        implied = np.zeros_like(self.fixed)
        for sign, limit, least in zip((1, -1), self._limits, self._activities, strict=True):
            entries = np.where(self.zero[column], 0, sign * self.A.data)
            usable = (entries > 0) & (self.kept_rows & ~self._any_in_row(entries < 0))[row]
            room = (sign * (limit - least))[row[usable]] / entries[usable]
            at = column[usable]
            implied[at[lower[at] + room <= upper[at]]] = True
        return implied & ~self.fixed

    def _force(self) -> bool:
        """A row whose limit is the least that it can be fixes each of its variables at a bound."""
        (lower, upper), (row, column), a = self.bounds, self.A.coords, self.A.data
        (least, most), (above, below) = self._activities, self._limits
        moves = ~self.fixed[column]
        able = self._open & self._any_in_row(moves) & ~self._any_in_row(~(lower <= upper)[column])
        at_upper = able & (least == above) & (below <= least)
        at_lower = able & (most == below) & (most <= above)
        down = moves & np.where(a > 0, at_upper[row], at_lower[row])
        up = moves & np.where(a > 0, at_lower[row], at_upper[row])
        torn = np.isin(column, np.intersect1d(column[down], column[up]))
        forcing = (at_upper | at_lower) & ~self._any_in_row(torn)
        lowered, raised = column[down & forcing[row]], column[up & forcing[row]]
        self.h[self._upper[lowered]], self.h[self._lower[raised]] = lower[lowered], -upper[raised]
        sides = np.append(forcing & at_upper, forcing & at_lower)
        return self._hand_on(np.flatnonzero(sides), np.flatnonzero(moves & forcing[row]))

    def _make_bounds(self) -> bool:
        """A row of one entry becomes its variable's bounds. A bound takes one row in a round."""
        (row, column), m, h = self.A.coords, self.A.shape[0], self.h
        counts = np.bincount(row[~self.zero[column]], minlength=m)
        alone = (self._open & (counts == 1))[row] & ~self.fixed[column]
        entries = np.flatnonzero(alone)
        row, column, a = row[entries], column[entries], self.A.data[entries]
        limits, sizes = np.stack([row, m + row], -1), np.abs(np.stack([a, a], -1))
        bounds = np.stack([self._upper[column], self._lower[column]], -1)
        bounds = np.where(a[:, None] > 0, bounds, bounds[:, ::-1])
        new, present = h[limits] / sizes, h[limits] != np.inf
        if self.constants.rounds_quotients:
            exact = (new.astype(np.float32) == new) | (np.frexp(sizes)[0] == 0.5)
            present &= exact.all(-1, keepdims=True)

        equal = (row >= self.constants.inequalities) | (new[:, 0] == -new[:, 1])
        # A bound has one barrier, so it cannot stand for two limits.
        vacant = (~present | (h[bounds] == np.inf)).all(-1) | (not self.constants.smoothed)
        present &= np.where(equal, (new <= h[bounds]).all(-1), vacant)[:, None]
        taken = np.zeros_like(present)
        taken[present] = earlier_equals(bounds[present]) > 0
        present &= ~taken.any(-1, keepdims=True)
        if present.any():
            self.singletons.append(Singletons(limits[present], bounds[present], sizes[present]))
            h[bounds[present]] = np.minimum(h[bounds[present]], new[present])
        return self._hand_on(limits[present], entries[present.any(-1)])

    def _remove_redundant_rows(self) -> None:
        """Those that hold anywhere within the bounds, as an empty one may."""
        (least, most), (above, below) = self._activities, self._limits
        unlimited = above == np.inf, below == -np.inf
        holds = (unlimited[0] | (most <= above)) & (unlimited[1] | (below <= least))
        if self.constants.smoothed:
            holds &= np.logical_and(*unlimited) | ~self._any_in_row(~self.fixed[self.A.col])
        self.kept_rows &= ~(self._open & holds)

    def _remove_repeated_rows(self) -> None:
        """Among multiples of one row, only those with the tightest limit of each side stay."""
        above, below = self._limits
        comparable = below == above if self.constants.smoothed else below <= above
        A = self._without_zero_columns()
        rows = np.flatnonzero(self._open & comparable & (np.diff(A.indptr) > 0))
        groups, factors = _multiples(A[rows])
        below, above = np.sort(np.stack([below[rows], above[rows]]) / factors, axis=0)
        needed = np.zeros(len(rows), bool)
        for keys in ((-below, above), (above, -below)):
            # Of equal rows the largest stays, since the check may judge it most strictly.
            order = np.lexsort((-np.abs(factors), *keys))
            needed[order[earlier_equals(groups[order]) == 0]] = True
        self.kept_rows[rows[~needed]] = False

    def _remove_dominated_rows(self) -> None:
        """A limit gᵀx ≤ h dominates another if its gᵀx − h is no less anywhere within the bounds.

        It is then no less at one point either. That orders the limits, so that no two remove each
        other, and puts those side by side that are worth comparing.
        """
        A, (lower, upper), h = self._without_zero_columns(), self.bounds, self.h[: len(self.round)]
        G = scipy.sparse.vstack([A, -A], format="csr")
        limits = np.flatnonzero(np.tile(self._open, 2) & np.isfinite(h))
        margin = np.fmin(1, (upper - lower) / 2)
        inside = np.fmin(np.fmax(0, lower + margin), upper - margin)
        limits = limits[np.argsort((h - G @ inside)[limits], kind="stable")]
        implied = h == np.inf
        for later, earlier in _neighbours(G[limits], Settings.presolve_comparisons):
            weak, strong = limits[later], limits[earlier]
            _, most = _activities((G[weak] - G[strong]).tocoo(), lower, upper)
            implied[weak] |= most <= h[weak] - h[strong]
        self.kept_rows &= ~(self._open & np.logical_and(*np.split(implied, 2)))

    def _hand_on(self, limits: Integers, entries: Integers) -> bool:
        self.round[limits], self.handing[entries] = self.rounds + 1, True
        self.kept_rows[self.A.row[entries]] = False
        return len(entries) > 0

    @property
    def _open(self) -> Mask:
        return self.kept_rows & self.constants.known

    @property
    def _limits(self) -> tuple[Floats, Floats]:
        """The upper and the lower ones of the rows."""
        m = self.A.shape[0]
        return self.h[:m], -self.h[m : 2 * m]

    @property
    def _activities(self) -> tuple[Floats, ...]:
        return _activities(self.A, *self.bounds)

    def _without_zero_columns(self) -> scipy.sparse.csr_array:
        A = (self.A * ~self.zero).tocsr()
        A.eliminate_zeros()
        return A

    def _any_in_row(self, entries: Mask) -> Mask:
        return np.bincount(self.A.row[entries], minlength=self.A.shape[0]) > 0


def _activities(A: scipy.sparse.coo_array, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """The least and the most that each row can be within the bounds."""
    (row, column), a = A.coords, A.data
    ends = np.where(a > 0, (lower[column], upper[column]), (upper[column], lower[column]))
    return tuple(np.bincount(row, a * end, A.shape[0]).astype(float) for end in ends)


def _neighbours(A: scipy.sparse.csr_array, count: int) -> Iterator[tuple[Integers, Integers]]:
    """Pair each row with up to so many earlier ones that share its rarest variable."""
    row, column = A.tocsc().tocoo().coords
    by_rarity = np.argsort(np.bincount(column)[column], kind="stable")
    rarest = by_rarity[earlier_equals(row[by_rarity]) == 0]
    depth = earlier_equals(column)[rarest]
    for distance in range(1, 1 + min(count, depth.max(initial=0))):
        entries = rarest[depth >= distance]
        yield row[entries], row[entries - distance]


def _multiples(A: scipy.sparse.csr_array) -> tuple[Integers, Floats]:
    """For each row, the first that it is a multiple of, and its own first entry."""
    A = A.sorted_indices()
    factors = A.data[A.indptr[:-1]]
    A.data = A.data / np.repeat(factors, np.diff(A.indptr))
    keys = A @ np.random.default_rng(0).uniform(1, 2, A.shape[1])
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    # Rows may share a key and differ, by an entry that their others dwarf.
    differs = np.diff((A[firsts[groups]] != A).indptr) > 0
    return np.where(differs, np.arange(len(keys)), firsts[groups]), factors
