"""Link the kernel as on Apple Silicon, where libc may lie far from it.

Every llvmlite has LLVM's loader for Mach-O. It aborts on a fault, so it runs in a subprocess.
"""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.cpu.entries import HANDLER
from jaxipm._backends.fused.cpu.target import Target
from tests.backends.native import shapes_of_one
from tests.backends.solves import with_each_status
from tests.internals import LIMITS, problem_of, solve_task

APPLE = "arm64-apple-darwin23.0.0", "apple-m1", ""
MACH_O_MAGIC = bytes.fromhex("cffaedfe")

LINK = """
import json, re, sys
from pathlib import Path
import llvmlite.binding as llvm
from jaxipm._backends.fused.cpu import target

apple, path, handler = target.Target.of(*json.loads(sys.argv[1])), *sys.argv[2:]
target.host = lambda: apple
text = Path(path).read_text()

# Where the loader puts code. The outside symbols, with those that LLVM adds, go 1 GiB below that.
near = target.load(apple.assemble("define void @near() { ret void }"), "near")
listing = apple.assemble(text, listing=True)
for symbol in set(re.findall(r"\\b_\\w+", listing)) - set(re.findall(r"(\\w+):", listing)):
    llvm.add_symbol(symbol, near - 2**30)
print(target.load(apple.assemble(text), handler) - (near - 2**30))
"""


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """A file with the IR of a whole solve."""
    layout, task = Target.of(*APPLE).layout(across=True), solve_task()
    data = shapes_of_one((problem_of(**with_each_status()), jax.tree.map(np.atleast_1d, LIMITS)))
    program = compiler.generate(
        compiler.trace(task, data, task.result_shapes(*data), layout), layout
    )
    path = tmp_path_factory.mktemp("mach_o") / "kernel.ll"
    path.write_text(program.text)
    return path


def link(kernel, script=LINK):
    command = [sys.executable, "-c", script, json.dumps(APPLE), kernel, HANDLER]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_kernel_links_with_libc_far_away(kernel):
    assert Target.of(*APPLE).assemble("").startswith(MACH_O_MAGIC)
    linked = link(kernel)
    assert linked.returncode == 0, linked.stderr
    assert int(linked.stdout) > 2**27


def test_in_the_small_code_model_it_would_abort(kernel):
    small = LINK.replace("target.host =", "target.Target.code_model = 'small'\ntarget.host =")
    linked = link(kernel, small)
    assert linked.returncode < 0
    assert "out of range" in linked.stderr
