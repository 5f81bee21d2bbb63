"""The top-level keys of a problem file."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

from pydantic import ValidationError, field_validator

from policyopt.problem.calendar import Calendar
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.schema.fit import Fit
from policyopt.problem.schema.misplaced import refuse_stray_settings
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.policy import Policy
from policyopt.problem.schema.record import Record, Value, as_value
from policyopt.problem.schema.uncertainty import Uncertainty

FORMAT = 1
"""The version of the format of problem files and saved results."""


class ProblemTables(Record):
    """The keys of a problem, each checked by itself: the compiler's input. `Problem` documents them."""

    format: int = FORMAT
    title: str = ""
    start_date: date | None = None
    time_unit: Literal["day", "week", "year"] = "day"
    today: Value | None = None
    horizon: Value
    aftermath: Value = 0.0
    stop_when: str | None = None
    model: Model
    costs: dict[str, Value] = {}
    constraints: dict[str, str] = {}
    outputs: dict[str, Value] = {}
    policies: dict[str, Policy] = {}
    scenarios: dict[str, dict[str, Value]] = {}
    fit: Fit | None = None
    uncertainty: Uncertainty | None = None

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Check the format and the place of top-level keys, and take the model's unit of time."""
        if not isinstance(given, Mapping):
            return given
        # First, since a later format's new keys would otherwise be reported as mistakes.
        version = given.get("format", FORMAT)
        if type(version) is not int or version != FORMAT:
            fix = "upgrade policyopt" if type(version) is int and version > FORMAT else "remove this key"
            raise ProblemError(f"this version reads format {FORMAT}, not {shown(version)}; {fix}", "format")
        refuse_stray_settings(given)
        return _with_unit_of_model(given)

    @field_validator("start_date", mode="before")
    @classmethod
    def _parse_date(cls, given: Any) -> date | None:
        try:
            return None if given is None else date.fromisoformat(str(as_value(given)))
        except ValueError:
            raise ProblemError(f"expected a date such as 2020-03-15, not {shown(given)}") from None

    @property
    def calendar(self) -> Calendar:
        """The conversion between dates and the problem's time, from `start_date`, `time_unit` and `today`."""
        calendar = Calendar(self.start_date, self.time_unit)
        if self.today is None:
            return calendar
        return Calendar(calendar.start, calendar.unit, _time_of_today(self.today, calendar))


def _time_of_today(given: float | str, calendar: Calendar) -> float:
    with located("today"):
        node = calendar.without_dates(parse(given))
        if node.op != "number" or node.value < 0:
            raise ProblemError(f"expected a date or a time, not before the start; found {shown(given)}")
        return node.value


def _with_unit_of_model(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Move a model's `time_unit` to the problem, as its default, so that a saved problem has one unit only."""
    try:
        model = Model.model_validate(given.get("model"))
    except ValidationError:
        return given  # it is reported with its key when the model's turn comes
    if model.time_unit is None:
        return {**given, "model": model}
    return {"time_unit": model.time_unit, **given, "model": model.replace(time_unit=None)}
