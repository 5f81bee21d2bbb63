"""The base of every table in a problem file: immutable, closed to unknown keys, with plain errors."""

import math
import numbers
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from policyopt.problem.display import Displayed
from policyopt.problem.errors import ProblemError, shown, unknown
from policyopt.problem.frozen import frozen
from policyopt.problem.schema.misplaced import belongs

_LARGEST_NUMBER = 1e300
"""Anything larger counts as infinite, being a few operations from overflow."""
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list",
    "string_type": "text in quotes",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def as_value(given: object) -> float | str:
    """Convert an input to a finite float, or to the text of an expression or a date."""
    if isinstance(given, str):
        return given
    if isinstance(given, datetime):
        if given.time() != time():
            raise ProblemError(f"expected a date without a time of day, not {given}")
        given = given.date()
    if isinstance(given, date):
        return given.isoformat()
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise ProblemError(f"expected a number or an expression in quotes, not {shown(given)}")
    try:
        value = float(given)
    except OverflowError:
        value = math.inf
    if not abs(value) < _LARGEST_NUMBER:
        raise ProblemError(f"expected a finite number, not {shown(given)}")
    return value


Value = Annotated[float | str, PlainValidator(as_value, json_schema_input_type=float | str)]
"""A number, an expression, or a date (kept as ISO text)."""

# What constructors accept is wider than what records keep, so each declares its __init__ to type checkers.
Given = float | str | date
GivenList = Iterable[Given]
GivenTable = Mapping[str, Given]
Keys = Mapping[str, Any]
"""A record written as a plain dictionary."""


def explain(error: ValidationError) -> ProblemError:
    """The first fault that pydantic found, as a ProblemError with its key."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"])
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, ProblemError):
        return ProblemError(inner.cause, ".".join(filter(None, (key, inner.key))), inner.file)
    if fault["type"] == "missing":
        return ProblemError("this key is required", key)
    expected = _EXPECTED.get(fault["type"])
    expectation = f"expected {expected}" if expected else fault["msg"].replace("Input should be", "expected")
    return ProblemError(f"{expectation}, not {shown(fault['input'])}", key)


if TYPE_CHECKING:
    _Base = BaseModel
else:

    class _PlainErrors(type(BaseModel)):
        """A metaclass through which constructors raise ProblemError, not pydantic's ValidationError."""

        # Overriding __init__ instead would also catch nested tables, and lose their keys.
        def __call__(cls, /, **fields):
            try:
                return super().__call__(**fields)
            except ValidationError as error:
                raise explain(error) from None

    class _Base(BaseModel, metaclass=_PlainErrors):
        pass


class Record(Displayed, _Base):
    """A table of a problem file, as a frozen pydantic model whose errors are ProblemErrors."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _check_known_keys(cls, given: Any) -> Any:
        """Expand short forms, and refuse an unknown key with a hint at the one meant."""
        given = cls._expand(given)
        if isinstance(given, Mapping):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if not isinstance(key, str):
                    raise ProblemError(f"a key is text, not {shown(key)}")
                if key not in keys and key not in cls.model_fields:
                    home = belongs(key)
                    raise ProblemError(f"unknown key here; {home}" if home else unknown("key", key, keys), key)
        return given

    def model_post_init(self, _: Any, /) -> None:
        self.__dict__.update({name: frozen(value) for name, value in self.__dict__.items()})

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Turn this table's short forms into its keys."""
        return given

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data, as a problem file spells it.

        Returns:
            The keys that differ from their defaults, as nested dictionaries, lists, numbers and text. The class takes
            them back as keywords.

        Example:
            >>> import policyopt
            >>> policyopt.Control(min=0, max=0.7).to_dict()
            {'min': 0.0, 'max': 0.7}
        """
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True, warnings=False)

    def replace(self, **changes: Any) -> Self:
        """Copy with some keys changed.

        Args:
            **changes: The new value of each key. A table is replaced whole.

        Returns:
            The checked copy.

        Raises:
            ProblemError: If a key is unknown, or the copy is invalid.

        Example:
            >>> import policyopt
            >>> policyopt.load("hospital_cap").replace(horizon=200).horizon
            200.0
        """
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})
