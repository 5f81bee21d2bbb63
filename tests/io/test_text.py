"""Decoding users' files, and explaining their TOML errors."""

import codecs

import pytest

from policyopt import ProblemError
from policyopt.io.text import read_text, read_toml

TEXT = 'title = "Région β"\nhorizon = 10\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_marked_form_reads_as_the_clean_file(tmp_path, mark, encoding, ending):
    path = tmp_path / "a.toml"
    path.write_bytes(mark + TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('a = 1\nb = "é"'.encode("cp1252"), "line 2: byte 0xE9 .* legacy code page; save it as UTF-8"),
        ("a = 1\nb = “x”".encode(), "line 2: .*curly quotes"),
        ("a =\u00a01".encode(), "line 1: .*no-break"),
        ("a = −1".encode(), "plain minus"),
        ("β = 1".encode(), "put a key in quotes"),
        (b"a = 0,3", "decimal point"),
        (b"a = .3", "digit before"),
        (b"a = 1 / 10", "expressions go in double quotes"),
        (b"a = 1\na = 2\n", "line 2: .*only once"),
        (b'use = "C:\\models\\a.toml"', "forward slashes"),
        (b"a = [1,\n", "not valid TOML"),
        pytest.param(b"a = " + b"[" * 5000, "not valid TOML", id="deep"),
        (b"PK\x03\x04\x00\x00\xff", "not a text file"),
    ],
)
def test_a_fault_is_named_with_its_file_and_fix(tmp_path, data, message):
    path = tmp_path / "a.toml"
    path.write_bytes(data)
    with pytest.raises(ProblemError, match=message) as caught:
        read_toml(path)
    assert caught.value.file == str(path)


def test_size_is_limited(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text("#" * 10)
    assert read_text(path, 10) == "#" * 10
    with pytest.raises(ProblemError, match="9 bytes at most"):
        read_text(path, 9)


@pytest.mark.parametrize("name", ["a\0b", "\ud800", "x" * 5000], ids=["null", "surrogate", "long"])
def test_a_name_that_no_file_can_have(tmp_path, name):
    with pytest.raises(ProblemError, match=r"no such file|cannot read this file"):
        read_text(tmp_path / name)
