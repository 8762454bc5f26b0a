"""Elementwise operations in IR, with JAX's results for NaN, infinities and overflow."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxipm._backends.fused.builder import Value
from jaxipm._backends.fused.ir_types import (
    BIT,
    DOUBLE,
    FLOAT,
    INT32,
    INT64,
    Type,
    bytes_of,
    entry_type,
)

DTYPES: dict[np.dtype, Type] = {
    np.dtype(bool): BIT,
    np.dtype(np.int32): INT32,
    np.dtype(np.int64): INT64,
    np.dtype(np.float32): FLOAT,
    np.dtype(np.float64): DOUBLE,
}

# Only AVX-512 has registers this wide, and there a choice is part of the instruction before it.
MASKED_BYTES = 64

# These are calls into the C library, entry by entry and in float64.
LIBRARY = (
    *("exp", "exp2", "expm1", "log", "log1p", "pow", "cbrt", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "floor", "ceil"),
)


def _extremum(beats: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    def extremum(a: Value, b: Value) -> Value:
        # This form is one instruction, and keeps a NaN in b. All bits set is a NaN too.
        chosen = beats(a, b).select(a, b)
        if not a.is_float or a.is_number:
            return chosen
        if b.is_number:
            return beats(b, a).select(b, a)
        if bytes_of(a.type) >= MASKED_BYTES:
            return a.differs(a).select(a, chosen)
        bits = _integer_for(a)
        flagged = chosen.cast("bitcast", bits) | a.differs(a).cast("sext", bits)
        return flagged.cast("bitcast", entry_type(a.type))

    return extremum


def _shift(instruction: str) -> Callable[[Value, Value], Value]:
    def shift(a: Value, count: Value) -> Value:
        bits = a.type.bits
        valid = (count >= 0) & (count < bits)
        shifted = a.combined(instruction, valid.select(count, bits - 1))
        return shifted if instruction == "ashr" else valid.select(shifted, 0)

    return shift


def _library(name: str) -> Callable[..., Value]:
    def call(*args: Value) -> Value:
        function, width = args[0].function, args[0].width
        wide = [convert(arg, DOUBLE) for arg in args]
        entries = [function.external(name, DOUBLE, *(a[i] for a in wide)) for i in range(width)]
        return convert(function.gather(entries, width), entry_type(args[0].type))

    return call


def _integer_for(value: Value) -> Type:
    return INT64 if bytes_of(entry_type(value.type)) == 8 else INT32


def _absolute(a: Value) -> Value:
    return a.intrinsic("fabs") if a.is_float else (a < 0).select(-a, a)


ANY: dict[str, Callable[..., Value]] = {
    "copy": lambda a: a,
    "select": Value.select,
    "eq": Value.equals,
    "ne": Value.differs,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "max": _extremum(operator.gt),
    "min": _extremum(operator.lt),
}
NUMBERS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": _absolute,
    "sign": lambda a: (a > 0).select(1, (a < 0).select(-1, a)),
}
BITS: dict[str, Callable[..., Value]] = {
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
}
SHIFTS = {
    "shift_left": _shift("shl"),
    "shift_right_arithmetic": _shift("ashr"),
    "shift_right_logical": _shift("lshr"),
}
FLOATS: dict[str, Callable[..., Value]] = {
    "div": operator.truediv,
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "rsqrt": lambda a: 1 / a.intrinsic("sqrt"),
    "logistic": lambda a: 1 / (1 + _library("exp")(-a)),
    "is_finite": lambda a: _absolute(a) < np.inf,
    **{name: _library(name) for name in LIBRARY},
}

# By NumPy's letter for the kind of the first argument.
OPERATIONS = {"b": ANY | BITS, "i": ANY | NUMBERS | BITS | SHIFTS, "f": ANY | NUMBERS | FLOATS}


def supports(op: str, dtype: np.dtype) -> bool:
    return op in OPERATIONS[dtype.kind] or op in ("convert", "bitcast")


def apply(op: str, args: list[Value], kind: str, result: np.dtype) -> Value:
    if op == "convert":
        return convert(args[0], DTYPES[result])
    if op == "bitcast":
        return args[0].cast("bitcast", DTYPES[result])
    return OPERATIONS[kind][op](*args)


def convert(value: Value, to: Type) -> Value:
    source, to_float = entry_type(value.type), to in (FLOAT, DOUBLE)
    if source == to:
        return value
    if to == BIT:
        return value.differs(0)
    if source == BIT:
        one = value.function.constant(to, 1).splat(value.width)
        return value.select(one, 0)
    wider = bytes_of(to) > bytes_of(source)
    if value.is_float == to_float:
        names = ("fpext", "fptrunc") if to_float else ("sext", "trunc")
        return value.cast(names[0] if wider else names[1], to)
    if to_float:
        return value.cast("sitofp", to)
    # LLVM leaves the result undefined out of range. JAX saturates, and gives 0 for NaN.
    limit = 2 ** (to.bits - 1)
    inside = (_absolute(value) < limit).select(value, 0).cast("fptosi", to)
    return (value >= limit).select(limit - 1, (value <= -limit).select(-limit, inside))


def identity(op: str, dtype: np.dtype) -> Any:
    """The result of reducing nothing."""
    if op in ("add", "or"):
        return 0
    if op == "and":
        return -1
    if dtype.kind == "i":
        return np.iinfo(dtype).min if op == "max" else np.iinfo(dtype).max
    return op == "min" if dtype.kind == "b" else -np.inf if op == "max" else np.inf
