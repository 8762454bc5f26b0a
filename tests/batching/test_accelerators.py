"""What can be checked of the GPU and TPU programs without the hardware."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm._workloads import grid, standard, tall

# Batched library calls on the device, and marks for the compiler.
ON_DEVICE = r"(cu|hip)(solver|blas)_\w+|Sharding|LayoutConstraint"


def lowered(workload, platform, mu):
    single = workload._replace(A=workload.A.astype("f4")).converted(lambda a: a.astype("f4"))

    def loss(b, c):
        result = single._replace(b=b, c=c).solve(mu=mu)
        return (result.x**2).sum() + result.fun.sum()

    function = jax.jit(jax.value_and_grad(loss, (0, 1)))
    with jax.enable_x64(False):
        return jax.export.export(function, platforms=[platform])(single.b, single.c).mlir_module()


@pytest.mark.parametrize(("platform", "mu"), [("cuda", None), ("rocm", 0.1), ("tpu", 0.1)])
@pytest.mark.parametrize(
    "workload",
    [standard(8, 16, batch=777), tall(60, 5, batch=777), grid(6, batch=777)],
    ids=["dense", "tall", "sparse"],
)
def test_the_lowered_program_stays_on_the_device(workload, platform, mu):
    text = lowered(workload, platform, mu)
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert {call for call in calls if not re.fullmatch(ON_DEVICE, call)} == set()
    assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)", text)
    assert not re.search(r"[<x]f64>", text)

    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert products or workload.shared

    # One factorisation each for the optimum, certificates, the centre and the derivatives.
    factorisations = re.findall(r"(?:stablehlo\.cholesky|solver_potrf).*", text)
    assert 1 <= len(factorisations) <= (3 if mu is None else 4)
    assert all("tensor<777x" in line for line in factorisations)


def test_an_exported_solver_gives_the_same_answers_in_a_new_process(tmp_path):
    A, b, c, _ = standard(20, 30, batch=6)

    @jax.jit
    def solver(A, b, c):
        result = jaxipm.solve(A, b, c, backend="xla")
        return result.x, result.status

    (tmp_path / "solver").write_bytes(jax.export.export(solver)(A, b, c).serialize())
    np.savez(tmp_path / "data.npz", A, b, c)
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
    np.testing.assert_allclose(x, solver(A, b, c)[0], atol=1e-12)
    assert not status.any()
