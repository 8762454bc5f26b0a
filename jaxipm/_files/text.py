"""From the bytes of a file to lines of text, however it was compressed or encoded."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import chardet
from xopen import xopen

from jaxipm._files.errors import ContentError

GIB = 2**30
MAX_BYTES = GIB

COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz|zst)$", re.I)
# One or two accents are too few to tell other code pages from these.
ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"
BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
FILLED_LINE = re.compile(r"[^\n]+")


def read_text(path: Path) -> str:
    """The file's text, with every line ending in a line feed."""
    with path.open("rb") as stream:
        _check_size(path.stat().st_size)
        data = stream.read(MAX_BYTES + 1)  # A pipe has no size to check in advance.
    _check_size(len(data))
    data = _unpack(data)
    # DOS appends its mark as one byte, whatever the encoding. In a wide one it may end a character.
    if len(data) % 2 or data[-2:-1] != b"\0":
        data = data.rstrip(DOS_END_OF_FILE.encode())
    text = _decode(data).lstrip(BYTE_ORDER_MARK).rstrip(BYTE_ORDER_MARK + DOS_END_OF_FILE + "\n")
    if control := CONTROL_CHARACTER.search(text):
        raise ContentError(
            f"binary data (the control character {control[0]!r}) in place of MPS or LP text",
            text.count("\n", 0, control.start()) + 1,
        )
    return text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, one at a time: a list would dwarf the text itself."""
    number, previous_end = 1, 0
    for match in FILLED_LINE.finditer(text):
        number += match.start() - previous_end
        previous_end = match.end()
        if line := match[0].rstrip():
            yield number, line


def _unpack(data: bytes) -> bytes:
    try:
        # Given a path, xopen would trust its extension over the content.
        with xopen(io.BytesIO(data), "rb", threads=0) as stream:
            stream.seek(MAX_BYTES)  # This keeps nothing, so a bomb cannot fill the memory.
            _check_size(MAX_BYTES + len(stream.read(1)))
            stream.seek(0)
            return stream.read()
    except (ContentError, MemoryError):
        raise
    except Exception as error:  # Each decompressor has errors of its own.
        raise ContentError(f"the compressed data is truncated or damaged ({error})") from None


def _decode(data: bytes) -> str:
    found = chardet.detect(data, include_encodings=ENCODINGS, max_bytes=MAX_BYTES)
    if not (encoding := found["encoding"]):
        raise ContentError(
            f"binary data ({found['mime_type']}) in place of MPS or LP text. "
            "If this is an archive, unpack it"
        )
    try:
        return io.TextIOWrapper(io.BytesIO(data), encoding).read()
    except UnicodeError:
        raise ContentError(f"the file holds binary data or damaged {encoding} text") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ContentError(f"the text is larger than the limit of {MAX_BYTES / GIB:g} GiB")
