"""Run a task on a batch, with the back end that suits the platform it is compiled for.

The call is one primitive, and the choice is made when that is lowered. So only the back end that
will run is ever traced, and transformations around the call never see the loop.
"""

import contextlib
import enum
import functools
import gc
import importlib
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxipm._backends import hooks
from jaxipm._backends.fast_first import Compiler, kernels_of
from jaxipm._backends.fused.errors import TooLargeError, UnsupportedError
from jaxipm._backends.task import (
    Constants,
    Earlier,
    Operands,
    Pivots,
    Task,
    batch_shape,
    one_problem,
)
from jaxipm._backends.xla.chunks import Schedule
from jaxipm._backends.xla.scheduler import run_in_chunks, where_wanted

# By platform. They are imported only when needed, since llvmlite is slow to load and may be broken.
KERNELS = {"cpu": "jaxipm._backends.fused.kernel", "cuda": "jaxipm._backends.fused.cuda.kernel"}
OLDEST_LLVMLITE = 0, 45
# These compute in float64 whatever the data, since float32 leaves many hard problems undecided.
WITH_FLOAT64 = ("cpu", "cuda", "rocm")


class Preference(enum.Enum):
    """Export takes XLA whatever the preference."""

    XLA = enum.auto()
    BEST = enum.auto()  # The kernel, where there is one for the platform and the size.
    FUSED = enum.auto()  # The kernel, or a warning.
    FUSED_ONLY = enum.auto()  # The kernel, or an error.


@dataclass(frozen=True)
class Backend:
    preference: Preference
    schedule: Schedule | None = None  # Of the XLA program. By default the platform's own.


@dataclass(frozen=True)
class _Call:
    task: Task
    structure: Any
    rank: int
    backend: Backend
    results: tuple[jax.ShapeDtypeStruct, ...]
    x64: bool
    constants: Constants
    unread: frozenset[int] = frozenset()  # The numbers of the results that nobody needs.

    def read(self, results: Iterable[Any]) -> list[Any]:
        return [one for number, one in enumerate(results) if number not in self.unread]

    def operands(self, arrays: Sequence[Any]) -> Operands:
        leaves, rest = arrays[: self.structure.num_leaves], arrays[self.structure.num_leaves :]
        wanted = rest[0] if rest else None
        return Operands(leaves, self.rank, self.constants, self.unread, wanted, rest[1:])


def run(
    task: Task,
    batch: Any,
    rank: int,
    backend: Backend,
    earlier: Earlier | None = None,
    constants: Constants = (),
) -> Any:
    """`task(*batch)` for each problem. Every result has the whole batch shape."""
    leaves, structure = jax.tree.flatten(batch)
    shape = batch_shape(batch, rank)
    shapes, result_structure = jax.tree.flatten(task.result_shapes(*one_problem(batch, rank)))
    results = tuple(jax.ShapeDtypeStruct(shape + one.shape, one.dtype) for one in shapes)
    if math.prod(shape) == 0:
        return jax.tree.unflatten(result_structure, [jnp.zeros_like(one) for one in results])
    x64 = jax.config.read("jax_enable_x64")
    call = _Call(task, structure, rank, backend, results, x64, constants)
    values = _varying_as(leaves, _batched.bind(*leaves, *jax.tree.leaves(earlier), call=call))
    return jax.tree.unflatten(result_structure, values)


class Interruptible:
    """Make sure that Ctrl-C reaches any kernel in use, which a notebook undoes for each cell.

    A kernel ends with an error of XLA's. Leaving this block gives Python the chance to raise its
    pending `KeyboardInterrupt` instead.
    """

    def __enter__(self) -> None:
        if interrupts := sys.modules.get("jaxipm._backends.fused.cpu.interrupts"):
            interrupts.keep_watching()

    def __exit__(self, *_: object) -> None:
        """Python looks for signals when it enters a function."""


def _varying_as(data: list[Array], results: list[Array]) -> list[Array]:
    """Inside `shard_map`, type the results as differing between devices wherever the data do."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return results
    mark = jnp.stack([jnp.zeros_like(leaf, bool, shape=()) for leaf in data]).any()
    return [jnp.where(mark, result, result) for result in results]


def _lower(platform: str | None, context: Any, *operands: Any, call: _Call) -> Any:
    preference = call.backend.preference
    has_none = preference is Preference.BEST and platform not in KERNELS
    if preference is Preference.XLA or has_none or hooks.is_export(context):
        return _lower_to_xla(call, platform, context, operands)
    try:
        return _lower_to_kernel(call, platform, context, operands)
    except Exception as error:  # Whatever LLVM, a driver or XLA refuses, the XLA program remains.
        # Without its pivots, the path may still fit.
        optional = preference is Preference.BEST or isinstance(call.task, Pivots)
        if isinstance(error, TooLargeError) and optional:
            return _lower_to_xla(call, platform, context, operands)
        expected = isinstance(error, UnsupportedError)
        reason = str(error) if expected else f"{type(error).__name__}: {error}"
        if preference is Preference.FUSED_ONLY:
            raise ValueError(f'backend="fused" cannot be used: {reason}') from error
    # A mistake in the call is raised here once more, and then there is no warning.
    lowered = _lower_to_xla(call, platform, context, operands)
    warnings.warn(f"jaxipm falls back to its slower XLA program: {reason}", stacklevel=1)
    return lowered


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes millions of small objects, and looking for cycles takes a tenth of it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def _lower_to_kernel(call: _Call, platform: str | None, context: Any, operands: Any) -> Any:
    batch = jax.tree.unflatten(call.structure, call.operands(context.avals_in).leaves)
    with jax.enable_x64(call.x64), jax.disable_jit(False):
        kernel = kernels_of(_compiler(call, platform), call.task, batch, call.rank)
        return hooks.lower(
            lambda *arrays: kernel(call.operands(arrays), list(call.results)), context, operands
        )


def _lower_to_xla(call: _Call, platform: str | None, context: Any, operands: Any) -> Any:
    usual = Schedule.CPU if platform == "cpu" else Schedule.ACCELERATOR
    schedule, wide = call.backend.schedule or usual, platform in WITH_FLOAT64

    def solved(batch: Any) -> list[Array]:
        results = jax.tree.leaves(run_in_chunks(call.task, batch, call.rank, schedule, wide))
        pairs = zip(results, call.results, strict=True)
        return call.read(leaf.astype(one.dtype) for leaf, one in pairs)

    def portable(*arrays: Array) -> list[Array]:
        leaves, *_, wanted, earlier = call.operands(arrays)
        batch = jax.tree.unflatten(call.structure, leaves)
        return solved(batch) if wanted is None else where_wanted(solved, batch, wanted, earlier)

    with jax.enable_x64(call.x64 or wide), jax.disable_jit(False):
        return hooks.lower(portable, context, operands)


def _compiler(call: _Call, platform: str | None) -> Compiler:
    if platform is None or platform not in KERNELS:
        raise UnsupportedError("the kernel runs on CPU and CUDA only")
    try:
        version = importlib.import_module("llvmlite").__version__
        if tuple(map(int, version.split(".")[:2])) < OLDEST_LLVMLITE:
            oldest = "{}.{}".format(*OLDEST_LLVMLITE)
            raise UnsupportedError(f"the kernel needs llvmlite {oldest}, not {version}")
        module = importlib.import_module(KERNELS[platform])
    except (ImportError, OSError) as error:
        raise UnsupportedError(f"llvmlite cannot be loaded ({error})") from None
    return module.kernel_for


@functools.partial(jax.jit, static_argnames="call")
def _compiled(*leaves: Array, call: _Call) -> list[Array]:
    return _batched.bind(*leaves, call=call)


def _eagerly(*leaves: Array, call: _Call) -> list[Array]:
    with jax.disable_jit(False):
        return _compiled(*leaves, call=call)


def _reading_only(used: list[bool], inputs: int, call: _Call) -> tuple[list[bool], dict[str, Any]]:
    """Which inputs these results need, and the parameters of the call that has no others."""
    numbers = call.read(range(len(call.results)))
    unread = call.unread.union(
        number for number, read in zip(numbers, used, strict=True) if not read
    )
    earlier = used if inputs > call.structure.num_leaves else []
    return [True] * (inputs - len(earlier)) + earlier, {"call": replace(call, unread=unread)}


_batched = Primitive("jaxipm_batched")
_batched.multiple_results = True
_batched.def_impl(_eagerly)
_batched.def_abstract_eval(
    lambda *_, call: [jax.core.ShapedArray(one.shape, one.dtype) for one in call.read(call.results)]
)
hooks.drop_unread_results(_batched, _reading_only)
for _platform in WITH_FLOAT64:
    mlir.register_lowering(_batched, functools.partial(_lower, _platform), platform=_platform)
mlir.register_lowering(_batched, functools.partial(_lower, None))
