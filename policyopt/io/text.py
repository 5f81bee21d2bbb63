"""The one place where users' files become text and tables."""

import codecs
import os
import re
import stat
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, located

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = {
    "“”„‘’«»": 'it has curly quotes; type straight ones (") in a plain text editor',
    "\u00a0\u202f\u200b\ufeff": "it has a no-break or invisible space; retype its spaces",
    "−–—": "it has a typographic dash; type a plain minus (-)",
}
_COMMON_SLIPS = {
    r"=\s*-?\d+,\d": "write numbers with a decimal point and no thousands separator",
    r"(?<![\w.])\.\d": "write a digit before the decimal point, as in 0.5",
    r'"[^"]*\\': "write paths with forward slashes",
    r"""=[^"'\[{]*$""": "text and expressions go in double quotes",
}
_FILES_ALLOWED = ContextVar("files_allowed", default=True)


@contextmanager
def without_files() -> Iterator[None]:
    """For a problem that comes from someone else: inside, no file can be read or looked for."""
    before = _FILES_ALLOWED.set(False)
    try:
        yield
    finally:
        _FILES_ALLOWED.reset(before)


def check_files_allowed() -> None:
    """Refuse to go on inside `without_files`."""
    # It comes before any look at the disk, so that the message cannot tell whether a file exists.
    if not _FILES_ALLOWED.get():
        raise ProblemError(
            "an uploaded problem cannot name another file; write the model and tables into it, "
            "or open it with `policyopt serve FILE`"
        )


def is_file(path: Path) -> bool:
    """Whether a path is a file.

    True also inside a folder that may not be entered, so that reading it gives the real cause.
    """
    check_files_allowed()
    try:
        return stat.S_ISREG(path.stat().st_mode)
    except (OSError, ValueError) as error:
        return isinstance(error, PermissionError) and len(path.parts) > 1


def read_text(path: Path, max_bytes: int = limits.FILE_BYTES) -> str:
    """A file's text with plain line ends. It is UTF-8 unless it shows itself to be UTF-16 or UTF-32."""
    data = read_bytes(path, max_bytes)
    with located(file=str(path)):
        return plain_lines(_decode(data))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's contents. Every way in which reading can fail is a ProblemError."""
    check_files_allowed()
    with located(file=str(path)):
        if os.path.isdir(path):
            raise ProblemError("this is a folder; name a file in it")
        try:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
        except (FileNotFoundError, ValueError):  # no file has a name with a null in it
            raise ProblemError("there is no such file") from None
        except OSError as error:
            raise ProblemError(f"cannot read this file: {error.strerror}") from None
        if len(data) > max_bytes:
            raise ProblemError(f"a file may have {max_bytes:,} bytes at most")
        return data


def plain_lines(text: str) -> str:
    """Text with line feeds as line ends, and no mark at its start or end."""
    # Ctrl-Z is the end-of-file mark of old Windows tools.
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _decode(data: bytes) -> str:
    """Decode a file's bytes, or refuse one that is binary or in a legacy code page."""
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise ProblemError("this is not a text file; save it as plain text in UTF-8") from None
        line = data.count(b"\n", 0, error.start) + 1
        raise ProblemError(
            f"byte 0x{data[error.start]:02X} is not UTF-8, so the file is probably in a legacy code page; "
            "save it as UTF-8",
            f"line {line}",
        ) from None
    if "\0" in text:
        raise ProblemError("this is not a text file; save it as plain text in UTF-8")
    return text


def marked_encoding(data: bytes) -> str:
    """The encoding that a file's first bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside its first character.
    if data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    with located(file=str(path)):
        return parse_toml(read_bytes(path, limits.FILE_BYTES))


def parse_toml(data: bytes) -> dict[str, Any]:
    """The tables in the contents of a TOML file."""
    if len(data) > limits.FILE_BYTES:
        raise ProblemError(f"a file may have {limits.FILE_BYTES:,} bytes at most")
    text = plain_lines(_decode(data))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _toml_error(str(error), text) from None
    except (RecursionError, ValueError):
        raise ProblemError("not valid TOML: a value is too long or too deeply nested") from None


def _toml_error(message: str, text: str) -> ProblemError:
    """Turn tomllib's message into an error with the line at fault and the likely fix."""
    lines = text.split("\n")
    location = re.search(r"\(at line (\d+),", message)
    number = int(location[1]) if location else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    cause = message[0].lower() + message[1:].split(" (at ")[0]
    hints = [hint for signs, hint in _TYPOGRAPHY.items() if set(signs) & set(line)]
    in_key = "key part" in cause or "statement" in cause or "after a key" in cause
    if "overwrite" in cause or "twice" in cause:
        hints.append("a key or table may be given only once")
    elif in_key and not line.split("=")[0].isascii():
        hints.append("put a key in quotes unless it is plain ASCII")
    hints += [hint for pattern, hint in _COMMON_SLIPS.items() if re.search(pattern, line)]
    quoted = f" in {line[:80]!r}" if line else ""
    return ProblemError("; ".join([f"not valid TOML{quoted}: {cause}", *hints[:1]]), f"line {number}")
