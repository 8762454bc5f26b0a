"""LLVM's types, and its text for a constant."""

import functools
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Type:
    """A scalar, or a vector of `width` entries. Each is made once, and compares by identity."""

    text: str
    bits: int  # Of one entry.
    is_float: bool = False
    width: int = 1
    of: "Type | None" = None  # A vector's entries.

    def __str__(self) -> str:
        return self.text


@functools.cache
def integer(bits: int) -> Type:
    return Type(f"i{bits}", bits)


@functools.cache
def pointer_to(space: int) -> Type:
    return Type(f"ptr addrspace({space})" if space else "ptr", 64)


@functools.cache
def vector_of(entry: Type, width: int) -> Type:
    text = f"<{width} x {entry}>"
    return entry if width == 1 else Type(text, entry.bits, entry.is_float, width, entry)


BIT, BYTE, INT32, INT64 = map(integer, (1, 8, 32, 64))
FLOAT, DOUBLE, VOID = Type("float", 32, True), Type("double", 64, True), Type("void", 0)
POINTER, POINTER_BYTES = pointer_to(0), 8


def entry_type(kind: Type) -> Type:
    return kind.of or kind


def bytes_of(kind: Type) -> int:
    return kind.width * kind.bits // 8


def literal(kind: Type, value: Any) -> str:
    """A list has each entry of a vector, and a number all of them. None is the null pointer."""
    if kind.of and isinstance(value, list):
        return f"<{', '.join(f'{kind.of} {literal(kind.of, entry)}' for entry in value)}>"
    if kind.of:
        return f"splat ({kind.of} {literal(kind.of, value)})"
    if value is None:
        return "null"
    if kind.is_float:  # A float is written as the double that equals it.
        return f"0x{struct.pack('>d', np.float32(value) if kind is FLOAT else value).hex()}"
    return str(int(value) & 1 if kind is BIT else int(value))
