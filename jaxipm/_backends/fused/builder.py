"""Typed helpers that build LLVM IR: values with operators, addresses, and loops as blocks."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import llvmlite.binding
from llvmlite import ir

BIT, BYTE, INT32, INT64 = (ir.IntType(bits) for bits in (1, 8, 32, 64))
FLOAT, DOUBLE, VOID = ir.FloatType(), ir.DoubleType(), ir.VoidType()
POINTER, POINTER_BYTES = ir.PointerType(), 8

Type = Any
# A product and a sum may become one fused multiply-add. Nothing else is reordered.
CONTRACT = ("contract",)


def provide(name: str, address: int) -> None:
    """Let generated code use this name. Its text then holds no address, and is reproducible."""
    llvmlite.binding.add_symbol(name, address)


@functools.lru_cache(maxsize=1024)
def _repeated(kind: Type, value: Any, digits: str) -> ir.Constant:
    """llvmlite is slow to build and print a vector. As a key, the digits tell −0 from 0."""
    return ir.Constant(kind, [value] * kind.count if isinstance(kind, ir.VectorType) else value)


def entry_type(kind: Type) -> Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def width_of(kind: Type) -> int:
    return kind.count if isinstance(kind, ir.VectorType) else 1


def vector_of(entry: Type, width: int) -> Type:
    return entry if width == 1 else ir.VectorType(entry, width)


def bytes_of(kind: Type) -> int:
    entry = entry_type(kind)
    return width_of(kind) * (4 if entry == FLOAT else getattr(entry, "width", 64) // 8)


def _arithmetic(on_floats: str, on_integers: str, swap: bool = False) -> Callable[..., "Value"]:
    def operator(self: "Value", other: "Value | float") -> "Value":
        operands = self.ir, self.like(other).ir
        a, b = operands[::-1] if swap else operands
        if self.is_float:
            return self.build(on_floats, a, b, flags=CONTRACT)
        return self.build(on_integers, a, b)

    return operator


def _comparison(relation: str) -> Callable[..., "Value"]:
    def operator(self: "Value", other: "Value | float") -> "Value":
        on_floats = "fcmp_unordered" if relation == "!=" else "fcmp_ordered"
        on_integers = "icmp_unsigned" if entry_type(self.type) == BIT else "icmp_signed"
        name = on_floats if self.is_float else on_integers
        return self.build(name, relation, self.ir, self.like(other).ir)

    return operator


class Value:
    """A scalar or vector in a function. Integers are signed, and Python numbers mix with it."""

    __slots__ = ("function", "ir", "type")

    def __init__(self, function: "Function", value: Any) -> None:
        self.function, self.ir, self.type = function, value, value.type

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", swap=True)
    # For positions in memory, which are never negative.
    __floordiv__, __mod__ = _arithmetic("", "udiv"), _arithmetic("", "urem")
    __and__, __or__, __xor__ = (_arithmetic("", name) for name in ("and_", "or_", "xor"))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Value":
        return self.build("fneg", self.ir, flags=CONTRACT) if self.is_float else 0 - self

    def __invert__(self) -> "Value":
        return self ^ -1

    @property
    def is_float(self) -> bool:
        return isinstance(entry_type(self.type), ir.FloatType | ir.DoubleType)

    @property
    def is_number(self) -> bool:
        """Whether it is a constant, and not NaN."""
        if not isinstance(self.ir, ir.Constant):
            return False
        entries = self.ir.constant if self.width > 1 else [self.ir]
        return not any(math.isnan(entry.constant) for entry in entries)

    @property
    def width(self) -> int:
        return width_of(self.type)

    def like(self, other: "Value | float") -> "Value":
        return other if isinstance(other, Value) else self.function.constant(self.type, other)

    def build(self, instruction: str, *operands: Any, **options: Any) -> "Value":
        method = getattr(self.function.builder, instruction)
        return Value(self.function, method(*operands, **options))

    def cast(self, instruction: str, entry: Type) -> "Value":
        """Convert each entry by `sext`, `bitcast` or the like."""
        return self.build(instruction, self.ir, vector_of(entry, self.width))

    def select(self, chosen: "Value | float", otherwise: "Value | float") -> "Value":
        typed = chosen if isinstance(chosen, Value) else otherwise
        assert isinstance(typed, Value)
        return self.build("select", self.ir, typed.like(chosen).ir, typed.like(otherwise).ir)

    def at_most(self, limit: "Value | float") -> "Value":
        return (self < limit).select(self, limit)

    def __getitem__(self, index: int) -> "Value":
        return self if self.width == 1 else self.build("extract_element", self.ir, INT32(index))

    def shuffle(self, other: "Value", indices: Sequence[int]) -> "Value":
        """Entries of this vector, and from its width on, of the other."""
        if len(indices) == 1:
            return self[indices[0]]
        order = ir.Constant(ir.VectorType(INT32, len(indices)), list(indices))
        return self.build("shuffle_vector", self.ir, other.ir, order)

    def splat(self, width: int) -> "Value":
        if width == self.width:
            return self
        if isinstance(self.ir, ir.Constant):
            return self.function.constant(ir.VectorType(self.type, width), self.ir.constant)
        first = self.function.gather([self], width)
        return first.shuffle(first, [0] * width)

    def intrinsic(self, name: str, *others: "Value") -> "Value":
        """LLVM's function of this name, whose arguments and result all have this type."""
        entry = entry_type(self.type).intrinsic_name
        suffix = entry if self.width == 1 else f"v{self.width}{entry}"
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
        return Address(self._advanced(bytes.ir), self.offset)

    @property
    def pointer(self) -> Value:
        return self._advanced(INT64(self.offset)) if self.offset else self.base

    def load(self, kind: Type, shared: bool = False) -> Value:
        """`shared` is for a value that another thread or a signal handler may change."""
        pointer = self.pointer.ir
        if shared:
            return self.base.build("load_atomic", pointer, "acquire", bytes_of(kind), typ=kind)
        return self.base.build("load", pointer, align=bytes_of(entry_type(kind)), typ=kind)

    def follow(self) -> "Address":
        """Where the pointer that is stored here points."""
        return Address(self.load(POINTER))

    def store(self, value: Value) -> None:
        align = bytes_of(entry_type(value.type))
        self.base.function.builder.store(value.ir, self.pointer.ir, align=align)

    def prefetch(self) -> None:
        """Ask for this address's line in the second-level cache. It need not be valid."""
        function = self.base.function
        read, second_level, data = (function.constant(INT32, number) for number in (0, 2, 1))
        function.external("llvm.prefetch.p0", VOID, self, read, second_level, data)

    def add_atomically(self, amount: Value) -> Value:
        """Returns the value before."""
        return self.base.build("atomic_rmw", "add", self.pointer.ir, amount.ir, "acq_rel")

    def is_set(self) -> Value:
        """Whether the pointer is not null."""
        return self._number().differs(0)

    def aligned(self, alignment: int) -> "Address":
        """The next multiple of a power of two."""
        return self + (-self._number() & (alignment - 1))

    def _number(self) -> Value:
        return self.pointer.cast("ptrtoint", INT64)

    def _advanced(self, bytes: Any) -> Value:
        return self.base.build("gep", self.base.ir, [bytes], source_etype=BYTE)


@dataclass
class Carried:
    """The values that a loop or a branch changes. Assign to `values` inside its block."""

    values: list[Value]
    again: Value | None = None  # For a loop: whether to run the block once more.
    index: Any = None


Argument = Value | Address | int


class Function:
    def __init__(
        self,
        module: "Module",
        name: str,
        result: Type,
        types: Sequence[Type],
        internal: bool = False,
    ) -> None:
        self.module = module
        self.ir = module.function(name, result, types)
        self.ir.attributes.add("nounwind")
        self.ir.linkage = "internal" if internal else ""
        self.builder = ir.IRBuilder(self.ir.append_basic_block())
        values = [Value(self, argument) for argument in self.ir.args]
        self.arguments: list[Any] = [
            Address(v) if isinstance(v.type, ir.PointerType) else v for v in values
        ]

    def constant(self, kind: Type, value: Any) -> Value:
        entry = entry_type(kind)
        if isinstance(value, list):
            return Value(self, ir.Constant(kind, value if width_of(kind) > 1 else value[0]))
        if isinstance(entry, ir.IntType):
            value = int(value) & 1 if entry == BIT else int(value)
        elif value is not None:
            value = float(value)
        return Value(self, _repeated(kind, value, repr(value)))

    def gather(self, entries: Sequence[Value], width: int) -> Value:
        """A vector that starts with these entries."""
        if width == 1:
            return entries[0]
        vector = ir.Constant(ir.VectorType(entries[0].type, width), ir.Undefined)
        for index, entry in enumerate(entries):
            vector = self.builder.insert_element(vector, entry.ir, INT32(index))
        return Value(self, vector)

    def value(self, argument: Argument) -> Value:
        if isinstance(argument, Address):
            return argument.pointer
        return self.constant(INT64, argument) if isinstance(argument, int) else argument

    def address_of(self, symbol: Any) -> Address:
        """Of a function or global variable."""
        return Address(
            Value(self, self.builder.inttoptr(self.builder.ptrtoint(symbol, INT64), POINTER))
        )

    def local(self, size: int) -> Address:
        """Bytes on the stack."""
        with self.builder.goto_entry_block():
            slot = self.builder.alloca(ir.ArrayType(INT64, -(-size // 8)))
        return self.address_of(slot)

    def call(self, callee: Any, *arguments: Argument) -> Value:
        return Value(self, self.builder.call(callee, [self.value(a).ir for a in arguments]))

    def external(self, name: str, result: Type, *arguments: Argument) -> Value:
        values = [self.value(argument) for argument in arguments]
        return self.call(self.module.function(name, result, [v.type for v in values]), *values)

    def indirect(self, callee: Address, result: Type, *arguments: Argument) -> Value:
        values = [self.value(argument) for argument in arguments]
        kind = ir.FunctionType(result, [value.type for value in values]).as_pointer()
        number = self.builder.ptrtoint(callee.pointer.ir, INT64)
        return self.call(self.builder.inttoptr(number, kind), *values)

    def leave(self, result: Value | None = None) -> None:
        """Return from inside a block."""
        self.builder.ret_void() if result is None else self.builder.ret(result.ir)
        self.builder.position_at_end(self.ir.append_basic_block())

    def subroutine(self, key: Hashable, body: Callable[..., Any], *arguments: Argument) -> None:
        """Call `body(function, *arguments)` as a function of its own, built once for each key."""
        values = [self.value(argument) for argument in arguments]
        types = tuple(value.type for value in values)
        key = key, types  # On a GPU, a pointer's type says which memory it points to.
        if key not in self.module.subroutines:
            name = f"subroutine{len(self.module.subroutines)}"
            function = Function(self.module, name, VOID, types, internal=True)
            self.module.subroutines[key] = function.ir
            body(function, *function.arguments)
            function.builder.ret_void()
        self.call(self.module.subroutines[key], *values)

    @contextmanager
    def when(self, condition: Value | bool, values: Sequence[Value] = ()) -> Iterator[Carried]:
        """Run the block if the condition holds, and repeat it while it sets `again` to true."""
        builder, before = self.builder, self.builder.block
        body, after = self.ir.append_basic_block(), ir.Block(self.ir)
        if isinstance(condition, Value):
            builder.cbranch(condition.ir, body, after)
        else:
            builder.branch(body)
        builder.position_at_end(body)
        phis = [builder.phi(value.type) for value in values]
        carried = Carried([Value(self, phi) for phi in phis])
        yield carried

        last = builder.block
        if carried.again is None:
            builder.branch(after)
        else:
            builder.cbranch(carried.again.ir, body, after)
        self.ir.blocks.append(after)
        builder.position_at_end(after)
        for index, (phi, first, final) in enumerate(zip(phis, values, carried.values, strict=True)):
            phi.add_incoming(first.ir, before)
            if carried.again is not None:
                phi.add_incoming(final.ir, last)
            if isinstance(condition, Value):
                merged = builder.phi(first.type)
                merged.add_incoming(first.ir, before)
                merged.add_incoming(final.ir, last)
                carried.values[index] = Value(self, merged)

    @contextmanager
    def range(
        self, start: Index, stop: Index, step: int = 1, values: Sequence[Value] = ()
    ) -> Iterator[Carried]:
        """A counted loop. With constant ends it must not be empty, and one turn is no loop."""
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
            loop.values, loop.again = [following, *counted.values], following < stop
        counted.values = loop.values[1:]

    def cases(self, value: Value, count: int) -> Iterator[int | None]:
        """Branch on a value: yields each number below `count`, and then None for any other."""
        builder, after = self.builder, ir.Block(self.ir)
        *numbered, other = (ir.Block(self.ir) for _ in range(count + 1))
        switch = builder.switch(value.ir, other)
        for number, block in [*enumerate(numbered), (None, other)]:
            if number is not None:
                switch.add_case(value.like(number).ir, block)
            self.ir.blocks.append(block)
            builder.position_at_end(block)
            yield number
            builder.branch(after)
        self.ir.blocks.append(after)
        builder.position_at_end(after)

    def blocks(self, count: int, size: int) -> Iterator[tuple[Index, int]]:
        """Cut a range into blocks, as (start, length): a loop over whole ones, then the rest."""
        if whole := count - count % size:
            with self.range(0, whole, size) as loop:
                yield loop.index, size
        if count % size:
            yield whole, count % size


class Module:
    def __init__(self) -> None:
        self.ir = ir.Module(context=ir.Context())
        self.subroutines: dict[Hashable, Any] = {}

    def function(self, name: str, result: Type, types: Sequence[Type]) -> Any:
        """Declare it, unless that is done."""
        kind = ir.FunctionType(result, types)
        return self.ir.globals.get(name) or ir.Function(self.ir, kind, name)

    def variable(self, name: str) -> Any:
        """A variable that lies outside the module."""
        return self.ir.globals.get(name) or ir.GlobalVariable(self.ir, BYTE, name)

    def text(self, words: str) -> Any:
        """A C string."""
        data = bytearray(words.encode() + b"\0")
        kind = ir.ArrayType(BYTE, len(data))
        variable = ir.GlobalVariable(self.ir, kind, self.ir.get_unique_name("text"))
        variable.initializer, variable.linkage = ir.Constant(kind, data), "internal"
        variable.global_constant = True
        return variable
