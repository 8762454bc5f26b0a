"""Machine code for each processor. What this one can run is run."""

import re

import jax.numpy as jnp
import pytest

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.cpu.target import Target, host
from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._linalg.factorisations import normal_cholesky
from tests.backends.native import assert_same, run, shapes_of_one
from tests.backends.solves import assert_solved, guarded_solve, with_each_status
from tests.backends.test_primitives import CASES, by_jax
from tests.backends.test_routines import dense, vectors
from tests.internals import problem_of

X86, ARM = "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"
# The target, its width and registers, an instruction that it must use, and what it must not.
PROCESSORS = {
    "AVX-512": (
        (X86, "skylake-avx512", "+avx,+avx2,+fma,+avx512f,+avx512dq,+avx512vl,+avx512bw"),
        (8, 32),
        r"vfmadd\d+pd\s.*%zmm",
        r"vdivpd\s.*%ymm",
    ),
    "AVX2": ((X86, "haswell", "+avx,+avx2,+fma"), (4, 16), r"vfmadd\d+pd\s.*%ymm", r"%zmm|%k[0-7]"),
    "SSE2": ((X86, "x86-64", "+sse2"), (2, 16), r"\smulpd\s.*%xmm", r"%[yz]mm|\sv\w+pd\s|blendv"),
    "AArch64": ((ARM, "generic", "+neon"), (2, 32), r"fmla\s+v\d+\.2d", r"\sz\d+\.d"),
}
LAYOUTS = "lanes", "rows"


def normal_step(A, x, y):
    """It has each dense routine, a selection, a division and a reduction."""
    A, D = A.scaled(y, x), jnp.where(x > 1, 1 / x, x.max())
    cholesky = normal_cholesky(A)
    return cholesky.solve(cholesky.factor(D, y, y.sum()), A @ (A.T @ y))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", PROCESSORS)
def test_the_code_uses_the_vectors_of_the_processor_and_nothing_newer(name, layout):
    description, sizes, wanted, unwanted = PROCESSORS[name]
    target = Target.of(*description)
    assert (target.width, target.registers) == sizes
    layout, data = (
        target.layout(layout == "lanes"),
        shapes_of_one((dense(9, 13)[0], *vectors(13, 9))),
    )
    jaxpr = compiler.trace(normal_step, data, data[2], layout)
    listing = target.assemble(compiler.generate(jaxpr, layout).text, listing=True)
    assert re.search(wanted, listing)
    assert re.findall(unwanted, listing) == []


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", PROCESSORS)
def test_the_code_for_each_processor_is_right(name, layout):
    (triple, cpu, features), *_ = PROCESSORS[name]
    same_family = host().triple.startswith("x86_64") == (triple == X86)
    if not same_family or (triple == X86 and set(features.split(",")) - host_features()):
        pytest.skip(f"this processor cannot run {name}")
    target = Target.of(host().triple, cpu, features)
    layout, problems = target.layout(layout == "lanes"), with_each_status()
    assert_solved(problems, guarded_solve(problem_of(**problems), layout, target=target))
    for case in ("float64", "int64", "bool"):
        function, batch, rtol = CASES[case]
        assert_same(run(function, batch, layout, target=target), by_jax(case), rtol)


def host_features():
    return set(host().features.split(","))


def test_an_unknown_processor_is_refused():
    with pytest.raises(UnsupportedError, match="riscv64"):
        Target.of("riscv64-unknown-linux-gnu", "generic", "")
