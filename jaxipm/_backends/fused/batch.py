"""The description of a batch, which a kernel reads at run time. So any batch shape fits it."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxipm._backends.fused.builder import Address, Function, Value
from jaxipm._backends.fused.ir_types import BYTE, INT32, INT64
from jaxipm._backends.fused.routines.sums import WORD, read_word
from jaxipm._backends.task import Operands

# Before a kernel's inputs come this description, the tables, and which problems are wanted.
WANTED, FIRST_INPUT = 2, 3
# After these come the batch's shape and then each input's strides, all from the last axis on.
# `listed` is zero if all problems are wanted. If not, it is the count of all these words, after
# which a handler may list those that are. `shared` has a bit for each section that is run once.
# The `constant` ones never are: their results are `stored` at this byte of the tables. `unread` has
# a bit for each of the first results that is not written.
HEADER = ("size", "workers", "portion", "rank", "listed", "shared", "constant", "stored", "unread")
FLAGGED_RESULTS = 31
# Threads take this many portions each, so that none is left alone with a long one.
PORTIONS = 32


def describe(
    shapes: Sequence[tuple[int, ...]], lanes: int, cores: int, **header: int
) -> tuple[np.ndarray, int]:
    """The description for inputs with these batch axes, and the threads that will work on it."""
    shape = np.broadcast_shapes(*shapes, (1,))
    size = math.prod(shape)
    chunks = -(-size // lanes)
    workers = min(cores, chunks)
    portion = lanes * max(chunks // (workers * PORTIONS), 1)
    header |= {"size": size, "workers": workers, "portion": portion, "rank": len(shape)}
    words = [*(header.get(name, 0) for name in HEADER), *shape[::-1]]
    for own in shapes:
        own = own or (1,)
        words += [
            (own[axis] > 1) * math.prod(own[axis + 1 :]) for axis in reversed(range(len(own)))
        ]
    return np.array(words, np.int32), workers


def launch(
    name: str,
    description: np.ndarray,
    tables: np.ndarray,
    operands: Operands,
    results: list[Any],
    lanes: int = 1,
) -> list[Array]:
    """Call a kernel. The last of its results is its working memory, and is dropped."""
    description[HEADER.index("unread")] = sum(1 << number for number in skipped_results(operands))
    arguments = [description, tables, description, *operands.leaves]
    if operands.wanted is not None:
        # They are likely to be slow ones, so threads take them in small portions.
        description[[HEADER.index("listed"), HEADER.index("portion")]] = len(description), lanes
        arguments[WANTED] = operands.wanted
    read = [number for number in range(len(results)) if number not in operands.unread]
    aliases = {len(arguments) + i: number for i, number in enumerate(read[: len(operands.earlier)])}
    for number in skipped_results(operands):
        results[number] = jax.ShapeDtypeStruct((1,), results[number].dtype)
    call = jax.ffi.ffi_call(name, results, input_output_aliases=aliases)
    values = call(*arguments, *operands.earlier)
    return [values[number] for number in read[:-1]]


def skipped_results(operands: Operands) -> list[int]:
    return [number for number in operands.unread if number < FLAGGED_RESULTS]


def is_written(description: Address, result: int) -> Value:
    return (read_header(description, "unread") & (1 << min(result, FLAGGED_RESULTS))).equals(0)


def list_wanted(function: Function, description: Address, wanted: Address, copy: Address) -> None:
    """Copy the description, as that of the wanted problems alone. It needs a word for each more."""
    start, size = read_header(description, "listed"), read_header(description, "size")
    with function.range(0, start * WORD, WORD) as loop:
        (copy + loop.index).store((description + loop.index).load(INT32))
    with function.range(0, size, values=[function.value(0)]) as loop:
        (copy + (start + loop.values[0]) * WORD).store(loop.index.cast("trunc", INT32))
        loop.values[0] += (wanted + loop.index).load(BYTE).cast("zext", INT64)
    (copy + HEADER.index("size") * WORD).store(loop.values[0].cast("trunc", INT32))


def is_wanted(function: Function, description: Address, wanted: Address, problem: Value) -> Value:
    with function.when(read_header(description, "listed") > 0, [problem >= 0]) as found:
        found.values = [(wanted + problem).load(BYTE).differs(0)]
    return found.values[0]


def listed_problem(function: Function, description: Address, turn: Value) -> Value:
    """The place in the flattened batch of the problem that is solved in this turn."""
    start = read_header(description, "listed")
    with function.when(start > 0, [turn]) as found:
        found.values = [read_word(description + (start + turn) * WORD)]
    return found.values[0]


def read_header(description: Address, name: str) -> Value:
    return read_word(description + HEADER.index(name) * WORD)


def position_in_input(
    function: Function, description: Address, number: Value, problem: Value
) -> Value:
    """Which of an input's rows holds the data of this problem of the flattened batch."""
    length = read_header(description, "rank") * WORD
    shape = description + len(HEADER) * WORD
    strides = shape + length * (number + 1)
    with function.range(0, length - WORD, WORD, [problem, problem.like(0)]) as loop:
        (rest, position), size = loop.values, read_word(shape + loop.index)
        loop.values = [rest // size, position + rest % size * read_word(strides + loop.index)]
    rest, position = loop.values
    return position + rest * read_word(strides + (length - WORD))
