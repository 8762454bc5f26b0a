"""A kernel solves a batch in two: the fast path, and then the whole method for what that leaves.

The second gathers its problems, so the others do not wait for them. The XLA program leaves the
fast path out: its time goes into launches and memory traffic, and compiling takes longer.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxipm._backends.fused.errors import TooLargeError
from jaxipm._backends.task import Fast, Operands, Resume, Solve, Task, batch_shape, one_problem

# From the operands, and the shapes of all results, to the results that are read.
Kernel = Callable[[Operands, list[Any]], list[Array]]
# From a task, its batch and that batch's rank.
Compiler = Callable[[Task, Any, int], Kernel]


def kernels_of(kernel_for: Compiler, task: Task, batch: Any, rank: int) -> Kernel:
    """A single problem would not repay the time to compile a second kernel."""
    if not (isinstance(task, Solve) and task.has_fast_path(batch[0]) and rank):
        return kernel_for(task, batch, rank)
    try:
        first = kernel_for(Fast(task), batch, rank)
    except TooLargeError:
        return kernel_for(task, batch, rank)
    (problem, limits), shape = batch, batch_shape(batch, rank)
    _, *handed = Fast(task).result_shapes(*one_problem(batch, rank))
    handed = jax.tree.map(lambda one: one.update(shape=shape + one.shape), handed)
    second = kernel_for(Resume(task), (problem, (limits, handed[1])), rank)

    def run(operands: Operands, results: list[Any]) -> list[Array]:
        if operands.wanted is not None:  # A problem that is not wanted is not undecided either.
            operands = operands._replace(earlier=[*operands.earlier, operands.wanted])
        values = first(operands, results + jax.tree.leaves(handed))
        read = len(results) - len(operands.unread)
        undecided, *start = values[read:]
        leaves = [*operands.leaves, *start]
        rest = operands._replace(leaves=leaves, wanted=undecided, earlier=values[:read])
        return second(rest, results)

    return run
