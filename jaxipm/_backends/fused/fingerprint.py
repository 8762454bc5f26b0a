"""A digest of all that shapes a kernel's code, found without tracing its task."""

import dataclasses
import functools
import hashlib
import importlib.util
import os
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import llvmlite
import numpy as np
import scipy
from jax.tree_util import PyTreeDef

from jaxipm._imported import IMPORTED_AT
from jaxipm._ipm.method import Method
from jaxipm._linalg.pattern import Pattern

PACKAGE = Path(__file__).parents[2]


class _ForeignError(Exception):
    """Code from outside this package, whose name says nothing of what it does."""


def fingerprint(parts: Any, pairs: int = 0) -> str | None:
    """Of these parts, the source and the libraries. A direction acts on so many `pairs`."""
    files = _files(PACKAGE)
    try:
        # Otherwise the files may no longer be the code that runs.
        if not files or max(os.stat(file).st_ctime for file in files) > IMPORTED_AT:
            return None
        words = _software(files), _described(parts, pairs)
    except (_ForeignError, OSError):
        return None
    return hashlib.sha256(repr(words).encode()).hexdigest()


@functools.cache
def _files(package: Path) -> tuple[Path, ...]:
    return tuple(sorted(package.rglob("*.py"), key=str))


@functools.cache
def _software(files: tuple[Path, ...]) -> list[Any]:
    """SciPy and METIS, if that is installed, order a sparse factor."""
    source = hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()
    versions = [module.__version__ for module in (jax, jaxlib, llvmlite, np, scipy)]
    metis = importlib.util.find_spec("pymetis")
    return [
        source,
        sys.version,
        versions,
        metis and metis.origin and os.stat(metis.origin).st_mtime,
    ]


def _described(part: Any, pairs: int) -> Any:
    """In plain values, which print alike in every process."""
    each = functools.partial(_described, pairs=pairs)
    match part:
        case None | bool() | int() | float() | str() | bytes() | np.dtype():
            return part
        case jax.ShapeDtypeStruct():
            return part.shape, part.dtype
        case Pattern():
            return part.key
        case PyTreeDef():
            return each((part.node_data(), part.children(), part.num_leaves))
        case types.MethodType():
            return each((part.__self__, part.__func__))
        case type() | types.FunctionType():
            return _name_of(part)
        case tuple() | list():
            return [_name_of(type(part)), *map(each, part)]
    if not dataclasses.is_dataclass(part):
        raise _ForeignError
    fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    if isinstance(part, Method):
        fields["direction"] = _as_program(part.direction, pairs)
    return _name_of(type(part)), each(list(fields.values()))


def _name_of(named: Any) -> str:
    """A local function's name leaves out what it has captured."""
    name = f"{named.__module__}.{named.__qualname__}"
    if name.split(".")[0] not in ("jaxipm", "builtins") or "<" in name:
        raise _ForeignError
    return name


def _as_program(direction: Callable[[Any], Any], pairs: int) -> Any:
    """One of the user's is traced, in each shape and precision that the method calls it with."""
    try:
        return _described(direction, pairs)
    except _ForeignError:
        vs = [jax.ShapeDtypeStruct(shape, real) for shape in ((), (pairs,)) for real in "fd"]
        with jax.enable_x64(True):
            text = jax.jit(lambda vs: [direction(v) for v in vs]).lower(vs).as_text()
        if "jax.const" in text:  # An option of JAX's has made a captured array into an argument.
            raise
        return text
