"""Choose the team for a problem."""

import jax

from jaxipm._backends.fused.cuda.team import WARP, Team, power_of_two_from
from jaxipm._backends.fused.layout import REAL
from jaxipm._kkt.choice import plan_for
from jaxipm._problem.data import Problem

# Vectors this short would leave three quarters of a warp idle.
SHORT = WARP // 4
# The method keeps about this many vectors at once.
VECTORS = 60
# A multiprocessor has registers for about 400 threads. If each has 1 KiB of numbers or less, its
# shared memory holds problems for most of them. More threads would only repeat scalar arithmetic.
NUMBERS_EACH = 128
# With so many threads a block leaves each of them 255 registers, the most that it can use. So
# every multiprocessor runs at least that many at once.
MOST_THREADS = 256
# A large sparse problem fills the shared memory, and then mostly waits from level to level. In
# global memory many can wait at once.
OFF_CHIP = Team(threads=128, on_chip=False)


def choose_team(problem: Problem, batch_size: int, multiprocessors: int) -> Team:
    """The least team that suits the problem, or a larger one if the batch leaves the card idle."""
    plan = plan_for(problem, REAL)
    m, n = plan.shape
    available = multiprocessors * MOST_THREADS // batch_size
    if max(m, n) <= SHORT and available < WARP:
        return Team(threads=1)
    # A dense P is kept scaled too, and may bring a factor of the whole KKT system.
    working = VECTORS * max(m, n) + (plan.quadratic and not plan.sparse) * (m + n) ** 2
    least = power_of_two_from((numbers_in(problem) + working) // NUMBERS_EACH)
    if plan.sparse and least >= MOST_THREADS and available <= WARP:
        return OFF_CHIP
    # The longest vector has an entry for each row and each bound.
    affordable = min(power_of_two_from(available + 1) // 2, power_of_two_from(m + 2 * n))
    return Team(threads=min(max(least, affordable, WARP), MOST_THREADS))


def numbers_in(problem: Problem) -> int:
    """Its data, and a sparse factor, whose size is known long before its tables are made."""
    system = plan_for(problem, REAL).sparse
    data = sum(leaf.size for leaf in jax.tree.leaves(problem))
    return data + (system.structure.entries if system else 0)
