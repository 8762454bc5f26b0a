"""How the kernel is called: under transformations, from threads, and from other processes."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jaxipm
from jaxipm._backends.fused import compiler, kernel
from jaxipm._backends.fused.cpu.entries import HANDLER
from jaxipm._workloads import standard
from tests.problems import assert_same_bits, pick

WORKLOAD = standard(7, 13, batch=12)
DATA = WORKLOAD[:3]


def solve(*data):
    return jaxipm.solve(*data, backend="fused")


@pytest.fixture(scope="module")
def plain():
    result = jax.device_get(solve(*DATA))
    assert WORKLOAD.kkt_errors(result).max() < 1e-7
    return result


def in_scan(*data):
    groups = jax.tree.map(lambda array: array.reshape(3, 4, *array.shape[1:]), data)
    _, results = jax.lax.scan(lambda _, group: (None, solve(*group)), None, groups)
    return jax.tree.map(lambda leaf: leaf.reshape(12, *leaf.shape[2:]), results)


def in_shard_map(*data):
    spec, devices = PartitionSpec("batch"), jax.devices()[:4]
    with jax.set_mesh(jax.make_mesh((len(devices),), ("batch",), devices=devices)):
        mapped = jax.jit(jax.shard_map(solve, in_specs=spec, out_specs=spec))
        return jax.device_get(mapped(*jax.device_put(data, spec)))


def without_jit(*data):
    with jax.disable_jit():
        return solve(*data)


@pytest.mark.parametrize(
    "call",
    [jax.jit(solve), jax.vmap(solve), in_scan, in_shard_map, without_jit],
    ids=["jit", "vmap", "scan", "shard_map", "disable_jit"],
)
def test_a_transformation_changes_no_bit(call, plain):
    assert_same_bits(call(*DATA), plain)


def test_a_kernel_can_be_compiled_inside_shard_map():
    workload = standard(5, 6, batch=8)  # No other test has compiled this shape.
    assert workload.kkt_errors(in_shard_map(*workload[:3])).max() < 1e-7


@pytest.mark.usefixtures("_on_cpu")
def test_a_solve_is_two_native_calls_and_its_derivative_one():
    gradient = jax.grad(lambda c: (solve(*DATA[:2], c).x ** 2).sum())
    text = jax.jit(gradient).lower(DATA[2]).as_text()
    assert re.findall(r"custom_call @(\w+?)_[0-9a-f]+\(", text) == [HANDLER] * 3
    assert text.count("custom_call") == 3
    assert not re.search(r"callback|stablehlo\.while", text)


@pytest.mark.usefixtures("_on_cpu")
def test_a_new_batch_size_compiles_no_new_kernel(monkeypatch):
    plain = jax.device_get(solve(*DATA))
    generated, generate = [], compiler.generate
    monkeypatch.setattr(
        compiler, "generate", lambda *a, **named: generated.append(a) or generate(*a, **named)
    )
    for index in (np.arange(2), np.arange(77) % 12, np.arange(6).reshape(2, 3)):
        assert_same_bits(solve(*pick(DATA, index)), pick(plain, index))
    assert not generated
    solve(*standard(2, 17, batch=2)[:3])
    assert len(generated) == 2


def test_more_workers_than_cores_change_no_bit(plain, monkeypatch):
    monkeypatch.setattr(kernel, "cores", lambda: 7)
    index = np.arange(2003) % 12
    for _ in range(5):
        assert_same_bits(solve(*pick(DATA, index)), pick(plain, index))


def test_python_threads_compile_and_solve_at_once():
    workloads = [standard(2 + seed % 3, 19, batch=150, seed=seed) for seed in range(24)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda w: jax.device_get(solve(*w[:3])), workloads))
    for workload, result in zip(workloads, results, strict=True):
        assert workload.kkt_errors(result).max() < 1e-7
        assert_same_bits(solve(*workload[:3]), result)


def python(script, **environment):
    return subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=300,
    ).stdout.split()


def test_a_second_process_runs_the_program_from_the_compilation_cache(tmp_path):
    script = """
import jax, numpy as np
from jaxipm._workloads import grid
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
workload = grid(5, batch=9)
error = workload.kkt_errors(workload.solve(backend="fused")).max()
print(events.count("cache_hits"), events.count("cache_misses"), error < 1e-4)
"""
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    hits, misses, right = python(script, **cache, PYTHONHASHSEED="1")
    assert (hits, right) == ("0", "True")
    assert int(misses) > 0
    assert python(script, **cache, PYTHONHASHSEED="2") == [misses, "0", "True"]
