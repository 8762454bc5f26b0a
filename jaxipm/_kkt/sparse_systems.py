"""The three ways to factor a sparse KKT system, and what each is predicted to cost.

Costs are those of one iteration, in terms from a table, and follow from the patterns alone.
"""

import enum
import functools
from typing import NamedTuple

from jaxipm._linalg.assembly import (
    assembly_size,
    augmented_structure,
    normal_structure,
    plan_assembly,
    plan_augmented,
)
from jaxipm._linalg.elimination import MOST_ENTRIES, Elimination
from jaxipm._linalg.pattern import Pattern, Terms
from jaxipm._linalg.routines import Routines
from jaxipm._linalg.symbolic import NODE_COST, SWEEPS, Structure

# Up to this cost nothing is compared, and the normal equations' smaller code wins.
NEGLIGIBLE_WORK = 20_000
# They need less regularisation, so the augmented system has to cost less than this share of them.
# In float32 arithmetic it can take twice the iterations.
AUGMENTED_SHARE, IN_FLOAT32 = 0.85, 0.25
# While they take at most so many products for each entry of A, no column is long. Their factor
# then shows what any order would cost, to within a small multiple.
SHORT_COLUMNS = 8
# The products with A in an iteration, beside those of the solves.
PRODUCTS = 6
# The cost of a term of the normal matrix, each of which has a stored product of its own.
ASSEMBLY_TERM = 2
# The cost of a multiply-add on the dense path, which needs no tables and knows all its sizes.
DENSE_TERM = 0.06


class Form(enum.Enum):
    ROWS = enum.auto()
    COLUMNS = enum.auto()
    AUGMENTED = enum.auto()


class SparseSystem(NamedTuple):
    form: Form
    A: Pattern
    P: Pattern | None = None

    @property
    def entries(self) -> int:
        """Of A and P."""
        return len(self.A) + (0 if self.P is None else len(self.P))

    @property
    def structure(self) -> Structure:
        if self.form is Form.AUGMENTED:
            return augmented_structure(self.A, self.P)
        return normal_structure(self._side)

    @property
    def least_work(self) -> float:
        """A bound that needs no ordering."""
        products = len(self.A)
        if self.form is not Form.AUGMENTED:
            products = ASSEMBLY_TERM * assembly_size(self._side)
        return products + SWEEPS * len(self.A) + NODE_COST * sum(self.A.shape)

    def work(self, lanes: int = 1) -> float:
        """For each problem, if so many share the tables."""
        if self.form is Form.AUGMENTED:
            return self.structure.work(lanes)
        assembly = self.least_work - NODE_COST * self._side.shape[0]
        return assembly / lanes + self.structure.work(lanes)

    def elimination(self, routines: Routines) -> tuple[Terms, Elimination]:
        """The tables from which this target assembles and factors it."""
        if self.form is Form.AUGMENTED:
            return plan_augmented(self.A, self.P, routines.costs(sum(self.A.shape), signed=True))
        return plan_assembly(self._side, routines.costs(self._side.shape[0], signed=False))[1:]

    @property
    def _side(self) -> Pattern:
        return self.A.T if self.form is Form.COLUMNS else self.A


@functools.lru_cache(maxsize=64)
def cheapest_system(
    A: Pattern, P: Pattern | None, equalities: bool, float32: bool = False
) -> SparseSystem:
    """A system is ordered only if its bound leaves it a chance."""
    augmented = SparseSystem(Form.AUGMENTED, A, P)
    if P is not None:
        return augmented
    rows, columns = SparseSystem(Form.ROWS, A), SparseSystem(Form.COLUMNS, A)
    by_shape = columns if prefers_columns(A.shape, equalities) else rows
    if assembly_size(by_shape._side) <= SHORT_COLUMNS * len(A):
        if by_shape.structure.entries > SHORT_COLUMNS * MOST_ENTRIES:
            return by_shape
        if by_shape.work() <= NEGLIGIBLE_WORK:
            return by_shape
    share = IN_FLOAT32 if float32 else AUGMENTED_SHARE
    best, least = augmented, max(augmented.work() / share, NEGLIGIBLE_WORK)
    for system in (by_shape, rows) if equalities else (rows, columns):
        if system.least_work < min(least, MOST_ENTRIES) and system.work() < least:
            best, least = system, system.work()
    return best


def dense_work(m: int, n: int, quadratic: bool) -> float:
    """The cost of the same problem as dense arrays, where every term fills its register."""
    short, long = sorted((m, n))
    if quadratic:
        factor = n**3 / 6 + m * n**2 / 2 + (m**2 * n / 2 + m**3 / 6) * (m <= 2 * n)
    else:
        factor = short**2 * long / 2 + short**3 / 6
    return DENSE_TERM * (factor + (SWEEPS + PRODUCTS) * (m + quadratic * n) * n)


def sparse_work(A: Pattern, P: Pattern | None, equalities: bool, lanes: int) -> float:
    system = cheapest_system(A, P, equalities)
    return system.work(lanes) + PRODUCTS * system.entries / lanes


def prefers_columns(shape: tuple[int, int], equalities: bool) -> bool:
    """The column side divides by E, which is zero for an equality but for regularisation.

    So with equalities it has to be much the smaller one.
    """
    m, n = shape
    return m > 2 * n if equalities else m >= n
