"""Layers and losses in PyTorch."""

from pathlib import Path

import cvxpy as cp
import jax
import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

import jaxipm
import jaxipm.cvxpy
from examples import torch_training
from jaxipm._cli.device_report.cases import MU, Case, run
from jaxipm.torch import _autograd, wrap
from tests.docs.test_manual import code_in

SIMPLEX = jaxipm.Layer(A_eq=np.ones((1, 3)), b_eq=np.ones(1), tol=1e-12)


@pytest.fixture(autouse=True)
def _as_users_have_it():
    with jax.enable_x64(False):
        yield


def tensor(*rows):
    return torch.tensor(rows, dtype=torch.float64, requires_grad=True)


def test_a_smoothed_lp_to_second_order():
    def decisions(c, b, mu):
        return wrap(SIMPLEX)(c, b_eq=b, mu=mu)

    inputs = tensor([1.0, 1.2, 2.0], [0.5, 0.1, 0.2]), tensor(1.5), tensor(0.1, 0.2)
    assert gradcheck(decisions, inputs)
    assert gradgradcheck(decisions, inputs)


def test_a_layer_is_a_module_of_a_sequential_model(tmp_path):
    """It projects onto x₀ + x₁ = 1, which PyTorch can do for itself."""
    project = jaxipm.Layer(P=np.eye(2), A_eq=[[1, 1]], b_eq=[1], bounds=(None, None))
    linear, features = torch.nn.Linear(3, 2).double(), torch.arange(12.0).double().reshape(4, 3)
    model = torch.nn.Sequential(linear, wrap(project)).eval()
    assert list(model.state_dict()) == ["0.weight", "0.bias"]
    assert "Wrapped(Layer)" in repr(model)

    costs = linear(features)
    expected, found = 0.5 - costs + costs.mean(1, keepdim=True), model(features)
    assert_close(found, expected)
    gradients = (torch.autograd.grad(x[:, 0].sum(), linear.weight) for x in (found, expected))
    assert_close(*gradients)
    torch.save(model, tmp_path / "model.pt")
    loaded = torch.load(tmp_path / "model.pt", weights_only=False)
    assert_close(loaded(features), expected)


def test_a_qp():
    def solution(c, P):
        result = wrap(SIMPLEX.solve)(c, P=P)
        return result.x, result.fun, result.eqlin.marginals

    P = tensor([2.0, 0.5, 0], [0.1, 3, 0.2], [0, 0.3, 1])
    assert gradcheck(solution, (tensor([1.0, 1.2, 9.0], [0.5, 0.1, 0.2]), P))


def test_a_cone_whose_sizes_come_in_the_call():
    ball = wrap(jaxipm.Layer(A_soc=np.eye(3, 2, -1), bounds=(None, None)))

    def decision(c, b_soc):
        return ball(c, b_soc=b_soc, soc_sizes=np.array([3]))

    data = tensor(3.0, 4.0), tensor(2.0, 0.0, 1.0)
    assert_close(decision(*data), tensor(-1.2, -0.6))
    assert gradcheck(decision, data)


def test_a_warm_start_does_not_tie_a_step_to_the_graph_of_the_last():
    def doubled(c, warm_start):
        return 2 * c + 0 * warm_start

    c, last = tensor(1.0), torch.zeros(1)
    for _ in range(2):
        last = wrap(doubled)(c, warm_start=last)
        last.backward()
    assert c.grad == 4


def test_a_cvxpy_layer_with_a_dict_and_a_dual():
    x, wish, total = cp.Variable(3, nonneg=True), cp.Parameter(3, "wish"), cp.Parameter((), "total")
    budget = cp.sum(x) <= total
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - wish)), [budget])
    project = wrap(jaxipm.cvxpy.layer(problem, [wish, total], [x, budget]))

    def solved(wish, total):
        return project({"total": total, "wish": wish}, tol=1e-12)

    inputs = tensor([2.0, 1.5, -1], [2.0, 1.5, -1]), tensor(1.5, -1.0)
    result = solved(*inputs)
    assert (result.status.dtype, result.success.tolist()) == (torch.int32, [True, False])
    assert result.message == "2 problems: 1 optimal, 1 infeasible."
    assert [value[0].round(decimals=9).tolist() for value in result.variables] == [[1, 0.5, 0], 2]
    assert gradcheck(lambda *inputs: [value[0] for value in solved(*inputs).variables], inputs)


def test_a_loss_in_float32_with_numpy_constants_and_no_second_solve(monkeypatch):
    transposed, transpose = [], _autograd._transpose

    def recorded(*arguments):
        transposed.append(transpose.trace(*arguments).jaxpr)
        return transpose(*arguments)

    monkeypatch.setattr(_autograd, "_transpose", recorded)
    predicted = torch.tensor([[1.0, 2, 3], [torch.nan, 0, 0]], requires_grad=True)
    costs, best = torch.tensor([3.0, 2, 4]), torch.tensor([0, 1, 0])
    spo_plus = wrap(jaxipm.losses.spo_plus)
    loss, status = spo_plus(SIMPLEX, predicted, costs, best, tol=1e-6, return_status=True)
    loss.sum().backward()
    assert status.tolist() == [0, jaxipm.Status.INVALID_INPUT]
    assert_close(loss, torch.tensor([3.0, torch.nan]), equal_nan=True)
    assert_close(predicted.grad, torch.tensor([[-2.0, 2, 0], [0, 0, 0]]))
    (backward,) = transposed
    assert "jaxipm_batched" not in str(backward)
    assert "jaxipm_batched" in str(jax.make_jaxpr(SIMPLEX)(np.ones(3)))


def test_an_unsolved_problem_is_nan_and_has_no_gradient():
    costs, b = tensor([1.0, 1.2, 2.0], [0.5, 0.1, 0.2]), tensor([1.5], [-1.0])
    x = wrap(SIMPLEX)(costs, b_eq=b, mu=0.1)
    assert x.isnan().tolist() == [[False] * 3, [True] * 3]
    for gradient in torch.autograd.grad(x.square().sum(), (costs, b)):
        assert (gradient[0].abs() > 0).all()
        assert not gradient[1].any()
    assert wrap(SIMPLEX)(costs, b_eq=b, mu=0.1, fill_value=2.0)[1].tolist() == [2] * 3


@pytest.mark.parametrize(
    "budget",
    [
        torch.tensor([5 * 10**9]),
        torch.tensor([2**31]),
        torch.tensor([2**40], dtype=torch.uint64),
        np.array([5 * 10**9]),
    ],
    ids=str,
)
def test_a_large_integer_is_not_wrapped(budget):
    x = wrap(SIMPLEX)(torch.tensor([3.0, 1, 2]), b_eq=budget)
    assert_close(x / budget.item(), torch.tensor([0.0, 1, 0]))


def test_the_example_learns_with_a_short_last_batch():
    assert torch_training.SAMPLES % torch_training.BATCH
    regrets = torch_training.main()
    assert regrets[-1] < 0.15 * regrets[0]


def test_the_device_report_s_step_has_the_gradient_of_jax():
    case = Case("PyTorch step", "grid5", 5)
    workload, outcome = case.draw(), run(case, "fused", "float64")
    layer = jaxipm.Layer(A_eq=workload.A, b_eq=workload.b, mu=MU)
    with jax.enable_x64(True):
        expected = jax.grad(lambda c: (layer(c) * workload.c).sum())(workload.c)
    assert outcome.right == 5
    np.testing.assert_allclose(outcome.values, expected, atol=1e-9)


def test_the_manual():
    exec(code_in(Path(__file__).parents[2] / "docs" / "pytorch.md"), {})
