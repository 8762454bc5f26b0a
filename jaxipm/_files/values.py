"""Which words are numbers, and which numbers a problem can hold."""

import math
import re

from jaxipm._files.errors import ContentError, quote
from jaxipm._problem.data import INFINITY

# Stricter than `float`, which also takes "nan", "1_000" and the digits of other scripts.
DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
NUMBER = re.compile(rf"[+-]?(?:{DECIMAL}(?:[ed][+-]?[0-9]+)?|inf|infinity)", re.I | re.ASCII)


def parse_number(word: str) -> float:
    """The value of a word, which may have Fortran's exponent letter D."""
    word = word.replace("−", "-")
    if not NUMBER.fullmatch(word):
        hint = " (write a decimal point, and no separators)" if "," in word else ""
        raise ContentError(f"expected a number, found {quote(word)}{hint}")
    return float(word.lower().replace("d", "e"))


def as_bound(value: float) -> float:
    """The value, or ±inf if it stands for that."""
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)


def as_coefficient(value: float) -> float:
    """The value, which must be finite."""
    if abs(value) >= INFINITY:
        raise ContentError(
            f"the coefficient {value:g} is too large: {INFINITY:g} and above mean infinity"
        )
    return value
