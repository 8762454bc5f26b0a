"""Read a problem from an MPS or LP file."""

import os
from pathlib import Path

from jaxipm._files.assembly import assemble
from jaxipm._files.draft import Draft
from jaxipm._files.errors import ContentError, quote
from jaxipm._files.lp import parse_lp
from jaxipm._files.lp_tokens import OBJECTIVE_HEADING
from jaxipm._files.model import Model
from jaxipm._files.mps import parse_mps
from jaxipm._files.mps_records import SECTIONS
from jaxipm._files.text import COMPRESSED_SUFFIX, numbered_lines, read_text

COMMENT_MARKS = ("*", "\\")
INTEGERS_LISTED = 5


def read(path: str | os.PathLike[str], *, relax: bool = False) -> Model:
    """Read an MPS or LP file, plain or compressed with gzip, bzip2, xz or Zstandard.

    Args:
        relax: Treat integer variables as continuous, in place of refusing them.

    Raises:
        ValueError: The content is not exactly one LP or QP. The message names the cause.
        OSError: The file cannot be read.
    """
    file = Path(path)
    try:
        draft = _parse(read_text(file))
        if not draft.columns:
            raise ContentError("the problem has no variables")
        if not relax:
            _refuse_integers(draft)
        draft.name = draft.name or Path(COMPRESSED_SUFFIX.sub("", file.name)).stem
        return assemble(draft)
    except ContentError as error:
        place = f"{file}, line {error.line}" if error.line else file
        raise ValueError(f"{place}: {error}") from None


def _parse(text: str) -> Draft:
    """The first word outside the comments tells the format, whatever the extension."""
    for number, line in numbered_lines(text):
        word = line.split(maxsplit=1)[0]
        if word.startswith(COMMENT_MARKS):
            continue
        if word.upper() in SECTIONS:
            return parse_mps(text)
        if OBJECTIVE_HEADING.match(line):
            return parse_lp(text)
        raise ContentError(
            "not an MPS or LP file: expected NAME, ROWS, Minimize or Maximize, "
            f"found {quote(line.strip())}",
            number,
        )
    raise ContentError("the file is empty, or holds only comments")


def _refuse_integers(draft: Draft) -> None:
    names = [column.name for column in draft.columns.values() if column.integer]
    if not names:
        return
    listed = ", ".join(map(quote, names[:INTEGERS_LISTED]))
    if len(names) > INTEGERS_LISTED:
        listed += f" and {len(names) - INTEGERS_LISTED} more"
    raise ContentError(
        f"integer variables are not supported ({listed}): "
        "pass relax=True or --relax to treat them as continuous"
    )
