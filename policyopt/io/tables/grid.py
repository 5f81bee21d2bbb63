"""From a file's bytes to rows of text."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from policyopt.io.tables.names import folded
from policyopt.io.tables.workbook import sheet_cells
from policyopt.io.text import check_files_allowed, marked_encoding, plain_lines, read_bytes
from policyopt.problem.errors import ProblemError
from policyopt.problem.paths import user_path
from policyopt.problem.schema.data import Table
from policyopt.problem.spelling import option
from policyopt.results.result import Notice

_MOST_BYTES = 200_000_000
_CODE_PAGES = (*(f"cp125{digit}" for digit in "20134567"), "mac_roman", "cp850", "cp932", "gbk", "cp949", "big5")
# Digits and signs in other forms, and characters that do not show. NFKC would also turn 10² into 102.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1B)} | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


class Row(NamedTuple):
    """The cells of a row, and its line in the file."""

    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """A table as rows of text, before any is known to hold headings or data."""

    rows: list[Row]
    """Those that are not empty."""
    delimiter: str | None = None
    notes: list[Notice] = field(default_factory=list)
    encoding_known: bool = True


def read_grid(table: Table, folder: Path | None, wanted: Collection[str]) -> Grid:
    """Read the cells of a text file, a workbook or a table given as columns.

    `wanted` are names that the table should hold. They tell sheets, and code pages, apart.
    """
    if table.columns is not None:
        _refuse_options(table, "a table given as columns", "sheet", "encoding", "delimiter")
        lines = [table.columns, *zip(*table.columns.values(), strict=True)]
        return Grid(_non_empty(Row(number, list(cells)) for number, cells in enumerate(lines, 1)))
    if table.file is None:
        raise ProblemError("name the table's file", "file")
    check_files_allowed()  # before ~name is looked up
    data = read_bytes((folder or Path()) / user_path(table.file), _MOST_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError("this is an old or password-protected workbook; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        _refuse_options(table, "a workbook", "encoding", "delimiter")
        cells, notes = sheet_cells(data, table.sheet, wanted)
        return Grid(_non_empty(Row(number, row) for number, row in enumerate(cells, 1)), notes=notes)
    _refuse_options(table, "a text file", "sheet")
    text, known = _decode(data, table.encoding, wanted)
    if "\0" in text:
        raise ProblemError("this is not a text file; save it as CSV or xlsx")
    text = plain_lines(text)
    delimiter = table.delimiter
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    delimiter = delimiter or _guess_delimiter(text)
    return Grid(_non_empty(_split(text, delimiter)), delimiter, encoding_known=known)


def _refuse_options(table: Table, what: str, *keys: str) -> None:
    for key in keys:
        if getattr(table, key) is not None:
            raise ProblemError(f"this does not apply to {what}; leave it out", key)


def _non_empty(rows: Iterator[Row]) -> list[Row]:
    """The rows that have any text, with their cells trimmed."""
    trimmed = (
        Row(line, [(cell if cell.isascii() else cell.translate(_PLAIN)).strip() for cell in cells])
        for line, cells in rows
    )
    if kept := [row for row in trimmed if any(row.cells)]:
        return kept
    raise ProblemError("the table is empty")


def _decode(data: bytes, given_encoding: str | None, wanted: Collection[str]) -> tuple[str, bool]:
    """The text, and whether its encoding is known. Code pages agree on ASCII, so often it does not matter."""
    encoding = given_encoding or marked_encoding(data)
    try:
        return data.decode(encoding), True
    except UnicodeError:
        if encoding != "utf-8" or given_encoding:
            raise ProblemError(f"this is not text in {encoding}; give the right {option('encoding')}") from None
    if names := [folded(name) for name in wanted if not name.isascii()]:
        for page in ("utf-8", *_CODE_PAGES):
            text = data.decode(page, errors="replace")
            searched = folded.__wrapped__(text)
            if all(name in searched for name in names):
                return text, True
    return data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace"), False


def _guess_delimiter(text: str) -> str:
    """The sign that splits most lines alike. A comma may be a decimal mark, so it has to win clearly."""
    votes = {}
    for sign in "\t;|,":
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            rows = islice(csv.reader(StringIO(text[:1_000_000]), delimiter=sign, skipinitialspace=True), 500)
            widths.update(len(cells) for cells in rows if cells[1:])
        votes[sign] = max(widths.values(), default=0)
    best = max(votes.values())
    spaced = sum(bool(re.fullmatch(r"\s*\S+( +[-+.\d]\S*)+\s*", line)) for line in text[:100_000].split("\n")[:500])
    if spaced > 2 * best:
        return " "
    return next(sign for sign, count in votes.items() if count >= 0.6 * best) if best else ","


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Split text into rows, refusing an unclosed quotation mark."""
    lines = (line.strip(" \n") + "\n" if delimiter == " " else line for line in StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_swallows_rows(cell, delimiter, len(cells)) for cell in cells):
                raise ProblemError("a quotation mark opens here and takes in later rows; close it", f"line {line}")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ProblemError(f"cannot split this line ({error}); is a quotation mark unclosed?", f"line {line}") from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quoted cell holds lines that look like rows of data."""
    return any(part.count(delimiter) >= max(width - 1, 1) and re.search(r"\d", part) for part in cell.split("\n")[1:])
