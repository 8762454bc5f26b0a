"""Run any function of one problem as a CUDA kernel, through XLA, the launcher and the emulator."""

import functools
import os

import jax
import pytest

from benchmarks.validation.ptxas import nvidia_file
from jaxipm._backends.fused import compiler
from jaxipm._backends.fused.cuda.driver import LEAST_CAPACITY
from jaxipm._backends.fused.cuda.program import generate
from jaxipm._backends.fused.cuda.table import CudaRoutines
from jaxipm._backends.fused.cuda.team import Team
from jaxipm._backends.task import Operands
from tests.backends.native import shapes_of_one
from tests.cuda.emulator.backend import Emulator
from tests.cuda.emulator.threads import ORDERS
from tests.problems import assert_same_bits

THREAD, WARP, BLOCK = TEAMS = [Team(threads=count) for count in (1, 32, 128)]
each_team = pytest.mark.parametrize("team", TEAMS, ids=["thread", "warp", "block"])

emulator_for_tests = functools.cache(Emulator)


def compiled(function, batch, team, results=None, shared=LEAST_CAPACITY.shared_bytes):
    """With `results`, it is traced as a task is: in float64, with matrices that call routines."""
    data = shapes_of_one(batch)
    if results is None:
        jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*data)
    else:
        jaxpr = compiler.trace(function, data, results, team, CudaRoutines)
    return generate(jaxpr, team, shared), results


def caller(kernel, batch, results):
    leaves, (shapes, structure) = jax.tree.leaves(batch), jax.tree.flatten(results)
    size = max(map(len, leaves))
    shapes = [jax.ShapeDtypeStruct((size, *one.shape), one.dtype) for one in shapes]
    call = jax.jit(lambda *leaves: kernel(Operands(leaves, 1), shapes))
    return lambda: jax.tree.unflatten(structure, jax.device_get(call(*leaves)))


def in_each_order(function, batch, team, *options, watch_races=True, **named):
    program, results = compiled(function, batch, team, *options, **named)
    emulator = emulator_for_tests()
    call = caller(emulator.kernel(program), batch, results)
    try:
        for order in ORDERS:
            emulator.stand_in.options = {"order": order, "watch_races": watch_races}
            yield call()
    finally:
        emulator.stand_in.options = {}


def run(*arguments, **options):
    """The order of the threads must change no bit."""
    first, *others = in_each_order(*arguments, **options)
    for other in others:
        assert_same_bits(other, first)
    return first


def from_nvidia(package, path):
    try:
        return nvidia_file(package, path)
    except ImportError as error:
        return (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
