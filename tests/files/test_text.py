"""Files as people save them."""

import bz2
import gzip
import lzma
import re

import pytest
from xopen import xopen

import jaxipm
from jaxipm._files import text as text_module
from tests.files.samples import EXPECTED, LP, MPS, plain

both_formats = pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
HABITS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n\t\n"),
    "no last newline": str.rstrip,
    "lower case": str.lower,
    "indented": lambda text: re.sub("(?m)^", "  ", text),
    "unindented": lambda text: re.sub("(?m)^ +", "", text),
    "dos end of file": lambda text: text + "\x1a",
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@both_formats
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(read, text, encoding):
    contents = read(text.encode(encoding))
    assert plain(contents) == EXPECTED
    assert contents.name == "café"


@both_formats
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_dos_mark_may_be_a_character_or_a_byte(read, text, encoding):
    for data in ((text + "\x1a").encode(encoding), text.encode(encoding) + b"\x1a"):
        assert plain(read(data)) == EXPECTED


@pytest.mark.parametrize("encoding", [*ENCODINGS, "latin-1"])
@pytest.mark.parametrize("padding", [0, 300_000], ids=["short", "late in a long file"])
def test_one_name_is_enough_to_tell_the_encoding(read, encoding, padding):
    names = ["é", "Müller", "Größe", "año", "µ", "x²", "ÉTÉ"]
    names += [] if encoding == "latin-1" else ["x€", "œuf", "l’eau", "Šibenik"]
    names += ["α", "цена", "成本"] if encoding.startswith("utf") else []
    for name in names:
        text = f"\\{' ' * padding}\nmin {name}\nend"
        assert list(read(text.encode(encoding)).column_names) == [name]


def test_a_comment_in_another_code_page_does_no_harm(read):
    for comment, encoding in (("Müller", "cp850"), ("цена", "cp1251"), ("成本、", "shift_jis")):
        assert list(read(f"\\ {comment}\nmin x\nend".encode(encoding)).column_names) == ["x"]


@both_formats
@pytest.mark.parametrize("habit", HABITS)
def test_habits(read, text, habit):
    assert plain(read(HABITS[habit](text))) == EXPECTED


@both_formats
@pytest.mark.parametrize("name", ["A.MPS", "a.lp", "a.mps.gz", "modèle 1.txt"])
def test_the_file_name_does_not_matter(read, text, name):
    assert plain(read(text, name)) == EXPECTED


def test_zstandard(tmp_path):
    with xopen(tmp_path / "a.mps.zst", "w", threads=0) as file:
        file.write(MPS)
    assert plain(jaxipm.read(tmp_path / "a.mps.zst")) == EXPECTED


def test_a_problem_without_a_name_takes_that_of_its_file(read):
    assert read("min x\nend", "diet.lp.gz").name == "diet"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"* a comment\n\n", "empty"),
        (bytes(range(1, 256)), "binary"),
        (bytes(64), "binary"),
        (b"a,b\n1,2\n", "line 1: not an MPS or LP file"),
        (MPS.encode("utf-16")[:-1], "damaged UTF-16"),
        (gzip.compress(MPS.encode())[:-3], "data is truncated"),
        (gzip.compress(MPS.encode())[:10] + b"\xff" * 20, "data is truncated or damaged"),
        (bz2.compress(MPS.encode())[:-9], "data is truncated"),
        (lzma.compress(MPS.encode())[:20] + bytes(99), "data is truncated or damaged"),
        (b"PK\x03\x04", "zip.*unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused(read, content, cause):
    with pytest.raises(ValueError, match=f"bad.mps.*{cause}"):
        read(content, "bad.mps")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(text_module.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 1 GiB"):
        jaxipm.read(tmp_path / "huge")


def test_the_limit_applies_after_decompression(read, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(gzip.compress(MPS.encode() + b"\n" * 10_000))


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(FileNotFoundError):
        jaxipm.read(tmp_path / "missing.mps")
    with pytest.raises((IsADirectoryError, PermissionError)):
        jaxipm.read(str(tmp_path))
