"""Keep compiled kernels on disk, for later processes.

A file holds machine code, so only its owner may be able to write it. Whatever goes wrong here means
that the kernel is compiled again.
"""

import contextlib
import hashlib
import json
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FOLDER_VARIABLE = "JAXIPM_CACHE_DIR"
MOST_BYTES = 256 * 2**20
# The folder may hold the user's own files too. Only these are ever removed.
OWN_FILE = re.compile(r"[0-9a-f]{64}\.kernel(\.[0-9a-f]{16})?")


class Entry(NamedTuple):
    facts: dict[str, Any]  # As JSON can hold them.
    code: bytes
    tables: np.ndarray  # Of int32.


def cached(key_of: Callable[[], str | None], make: Callable[[], Entry]) -> Entry:
    """`key_of` gives a SHA-256 digest of all that decides the entry, or None if it cannot tell."""
    with _private_folder() as folder:
        if folder is None or (key := key_of()) is None:
            return make()
        name = f"{key}.kernel"
        with contextlib.suppress(OSError, ValueError):
            return _read(folder, name)
        entry = make()
        if key_of() == key:  # The source may have changed meanwhile.
            with contextlib.suppress(OSError):
                _write(folder, name, entry)
        return entry


def folder_path() -> Path | None:
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    default = Path(os.environ.get("XDG_CACHE_HOME") or usual, "jaxipm")
    chosen = os.environ.get(FOLDER_VARIABLE, default)
    return Path(chosen).expanduser() if chosen else None


@contextlib.contextmanager
def _private_folder() -> Iterator[int | None]:
    """It is held open, so that nobody can put another in its place once it is checked."""
    with contextlib.ExitStack() as stack:
        folder = None
        with contextlib.suppress(OSError, RuntimeError):  # The latter if there is no home.
            if path := folder_path():
                path.mkdir(0o700, parents=True, exist_ok=True)
                folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, folder)
        yield folder if folder is not None and _is_private(os.fstat(folder)) else None


def _is_private(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _open(folder: int, name: str, flags: int) -> int:
    return os.open(name, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600, dir_fd=folder)


def _read(folder: int, name: str) -> Entry:
    """A file is a line with its checksum, a line of JSON, the code and the tables."""
    with open(name, "rb", opener=partial(_open, folder)) as file:
        status = os.fstat(file.fileno())
        if not (_is_private(status) and stat.S_ISREG(status.st_mode)):
            raise PermissionError(name)
        checksum, contents = file.read(MOST_BYTES).split(b"\n", 1)
        if checksum != _checksum(name, contents):
            raise ValueError(f"{name} is damaged")
        with contextlib.suppress(OSError):
            os.utime(file.fileno())
    header, rest = contents.split(b"\n", 1)
    facts, length = json.loads(header)
    return Entry(facts, rest[:length], np.frombuffer(rest[length:], np.int32))


def _write(folder: int, name: str, entry: Entry) -> None:
    """Under another name at first, so that no reader meets half a file."""
    header = json.dumps([entry.facts, len(entry.code)]).encode()
    contents = b"".join([header, b"\n", entry.code, entry.tables.tobytes()])
    contents = b"\n".join([_checksum(name, contents), contents])
    if len(contents) > MOST_BYTES:
        return
    _make_room(folder, len(contents))
    draft = f"{name}.{secrets.token_hex(8)}"
    try:
        with open(draft, "xb", opener=partial(_open, folder)) as file:
            file.write(contents)
        os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        os.unlink(draft, dir_fd=folder)
        raise


def _checksum(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).hexdigest().encode()


def _make_room(folder: int, needed: int) -> None:
    """Remove the files that have gone unused for longest. Other processes may do so too."""
    files = {}
    for name in filter(OWN_FILE.fullmatch, os.listdir(folder)):
        with contextlib.suppress(FileNotFoundError):
            files[name] = os.stat(name, dir_fd=folder, follow_symlinks=False)
    for name in sorted(files, key=lambda name: -files[name].st_mtime):
        needed += files[name].st_size
        if needed > MOST_BYTES:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(name, dir_fd=folder)
