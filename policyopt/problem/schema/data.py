"""Where a user's data are, and how to read them."""

import codecs
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.record import Given, Record, as_value

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_IN_FILE = re.compile(r"(.+?\.(?:csv|tsv|tab|txt|dat|xlsx|xlsm))(?::(.*))?", re.IGNORECASE)
_SELECTED = re.compile(r"(.*?)((?:\[[^\[\]=]+=[^\[\]]*\])+)")


def cell_text(value: object) -> str:
    """A typed cell as text that can be read in one way only."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        text = repr(float(value)).removesuffix(".0")
        # With three decimals, the point could be taken for a thousands separator.
        return f"{text}0" if re.search(r"\.\d{3}$", text) else text
    return str(value).strip()


def _parse_conditions(given: object) -> object:
    if isinstance(given, Mapping):
        return [
            f"{column}={cell_text(value)}"
            for column, values in given.items()
            for value in (values if isinstance(values, list | tuple) else [values])
        ]
    return [given] if isinstance(given, str) else given


def _parse_path(given: object) -> object:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _parse_limit(given: object) -> date | float | None:
    """The first or last time to read: a date, or a day number."""
    if given is None:
        return None
    value = as_value(given)
    try:
        if isinstance(value, str) and re.match(r"\d{4}-|\d{8}$", value):
            return date.fromisoformat(value)
        return float(as_value(float(value)))
    except ValueError:
        raise ProblemError(f"expected a date such as 2020-03-31, or a day number, not {shown(given)}") from None


Conditions = Annotated[list[str], BeforeValidator(_parse_conditions)]
"""Each is COLUMN=VALUE, or a VALUE to look for in any column. Values for one column are alternatives."""
File = Annotated[str | None, BeforeValidator(_parse_path)]
Limit = Annotated[date | float | None, BeforeValidator(_parse_limit)]
GivenConditions = str | Iterable[str] | Mapping[str, Any]


class Column(Record):
    """One series. As text: NAME, NAME[COLUMN=VALUE], FILE:NAME, or FILE alone if it has only one.

    NAME is a heading or, in a table whose rows are series, a row's label.
    """

    name: str = ""
    file: File = None
    where: Conditions = []

    if TYPE_CHECKING:

        def __init__(
            self, *, name: str = ..., file: str | os.PathLike[str] | None = ..., where: GivenConditions = ...
        ) -> None: ...

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Split the text form into a file, a name and conditions."""
        if isinstance(given, os.PathLike):
            return {"file": given}
        if not isinstance(given, str):
            return given
        name, file = given.strip(), None
        where: list[str] = []
        if selected := _SELECTED.fullmatch(name):
            name, where = selected[1], selected[2][1:-1].split("][")
        if elsewhere := _IN_FILE.fullmatch(name):
            file, name = elsewhere[1], elsewhere[2] or ""
        return {"name": name.strip(), "file": file, "where": where}

    @classmethod
    def of(cls, given: "GivenColumn") -> Self:
        """From a Column, its text or a path."""
        return given if isinstance(given, cls) else cls(**cls._expand(given))

    def __str__(self) -> str:
        return ":".join(filter(None, (self.file, self.name))) + "".join(f"[{condition}]" for condition in self.where)


GivenColumn = Column | str | os.PathLike[str]


class Table(Record):
    """A table in a `file`, or held here as `columns`. Options left out are worked out from the table."""

    file: File = None
    columns: dict[str, list[str]] | None = None
    where: Conditions = []
    sum_rows: bool = False
    time: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    first: Limit = None
    last: Limit = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            file: str | os.PathLike[str] | None = ...,
            columns: Any = ...,
            where: GivenConditions = ...,
            sum_rows: bool = ...,
            time: str | None = ...,
            sheet: str | int | None = ...,
            encoding: str | None = ...,
            delimiter: str | None = ...,
            decimal: str | None = ...,
            date_order: str | None = ...,
            first: Given | None = ...,
            last: Given | None = ...,
        ) -> None: ...

    @classmethod
    def of(cls, source: object, **options: Any) -> Self:
        """From a Table, a path, a DataFrame or a dict of columns, with those options that are not None."""
        options = {name: value for name, value in options.items() if value is not None}
        if isinstance(source, cls):
            return source.replace(**options)
        return cls(**{"file" if isinstance(source, str | os.PathLike) else "columns": source, **options})

    @classmethod
    def _expand(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | os.PathLike) else given

    @field_validator("columns", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        """Convert a DataFrame or a dict of columns to cells of text, which are then read as a file's are."""
        if given is None:
            return None
        if hasattr(given, "reset_index"):
            # A DataFrame's index is data unless it only numbers the rows.
            numbering = given.index.names == [None] and given.index.dtype.kind in "iu"
            given = given.reset_index(drop=numbering, allow_duplicates=True)
        if not hasattr(given, "items"):
            raise ProblemError(f"expected a file, a DataFrame or a dict of columns, not {shown(given)}")
        columns: dict[str, list[str]] = {}
        for name, cells in given.items():
            if isinstance(cells, str | Mapping) or not isinstance(cells, Iterable):
                raise ProblemError(f"expected a list of cells, not {shown(cells)}", str(name))
            if cell_text(name) in columns:
                raise ProblemError(f"two columns are named {shown(name)}; rename one")
            columns[cell_text(name)] = [cell_text(cell) for cell in cells]
        lengths = {len(cells) for cells in columns.values()}
        if len(lengths) > 1:
            raise ProblemError(
                f"the columns must be equally long, but have from {min(lengths)} to {max(lengths)} cells"
            )
        return columns

    @field_validator("sheet", mode="before")
    @classmethod
    def _sheet_as_text(cls, given: object) -> object:
        return str(given) if isinstance(given, int) else given

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, given: str | None) -> str | None:
        try:
            "a".encode(codecs.lookup(given or "utf-8").name)
        except (LookupError, ValueError):
            raise ProblemError(f"expected an encoding such as cp1252 or cp1251, not {shown(given)}") from None
        return given

    @field_validator("delimiter")
    @classmethod
    def _parse_delimiter(cls, given: str | None) -> str | None:
        sign = given and _DELIMITERS.get(given, given)
        if sign is not None and (len(sign) != 1 or sign in '"\r\n'):
            raise ProblemError(f"expected one character, or tab or space, not {shown(given)}")
        return sign

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.file is not None and self.columns is not None:
            raise ProblemError("give a file or columns, not both", "columns")
        first, last = (limit.toordinal() if isinstance(limit, date) else limit for limit in (self.first, self.last))
        if first is not None and last is not None and type(self.first) is type(self.last) and first > last:
            raise ProblemError(f"{self.last} is before first, {self.first}", "last")
        return self
