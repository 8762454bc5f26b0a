import numpy as np
import pytest

from jaxipm._backends.fused.cuda.choice import choose_team
from jaxipm._backends.task import one_problem
from tests.cuda.emulator.driver import H100, T4
from tests.internals import standard_problem


@pytest.mark.parametrize(
    ("shape", "card", "threads_by_batch"),
    [
        ((32, 64), H100, {1: 256, 132: 256, 256: 128, 1024: 64, 65_536: 64}),
        ((32, 64), T4, {1: 256, 64: 128, 256: 64}),
        ((8, 16), H100, {1: 64, 1024: 32, 65_536: 32}),
        ((3, 6), H100, {1: 32, 1056: 32, 1057: 1}),
        ((128, 256), H100, {1: 256, 65_536: 256}),
    ],
)
def test_a_batch_that_leaves_the_card_idle_gets_larger_teams(shape, card, threads_by_batch):
    A = np.ones((1, *shape))
    problem = one_problem(standard_problem(A, A[..., 0], A[:, 0]), 1)
    for batch, threads in threads_by_batch.items():
        assert choose_team(problem, batch, card.multiprocessors).threads == threads, batch
