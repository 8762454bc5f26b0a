"""Typed helpers that write LLVM IR: values with operators, addresses, and loops as blocks.

They write its text directly, which takes a fifth of the time that llvmlite's objects do.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from jaxipm._backends.fused.ir_types import (
    BIT,
    INT32,
    INT64,
    POINTER,
    VOID,
    Type,
    entry_type,
    literal,
    vector_of,
)


def _arithmetic(on_floats: str, on_integers: str, swap: bool = False) -> Callable[..., "Value"]:
    """A product and a sum may become one fused multiply-add. Nothing else is reordered."""

    def operator(self: "Value", other: "Value | float") -> "Value":
        a, b = (self.like(other), self) if swap else (self, self.like(other))
        return a.combined(f"{on_floats} contract" if self.is_float else on_integers, b)

    return operator


def _comparison(of_floats: str, of_integers: str, of_bits: str) -> Callable[..., "Value"]:
    def operator(self: "Value", other: "Value | float") -> "Value":
        relation = of_bits if self.type.bits == 1 else of_integers
        instruction = f"fcmp {of_floats}" if self.is_float else f"icmp {relation}"
        return self.combined(instruction, self.like(other), vector_of(BIT, self.width))

    return operator


class Value:
    """A scalar or vector in a function. Integers are signed, and Python numbers mix with it."""

    __slots__ = ("function", "name", "number", "type")

    def __init__(self, function: "Function", kind: Type, name: str, number: Any = None) -> None:
        """A constant has its `number` too, if all its entries are that."""
        self.function, self.type, self.name, self.number = function, kind, name, number

    def __str__(self) -> str:
        return f"{self.type.text} {self.name}"

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", swap=True)
    # For positions in memory, which are never negative.
    __floordiv__, __mod__ = _arithmetic("", "udiv"), _arithmetic("", "urem")
    __and__, __or__, __xor__ = (_arithmetic("", name) for name in ("and", "or", "xor"))
    __lt__, __le__, __gt__, __ge__ = (
        _comparison(f"o{name}", f"s{name}", f"u{name}") for name in ("lt", "le", "gt", "ge")
    )
    equals, differs = _comparison("oeq", "eq", "eq"), _comparison("une", "ne", "ne")

    def __neg__(self) -> "Value":
        return self.function.emit(self.type, f"fneg contract {self}") if self.is_float else 0 - self

    def __invert__(self) -> "Value":
        return self ^ -1

    @property
    def is_float(self) -> bool:
        return self.type.is_float

    @property
    def is_number(self) -> bool:
        """Whether it is a constant, and not NaN."""
        return self.number is not None and not math.isnan(self.number)

    @property
    def width(self) -> int:
        return self.type.width

    def like(self, other: "Value | float") -> "Value":
        return other if isinstance(other, Value) else self.function.constant(self.type, other)

    def combined(self, instruction: str, other: "Value", result: Type | None = None) -> "Value":
        return self.function.emit(result or self.type, f"{instruction} {self}, {other.name}")

    def cast(self, instruction: str, entry: Type) -> "Value":
        """Convert each entry by `sext`, `bitcast` or the like."""
        to = vector_of(entry, self.width)
        return self if to is self.type else self.function.emit(to, f"{instruction} {self} to {to}")

    def select(self, chosen: "Value | float", otherwise: "Value | float") -> "Value":
        typed = chosen if isinstance(chosen, Value) else otherwise
        assert isinstance(typed, Value)
        text = f"select {self}, {typed.like(chosen)}, {typed.like(otherwise)}"
        return self.function.emit(typed.type, text)

    def at_most(self, limit: "Value | float") -> "Value":
        return (self < limit).select(self, limit)

    def __getitem__(self, index: int) -> "Value":
        text = f"extractelement {self}, i32 {index}"
        return self.function.emit(self.type.of, text) if self.type.of else self

    def shuffle(self, other: "Value", indices: Sequence[int]) -> "Value":
        """Entries of this vector, and from its width on, of the other."""
        if (width := len(indices)) == 1:
            return self[indices[0]]
        order = self.function.constant(vector_of(INT32, width), any(indices) and list(indices))
        kind = vector_of(entry_type(self.type), width)
        return self.function.emit(kind, f"shufflevector {self}, {other}, {order}")

    def splat(self, width: int) -> "Value":
        if width == self.width:
            return self
        if self.number is not None:
            return self.function.constant(vector_of(self.type, width), self.number)
        first = self.function.gather([self], width)
        return first.shuffle(first, [0] * width)

    def intrinsic(self, name: str, *others: "Value") -> "Value":
        """LLVM's function of this name, whose floats and whose result all have this type."""
        suffix = f"f{self.type.bits}" if self.width == 1 else f"v{self.width}f{self.type.bits}"
        return self.function.external(f"llvm.{name}.{suffix}", self.type, self, *others)


Index = Value | int


@dataclass(frozen=True)
class Address:
    """A pointer, and a constant number of bytes beyond it."""

    base: Value
    offset: int = 0

    def __add__(self, bytes: Index) -> "Address":
        if isinstance(bytes, int):
            return Address(self.base, self.offset + bytes)
        return Address(self._advanced(str(bytes)), self.offset)

    @property
    def pointer(self) -> Value:
        return self._advanced(f"i64 {self.offset}") if self.offset else self.base

    def load(self, kind: Type, shared: bool = False) -> Value:
        """`shared` is for a value that another thread or a signal handler may change."""
        access = f"atomic {kind}, {self.pointer} acquire" if shared else f"{kind}, {self.pointer}"
        return self.base.function.emit(kind, f"load {access}, align {kind.bits // 8}")

    def follow(self) -> "Address":
        """Where the pointer that is stored here points."""
        return Address(self.load(POINTER))

    def store(self, value: Value) -> None:
        self.base.function.write(f"store {value}, {self.pointer}, align {value.type.bits // 8}")

    def prefetch(self) -> None:
        """Ask for this address's line in the second-level cache. It need not be valid."""
        function = self.base.function
        read, second_level, data = (function.constant(INT32, number) for number in (0, 2, 1))
        function.external("llvm.prefetch.p0", VOID, self, read, second_level, data)

    def add_atomically(self, amount: Value) -> Value:
        """Returns the value before."""
        return self.base.function.emit(
            amount.type, f"atomicrmw add {self.pointer}, {amount} acq_rel"
        )

    def is_set(self) -> Value:
        """Whether the pointer is not null."""
        return self._number().differs(0)

    def aligned(self, alignment: int) -> "Address":
        """The next multiple of a power of two."""
        return self + (-self._number() & (alignment - 1))

    def _number(self) -> Value:
        return self.pointer.cast("ptrtoint", INT64)

    def _advanced(self, bytes: str) -> Value:
        return self.base.function.emit(self.base.type, f"getelementptr i8, {self.base}, {bytes}")


@dataclass
class Carried:
    """The values that a loop or a branch changes. Assign to `values` inside its block."""

    values: list[Value]
    again: Value | None = None  # For a loop: whether to run the block once more.
    index: Any = None


Argument = Value | Address | int


class Function:
    """One that returns nothing does so at its end."""

    def __init__(
        self, module: "Module", name: str, result: Type, types: Sequence[Type], kind: str = ""
    ) -> None:
        """`kind` is its linkage or its calling convention."""
        self.module, self.name, self.result = module, name, result
        self.attributes = ["nounwind"]
        self._numbers, self._block = itertools.count(), "entry"
        values = [Value(self, of, f"%v{next(self._numbers)}") for of in types]
        self.arguments: list[Any] = [Address(v) if "ptr" in v.type.text else v for v in values]
        self._head = " ".join(f"define {kind} {result} @{name}({_listed(values)})".split())
        self._locals: list[str] = []
        self._lines: list[str] = []
        module.functions[name] = self

    def __str__(self) -> str:
        head = " ".join([self._head, *self.attributes, "{"])
        end = "ret void" if self.result is VOID else "unreachable"
        return "\n".join([head, "entry:", *self._locals, *self._lines, end, "}"])

    def write(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, result: Type, instruction: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, result, name)

    def constant(self, kind: Type, value: Any) -> Value:
        """As for `literal`."""
        if isinstance(value, list):
            return Value(self, kind, literal(kind, value if kind.of else value[0]))
        return Value(self, kind, literal(kind, value), value)

    def gather(self, entries: Sequence[Value], width: int) -> Value:
        """A vector that starts with these entries."""
        if width == 1:
            return entries[0]
        vector = Value(self, vector_of(entries[0].type, width), "undef")
        for index, entry in enumerate(entries):
            vector = self.emit(vector.type, f"insertelement {vector}, {entry}, i32 {index}")
        return vector

    def value(self, argument: Argument) -> Value:
        if isinstance(argument, Address):
            return argument.pointer
        return self.constant(INT64, argument) if isinstance(argument, int) else argument

    def address_of(self, name: str, kind: Type = POINTER) -> Address:
        """Of a function or a global variable."""
        return Address(Value(self, kind, f"@{name}"))

    def local(self, size: int) -> Address:
        """Bytes on the stack."""
        name = f"%v{next(self._numbers)}"
        self._locals.append(f"{name} = alloca [{-(-size // 8)} x i64]")
        return Address(Value(self, POINTER, name))

    def call(self, callee: "Function", *arguments: Argument) -> Value:
        return self.indirect(self.address_of(callee.name), callee.result, *arguments)

    def external(self, name: str, result: Type, *arguments: Argument) -> Value:
        values = [self.value(argument) for argument in arguments]
        self.module.externals[name] = result, [value.type for value in values]
        return self.indirect(self.address_of(name), result, *values)

    def indirect(self, callee: Address, result: Type, *arguments: Argument) -> Value:
        text = f"call {result} {callee.pointer.name}({_listed([*map(self.value, arguments)])})"
        if result is not VOID:
            return self.emit(result, text)
        self.write(text)
        return Value(self, VOID, "")

    def leave(self, result: Value | None = None) -> None:
        self.write(f"ret {result or VOID}")
        self._begin(self._label())

    def subroutine(
        self, name: str, key: Hashable, body: Callable[..., Any], *arguments: Argument
    ) -> None:
        """Call `body(function, *arguments)` as a function of its own, built once for each key.

        The name shows in a profile.
        """
        values = [self.value(argument) for argument in arguments]
        types = tuple(value.type for value in values)
        key = name, key, types  # On a GPU, a pointer's type says which memory it points to.
        if key not in (built := self.module.subroutines):
            built[key] = Function(self.module, f"{name}.{len(built)}", VOID, types, "internal")
            body(built[key], *built[key].arguments)
        self.call(built[key], *values)

    @contextmanager
    def when(self, condition: Value | bool, values: Sequence[Value] = ()) -> Iterator[Carried]:
        """Run the block if the condition holds, and repeat it while it sets `again` to true."""
        before, body, after = self._block, self._label(), self._label()
        skips = isinstance(condition, Value)
        self.write(
            f"br {condition}, label %{body}, label %{after}" if skips else f"br label %{body}"
        )
        self._begin(body)
        phis = len(self._lines)
        carried = Carried([self.emit(value.type, "phi ") for value in values])
        yield carried

        last, again = self._block, carried.again
        self.write(f"br {again}, label %{body}, label %{after}" if again else f"br label %{after}")
        self._begin(after)
        for index, (first, final) in enumerate(zip(values, carried.values, strict=True)):
            entering = f"{first.type} [{first.name}, %{before}]"
            both = f"{entering}, [{final.name}, %{last}]"
            self._lines[phis + index] += both if again else entering
            if skips:
                carried.values[index] = self.emit(first.type, f"phi {both}")

    @contextmanager
    def range(
        self,
        start: Index,
        stop: Index,
        step: int = 1,
        values: Sequence[Value] = (),
        as_written: bool = False,
    ) -> Iterator[Carried]:
        """A counted loop. With constant ends it must not be empty, and one turn is no loop.

        `as_written` hides the counter from LLVM, which would search long for better addresses.
        """
        if isinstance(start, int) and isinstance(stop, int):
            assert start < stop
            if stop - start <= step:
                yield Carried(list(values), index=start)
                return
        first = self.value(start)
        enter = first < stop if isinstance(start, Value) or isinstance(stop, Value) else True
        with self.when(enter, [first, *values]) as loop:
            counted = Carried(loop.values[1:], index=loop.values[0])
            yield counted
            following = counted.index + step
            if as_written:
                following = self.external("llvm.expect.i64", INT64, following, 0)
            loop.values, loop.again = [following, *counted.values], following < stop
        counted.values = loop.values[1:]

    def cases(self, value: Value, count: int) -> Iterator[int | None]:
        """Branch on a value: yields each number below `count`, and then None for any other."""
        after, other, *numbered = (self._label() for _ in range(count + 2))
        table = " ".join(f"{value.like(i)}, label %{label}" for i, label in enumerate(numbered))
        self.write(f"switch {value}, label %{other} [{table}]")
        for number, label in [*enumerate(numbered), (None, other)]:
            self._begin(label)
            yield number
            self.write(f"br label %{after}")
        self._begin(after)

    def blocks(self, count: int, size: int) -> Iterator[tuple[Index, int]]:
        """Cut a range into blocks, as (start, length): a loop over whole ones, then the rest."""
        if whole := count - count % size:
            with self.range(0, whole, size) as loop:
                yield loop.index, size
        if count % size:
            yield whole, count % size

    def _label(self) -> str:
        return f"b{next(self._numbers)}"

    def _begin(self, label: str) -> None:
        self.write(f"{label}:")
        self._block = label


class Module:
    def __init__(self) -> None:
        self.functions: dict[str, Function] = {}
        self.subroutines: dict[Hashable, Function] = {}
        self.externals: dict[str, tuple[Type, list[Type]]] = {}  # Their results and arguments.
        self.globals: dict[str, str] = {}  # What each name, with its sign, is defined as.

    def __str__(self) -> str:
        declared = (
            f"declare {result} @{name}({_listed(types)})"
            for name, (result, types) in self.externals.items()
            if name not in self.functions
        )
        defined = (f"{name} = {definition}" for name, definition in self.globals.items())
        return "\n".join([*declared, *defined, *map(str, self.functions.values())])

    def variable(self, name: str) -> str:
        """A variable that lies outside the module."""
        self.globals[f"@{name}"] = "external global i8"
        return name

    def text(self, words: str) -> str:
        """The name of a C string."""
        name, data = f"text{len(self.globals)}", words.encode() + b"\0"
        escaped = "".join(f"\\{byte:02x}" for byte in data)
        self.globals[f"@{name}"] = f'internal constant [{len(data)} x i8] c"{escaped}"'
        return name


def _listed(items: Sequence[Value | Type]) -> str:
    return ", ".join(map(str, items))
