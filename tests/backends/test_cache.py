"""The disk cache: what it finds again, and that nothing about it can spoil a solve."""

import concurrent.futures
import dataclasses
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxipm
from jaxipm._backends.fused import cache, fingerprint
from jaxipm._backends.fused.cache import Entry, cached
from jaxipm._backends.fused.cpu.target import Target
from jaxipm._backends.task import Fast, Resume
from jaxipm._linalg.pattern import Pattern
from jaxipm._linalg.sparse import Sparse
from jaxipm.directions import from_phi, power
from tests.internals import solve_task

KEY, OTHER_KEY = "a" * 64, "b" * 64
ENTRY = Entry({"name": "x"}, b"code\nof two lines", np.arange(5, dtype=np.int32))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXIPM_CACHE_DIR", str(path := tmp_path / "new" / "kernels"))
    return path


def is_found(key=KEY, entry=ENTRY):
    """Whether it came from the cache. Either way it must be right."""
    made = []
    facts, code, tables = cached(lambda: key, lambda: made.append(1) or entry)
    assert (facts, code, tables.tolist()) == (entry.facts, entry.code, entry.tables.tolist())
    return not made


def test_an_entry_is_made_once_and_is_private(folder):
    assert [is_found(), is_found(), is_found(OTHER_KEY)] == [False, True, False]
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700


def test_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXIPM_CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [is_found(), is_found(), *tmp_path.iterdir()] == [False, False]
    monkeypatch.delenv("JAXIPM_CACHE_DIR")
    assert [is_found(), is_found(), *tmp_path.iterdir()] == [False, True, tmp_path / "jaxipm"]


DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-4]),
    "one byte": lambda file: file.write_bytes(file.read_bytes().replace(b"code", b"cold")),
    "another's": lambda file: shutil.copy(file.with_stem(OTHER_KEY), file),
    "writable by others": lambda file: file.chmod(0o666),
    "a link": lambda file: file.symlink_to(file.rename(file.with_name("elsewhere"))),
    "a pipe": lambda file: (file.unlink(), os.mkfifo(file)),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_file_in_doubt_is_replaced(damage, folder):
    is_found(), is_found(OTHER_KEY)
    damage(folder / f"{KEY}.kernel")
    assert [is_found(), is_found()] == [False, True]


@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777, None], ids=str)
def test_a_folder_that_others_can_write_is_neither_read_nor_written(mode, folder, monkeypatch):
    is_found()
    if mode:
        folder.chmod(mode)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert [is_found(), is_found(OTHER_KEY)] == [False, False]
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("call", ["open", "replace"])
def test_a_disk_that_refuses_leaves_nothing_behind(error, call, folder, monkeypatch):
    def refuse(*arguments, real=os.open, **named):
        if not named:
            return real(*arguments)
        raise OSError(error, os.strerror(error))

    monkeypatch.setattr(os, call, refuse)
    assert [is_found(), is_found(), *folder.iterdir()] == [False, False]


def test_a_file_in_the_place_of_the_folder_is_left_alone(folder):
    folder.parent.mkdir()
    folder.write_text("mine")
    assert [is_found(), is_found(), folder.read_text()] == [False, False, "mine"]


def test_the_longest_unused_make_room_and_other_files_stay(folder, monkeypatch):
    keys = [digit * 64 for digit in "0123"]
    for age, key in enumerate(keys[:3]):
        is_found(key)
        os.utime(folder / f"{key}.kernel", (age, age))
    monkeypatch.setattr(cache, "MOST_BYTES", 3 * (folder / f"{keys[0]}.kernel").stat().st_size)
    (folder / "notes.kernel").write_bytes(bytes(9999))
    assert [is_found(keys[0]), is_found(keys[3])] == [True, False]
    assert not is_found(KEY, ENTRY._replace(code=bytes(9999)))
    assert {path.stem for path in folder.iterdir()} == {keys[0], keys[2], keys[3], "notes"}


def test_writers_and_readers_at_once_all_get_the_whole_entry(folder, monkeypatch):
    entry = ENTRY._replace(code=bytes(200_000))
    monkeypatch.setattr(cache, "MOST_BYTES", 500_000)
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda i: is_found(str(i % 3) * 64, entry), range(200)))
    assert not all(found)


def key(*parts):
    return fingerprint.fingerprint(parts, pairs=3)


def with_direction(direction):
    return solve_task(jaxipm.PredictorCorrector(direction))


def with_pattern(columns):
    return jax.tree.structure(Sparse(np.ones(2), Pattern([0, 1], columns, (2, 2))))


def scaled_by(factor):
    return lambda v: factor * (1 / v - v)


def test_all_that_shapes_the_code_changes_the_key():
    task, half = solve_task(), np.dtype(np.float32)
    parts = [
        *(task, Fast(task), Resume(task), solve_task(history_length=9)),
        *(dataclasses.replace(task, **{name: half}) for name in ("dtype", "P_dtype")),
        *(solve_task(jaxipm.FullStep(theta=theta)) for theta in (None, 0.1)),
        *map(with_direction, (power(3), from_phi(jax.numpy.sqrt), from_phi(jax.numpy.log))),
        *map(with_direction, map(scaled_by, (1.0, 1 + 2**-52))),
        *(with_direction(lambda v, n=n: (1 + (v.size == n)) * (1 / v - v)) for n in (1, 3)),
        *map(with_pattern, ([0, 1], [1, 0])),
        *(jax.ShapeDtypeStruct(shape, dtype) for shape in ((2,), (3,)) for dtype in "fd"),
        *(Target.of("x86_64", "generic", features) for features in ("+avx", "+avx,+fma")),
    ]
    keys = list(map(key, parts))
    assert None not in keys
    assert len(set(keys)) == len(parts)
    assert key(with_direction(scaled_by(2.0))) == key(with_direction(scaled_by(2.0)))


def test_a_step_rule_of_the_users_has_no_key():
    class Own(jaxipm.PredictorCorrector):
        pass

    assert key(solve_task(Own())) is None


def test_an_array_that_is_left_out_of_a_directions_text_leaves_no_key(monkeypatch):
    monkeypatch.setenv("JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS", "1")
    script = """
import jax, jaxipm
from jaxipm._backends.fused.fingerprint import fingerprint

q = jax.numpy.full(200, 3.0)
for direction in lambda v: v**-3.0 - v, lambda v: v ** -q[(v > 0) * 3] - v:
    print(fingerprint(jaxipm.PredictorCorrector(direction), pairs=3) is None)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.split() == [b"False", b"True"]


SCRIPT = """
import sys, jaxipm
from jaxipm._backends.fused import compiler

traced, trace = [], compiler.trace
compiler.trace = lambda *arguments: traced.append(1) or trace(*arguments)
exec(sys.argv[1])
steps = jaxipm.solve([[1, 1]], [1], [1, 2]).nit
print(len(traced), steps)
"""


def test_a_second_process_traces_nothing_until_the_source_changes(folder, tmp_path):
    package = Path(shutil.copytree(Path(jaxipm.__file__).parent, tmp_path / "jaxipm"))
    settings = package / "_settings.py"

    def run(before=""):
        command = [sys.executable, "-c", SCRIPT, before]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return list(map(int, done.stdout.split()))

    (first, steps), second = run(), run()
    assert (first, second) == (1, [0, steps])
    # An edit while a process runs must not put the old code under the new source's key.
    source = settings.read_text().replace("default_maxiter: int = 300", "default_maxiter: int = 1")
    assert run(f"open({str(settings)!r}, 'w').write({source!r})") == [1, steps]
    assert run() == [1, 1]
