"""Ctrl-C, sent to a process of its own. Uninterrupted, each long call would take hours."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

pytestmark = pytest.mark.usefixtures("_on_cpu")

PATIENCE = 30
# A test run in the background starts with SIGINT ignored, and its children would inherit that.
PRELUDE = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
import jax, jaxipm
from jaxipm._workloads import standard
jax.config.update("jax_enable_x64", True)
workload, slow = standard(8, 16, batch=64), jaxipm.FullStep(theta=1e-8)
def solve(maxiter):
    return workload.solve(method=slow, maxiter=maxiter, backend="fused").nit
"""


@contextmanager
def running(script, *arguments):
    """The process, once it has printed a line and had time to enter its kernel."""
    command = [sys.executable, "-u", "-c", script, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            assert process.stdout.readline(), process.stderr.read()
            time.sleep(1.5)
            yield process
        finally:
            process.kill()


def interrupted(process):
    assert process.poll() is None
    process.send_signal(signal.SIGINT)
    return process.communicate(timeout=PATIENCE)


def test_a_script_gets_a_keyboard_interrupt_and_can_solve_again():
    script = """
print(solve(3).max())
try:
    solve(2**31 - 1).block_until_ready()
except KeyboardInterrupt:
    print("interrupted", solve(5).max())
"""
    with running(PRELUDE + script) as process:
        output, errors = interrupted(process)
    assert (output.split(), process.returncode) == (["interrupted", "5"], 0), errors


def test_a_program_that_the_user_compiled_ends_with_all_its_solves():
    """No code of ours is on the stack then, so XLA's error may come before Python's."""
    script = """
def solve_often(scales):
    solve = lambda scale: workload._replace(c=scale * workload.c).solve(method=slow).nit
    return jax.lax.map(solve, scales)
scales = jax.numpy.ones(100)
program = jax.jit(solve_often).lower(scales).compile()
print("compiled")
print(program(scales))
"""
    with running(PRELUDE + script) as process:
        output, errors = interrupted(process)
    assert (output, process.returncode != 0) == ("", True)
    assert "KeyboardInterrupt" in errors or "interrupted by Ctrl-C" in errors


def test_the_command_ends_quietly(tmp_path):
    model = tmp_path / "model.lp"
    model.write_text("Minimize\n obj: x + 2 y\nSubject To\n row: x + y >= 1\nEnd\n")
    script = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
from jaxipm._backends.fused import kernel
from jaxipm._cli import main
compile_kernel = kernel.kernel_for
kernel.kernel_for = lambda *call: (compile_kernel(*call), print("compiled"))[0]
sys.exit(main())
"""
    options = "--method", "full-step", "--theta", "1e-9"
    with running(script, "solve", str(model), *options) as process:
        _, errors = interrupted(process)
    assert (process.returncode, errors) == (130, "")


@pytest.mark.parametrize("first", ["", "solve(1)"], ids=["before any solve", "after one"])
def test_a_program_with_its_own_handler_is_not_disturbed(first):
    script = f"""
import os, threading, time
{first}
calls, done = [], threading.Event()
signal.signal(signal.SIGINT, lambda *_: calls.append(1))
solve(1)
def pester():
    while not done.wait(0.01):
        os.kill(os.getpid(), signal.SIGINT)
thread = threading.Thread(target=pester)
thread.start()
try:
    print(solve(20_000).min(), len(calls) > 0)
finally:
    done.set()
    thread.join()
"""
    command = [sys.executable, "-c", PRELUDE + script]
    assert subprocess.check_output(command, text=True, timeout=300).split() == ["20000", "True"]
