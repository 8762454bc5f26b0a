"""The C library's functions that the method and its directions use. A GPU has no such library."""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from jaxipm._backends.fused.builder import Function, Module, Value
from jaxipm._backends.fused.errors import UnsupportedError
from jaxipm._backends.fused.ir_types import DOUBLE, INT64
from jaxipm._backends.fused.operations import LIBRARY

MANTISSA, BIAS = 52, 1023
# ln 2 in two parts. The first is short, so that its product with any exponent is exact.
LN2_HIGH = round(math.log(2) * 2**32) / 2**32
LN2_LOW = float(Decimal(2).ln() - Decimal(LN2_HIGH))
# Adding this rounds a number to an integer, which then stands in the lowest bits.
ROUNDER = 1.5 * 2**MANTISSA
# Beyond this magnitude, exp is zero or infinite.
EXP_RANGE = 750
# With so many terms, each series is exact to rounding on its reduced range.
EXP_TERMS, LOG_TERMS = 14, 11


def define(module: Module) -> None:
    """Give a body to each function that the module calls."""
    for name in LIBRARY:
        if name not in module.externals:
            continue
        if name not in FUNCTIONS:
            raise UnsupportedError(f"the CUDA kernel has no rule for the primitive {name}")
        function = Function(module, name, DOUBLE, module.externals[name][1], "internal")
        function.leave(FUNCTIONS[name](*function.arguments))


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _polynomial(x: Value, coefficients: list[float]) -> Value:
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _expm1_near_zero(x: Value) -> Value:
    return x * _polynomial(x, [1 / math.factorial(k) for k in range(1, EXP_TERMS)])


def _exp(x: Value) -> Value:
    """2ᵏ exp(r) with |r| ≤ ½ ln 2. The power is applied in two halves, which cannot overflow."""
    x = (x > EXP_RANGE).select(EXP_RANGE, (x < -EXP_RANGE).select(-EXP_RANGE, x))
    rounded = x * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    result = 1 + _expm1_near_zero(x - k * LN2_HIGH - k * LN2_LOW)
    biased = rounded.cast("bitcast", INT64) - (_bits(ROUNDER) - 2 * BIAS)
    for half in (biased // 2, biased - biased // 2):
        result *= (half * 2**MANTISSA).cast("bitcast", DOUBLE)
    return result


def _expm1(x: Value) -> Value:
    return (x.intrinsic("fabs") < math.log(2) / 2).select(_expm1_near_zero(x), _exp(x) - 1)


def _log(x: Value) -> Value:
    """k ln 2 + 2 artanh((m − 1)/(m + 1)) for x = 2ᵏ m, with √½ ≤ m < √2."""
    subnormal = x < np.finfo(float).tiny
    bits = subnormal.select(x * 2.0**MANTISSA, x).cast("bitcast", INT64)
    exponent = (bits + (_bits(1) - _bits(math.sqrt(0.5)))) // 2**MANTISSA - BIAS
    m = (bits - exponent * 2**MANTISSA).cast("bitcast", DOUBLE)
    k = subnormal.select(exponent - MANTISSA, exponent).cast("sitofp", DOUBLE)
    s = (m - 1) / (m + 1)
    series = s * _polynomial(s * s, [2 / (2 * j + 1) for j in range(LOG_TERMS)])
    ordinary = (x < math.inf).select(k * LN2_HIGH + (series + k * LN2_LOW), x)
    return (x > 0).select(ordinary, x.equals(0).select(-math.inf, x.like(math.nan)))


def _log1p(x: Value) -> Value:
    """The quotient undoes the rounding of 1 + x."""
    u = 1 + x
    return (u.equals(1) | u.equals(math.inf)).select(x, _log(u) * (x / (u - 1)))


def _pow(x: Value, y: Value) -> Value:
    """Its relative error is about |y ln x| roundings."""
    size = x.intrinsic("fabs")
    magnitude = (y.equals(0) | size.equals(1)).select(1, _exp(y * _log(size)))
    whole, even = (value.intrinsic("floor").equals(value) for value in (y, y * 0.5))
    fractional = size.equals(math.inf).select(magnitude, math.nan)
    of_negative = whole.select(even.select(magnitude, -magnitude), fractional)
    return (x < 0).select(of_negative, magnitude)


def _cbrt(x: Value) -> Value:
    """A step of Newton's method restores the digits that the logarithm loses."""
    size = x.intrinsic("fabs")
    root = _exp(_log(size) / 3)
    improved = root - (root - size / (root * root)) / 3
    return (improved > 0).select(improved, root).intrinsic("copysign", x)


def _tanh(x: Value) -> Value:
    less_one = _expm1(x.intrinsic("fabs") * -2)
    return (less_one / (less_one + 2)).intrinsic("copysign", x)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "exp2": lambda x: _exp(x * math.log(2)),
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "pow": _pow,
    "cbrt": _cbrt,
    "tanh": _tanh,
    "floor": lambda x: x.intrinsic("floor"),
    "ceil": lambda x: x.intrinsic("ceil"),
}
