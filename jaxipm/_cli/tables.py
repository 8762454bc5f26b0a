"""Markdown tables, printed a row at a time, since a row can take minutes to measure."""

from collections.abc import Callable, Iterable
from functools import partial

Write = Callable[[str], None]
PRINT: Write = partial(print, flush=True)


def header(*columns: str, write: Write = PRINT) -> None:
    row(columns, write)
    write("|---|" + "--:|" * (len(columns) - 1))


def row(cells: Iterable[object], write: Write = PRINT) -> None:
    write("| " + " | ".join(map(str, cells)) + " |")
