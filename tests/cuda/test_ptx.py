"""NVIDIA's assembler on each workload's kernel, and the program round the kernel."""

import functools
import re

import jax
import numpy as np
import pytest

import jaxipm
from benchmarks.validation.ptxas import ARCHITECTURES, SOLVES, assemble, programs_of
from jaxipm._backends import dispatch
from jaxipm._backends.fused.cuda import driver
from jaxipm._backends.fused.cuda.program import ENTRY
from jaxipm._backends.fused.cuda.ptx import to_ptx
from jaxipm._workloads import standard
from tests.backends.test_choice import lowered, warned, zeros_for_xla
from tests.cuda.emulated import from_nvidia

ptx_of = functools.cache(to_ptx)


@pytest.fixture
def _ptxas():
    from_nvidia("cuda_nvcc", "bin/ptxas")


@pytest.mark.usefixtures("_ptxas")
@pytest.mark.parametrize("name", ["tiny", "small", "medium", "grid12", "qp"])
def test_ptxas_assembles_each_kind_of_workload_and_small_has_no_spills(name):
    """Only `small` is optimised, and assembled for every card. The others take them in turn."""
    programs, cards = [], list(ARCHITECTURES)
    in_turn = cards[list(SOLVES).index(name) % len(cards)]
    for architecture in cards if name == "small" else [in_turn]:
        programs = programs or programs_of(SOLVES[name], architecture)
        assert len(programs) == 2
        if name == "grid12":
            assert all(program.shared_bytes < 1024 for program in programs)
        if name == "tiny":  # Only the fast path's finish lies in global memory.
            assert [program.workspace_bytes > 0 for program in programs] == [True, False]
        for program in programs:
            assert f".maxntid {program.team.block}" in ptx_of(program.text)
            usage = assemble(ptx_of(program.text), architecture, 3 if name == "small" else 0)
            if name == "small":
                assert usage.spilled_bytes == 0


@pytest.mark.usefixtures("_ptxas")
def test_ptxas_assembles_a_gradient_with_a_thread_for_each_problem_and_can_refuse():
    A, b, c, *_ = standard(2, 3, batch=2).converted(np.float32)
    gradient = jax.grad(lambda c: jaxipm.solve(A, b, c, mu=0.1, backend="fused").x.sum())
    programs = programs_of(lambda: gradient(c), "sm_75")
    assert [program.team.threads for program in programs] == [1, 1, 1]
    for program in programs:
        assemble(ptx_of(program.text), "sm_75", 0)
    with pytest.raises(RuntimeError, match="error"):
        assemble(ptx_of(program.text).replace("fma.rn.f64", "fma.rn.f63"), "sm_75", 0)


@pytest.fixture
def _no_card(monkeypatch):
    monkeypatch.setattr(driver, "installed", lambda: None)
    monkeypatch.setattr(dispatch, "run_in_chunks", zeros_for_xla)


@pytest.mark.usefixtures("_no_card")
def test_on_cuda_the_kernel_is_the_default_and_the_whole_solve():
    assert ENTRY not in lowered("cuda", backend="xla")
    text = lowered("cuda")
    assert re.findall(r"custom_call @(\w+?)_[0-9a-f]+\(", text) == [ENTRY] * 2
    assert text.count("custom_call") == 2
    assert not re.search(r"callback|stablehlo\.while", text)


@pytest.mark.usefixtures("_no_card")
@pytest.mark.parametrize("shape", [(600, 900), (2, 9000)], ids=["its data", "its vectors"])
def test_a_problem_that_does_not_fit_goes_to_xla_unless_the_keyword_insists(shape, monkeypatch):
    def lower(**options):
        data = [jax.ShapeDtypeStruct(own, float) for own in (shape, shape[:1], shape[1:])]
        traced = jax.jit(lambda *data: jaxipm.solve(*data, **options).x).trace(*data)
        return traced.lower(lowering_platforms=("cuda",)).as_text()

    with pytest.raises(ValueError, match=r'backend="fused" cannot be used.*limit is 2 MiB'):
        lower(backend="fused")
    assert ENTRY not in lower()
    monkeypatch.setenv("JAXIPM_BACKEND", "fused")
    text, messages = warned(lower)
    assert ENTRY not in text
    assert ["limit is 2 MiB" in message for message in messages] == [True]
