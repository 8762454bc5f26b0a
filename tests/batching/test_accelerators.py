"""What can be checked of the GPU and TPU programs without the hardware."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm._backends import dispatch
from jaxipm._workloads import grid, quadratic, standard, tall
from tests.backends.schedules import scheduled

# Batched library calls on the device, and marks for the compiler.
ON_DEVICE = r"(cu|hip)(solver|blas)_\w+|Sharding|LayoutConstraint"


def lowered(workload, dtype, mu, *platforms):
    """A solve and its gradient."""
    cast = workload._replace(A=workload.A.astype(dtype)).converted(lambda a: a.astype(dtype))

    def loss(b, c):
        result = cast._replace(b=b, c=c).solve(mu=mu)
        return (result.x**2).sum() + result.fun.sum()

    function = jax.jit(jax.value_and_grad(loss, (0, 1)))
    with jax.enable_x64(dtype == "f8"):
        return jax.export.export(function, platforms=platforms)(cast.b, cast.c).mlir_module()


@pytest.mark.parametrize(
    ("workload", "mu"),
    [(standard(8, 16, batch=777), 0.1), (tall(60, 5, batch=777), None), (grid(6, batch=777), None)],
    ids=["dense", "tall", "sparse"],
)
def test_the_lowered_program_stays_on_the_device(workload, mu):
    text = lowered(workload, "f4", mu, "cuda", "rocm", "tpu")
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert {call for call in calls if not re.fullmatch(ON_DEVICE, call)} == set()
    assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)", text)
    assert re.search(r"potrf.*xf64>", text)
    assert not re.search(r"stablehlo\.cholesky.*xf64>", text)  # That is the TPU's.

    # A GPU would add to a repeated index in any order. A maximum is the same in each.
    scatters = re.findall(r'"stablehlo\.scatter".*\n.*\n.*', text)
    assert all(re.search(r"unique_indices = true|stablehlo\.maximum", one) for one in scatters)
    assert scatters or not workload.shared

    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert products or workload.shared

    # One factorisation each for the optimum, certificates, the centre and the derivatives.
    for name in ("cusolver_potrf", "hipsolver_potrf", r"stablehlo\.cholesky"):
        factorisations = re.findall(f"{name}.*", text)
        assert 1 <= len(factorisations) <= (3 if mu is None else 4)
        assert all("tensor<777x" in line for line in factorisations)


def test_a_tpu_is_never_asked_for_the_bits_of_a_64_bit_number():
    text = lowered(standard(2, 3, batch=5), "f8", 0.1, "tpu")
    on_bits = re.findall(r"stablehlo\.(?:bitcast_convert|shift_\w+) .*", text)
    assert on_bits
    assert "f64>" in text
    assert [line for line in on_bits if re.search(r"[<x](f|u?i)64>", line)] == []


@scheduled("accelerator")
def test_a_tpus_float32_arithmetic_gives_the_kernels_answers_and_gradients(monkeypatch):
    monkeypatch.setattr(dispatch, "WITH_FLOAT64", ())
    workload = quadratic(4, 9, batch=61).converted(np.float32)

    def loss(c, backend):
        result = workload._replace(c=c).solve(backend=backend)
        return (result.x**2).sum(), result

    (found, result), (expected, _) = (
        jax.grad(loss, has_aux=True)(workload.c, backend) for backend in ("xla", "fused")
    )
    assert result.success.all()
    assert 1e-9 < np.median(np.max(result.residuals, axis=0)) < 1e-5
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


def test_an_exported_solver_gives_the_kernels_answers_in_a_new_process(tmp_path):
    A, b, c, *_ = grid(5, batch=6)

    @jax.jit
    def solver(b, c):
        result = jaxipm.solve(A, b, c)
        return result.x, result.status

    (tmp_path / "solver").write_bytes(jax.export.export(solver)(b, c).serialize())
    np.savez(tmp_path / "data.npz", b, c)
    script = """
import pathlib, sys, jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.numpy.linalg.cholesky(np.eye(1))  # On CPU, JAX loads LAPACK only on its first use.
solver = jax.export.deserialize(bytearray(pathlib.Path("solver").read_bytes()))
np.savez("answer.npz", *solver.call(*np.load("data.npz").values()))
assert "jaxipm" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    x, status = np.load(tmp_path / "answer.npz").values()
    np.testing.assert_allclose(x, solver(b, c)[0], atol=1e-9)
    assert not status.any()
