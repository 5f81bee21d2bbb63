"""What to estimate and from which data, as the user states it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictInt, model_validator

from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.paths import user_path
from policyopt.problem.schema.data import Column, GivenColumn, Table
from policyopt.problem.schema.record import Given, Keys, Record, Value

LossName = Literal["squares", "poisson", "negative-binomial"]

MOST_UNKNOWNS = 60
MOST_STARTS = 200
FEWEST_SAMPLES, MOST_SAMPLES = 40, 5_000


class Estimate(Record):
    """The range in which to look for one number, and the first `guess` at it."""

    min: Value | None = None
    max: Value | None = None
    guess: Value | None = None

    if TYPE_CHECKING:

        def __init__(self, *, min: Given | None = ..., max: Given | None = ..., guess: Given | None = ...) -> None: ...

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Accept a range as "MIN:MAX" or [min, max], and None or True for no range."""
        if isinstance(given, Mapping | Estimate):
            return given
        if given is None or given is True:
            return {}
        ends = [end.strip() or None for end in given.split(":")] if isinstance(given, str) else given
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ProblemError(f"expected a range, as MIN:MAX or [min, max], not {shown(given)}")
        return {"min": ends[0], "max": ends[1]}


def _parse_pairs(given: object) -> object:
    """A table from texts of the form KEY=VALUE or KEY."""
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        return given
    table: dict[str, str | None] = {}
    for entry in [given] if isinstance(given, str) else given:
        if not isinstance(entry, str):
            raise ProblemError(f"expected text in quotes, not {shown(entry)}")
        key, *value = (part.strip() for part in re.split(r"(?<![<>])=", entry, maxsplit=1))
        if key in table:
            raise ProblemError(f"{key} is given twice; keep one")
        table[key] = value[0] if value else None
    return table


def _parse_observations(given: object) -> object:
    table = _parse_pairs(given)
    if not isinstance(table, Mapping):
        return table
    for key, column in table.items():
        if column is None:
            raise ProblemError(f"expected EXPR=COLUMN, as in I=in_bed or 'new(infection)=cases', not {shown(key)}")
    return table


Estimates = Annotated[dict[str, Estimate], BeforeValidator(_parse_pairs)]
GivenEstimates = str | Iterable[str] | Mapping[str, Estimate | Keys | Sequence[Given] | None]
GivenObservations = str | Iterable[str] | Mapping[str, GivenColumn]


class Fit(Record):
    """Which columns of `data` the model should match, and which of its numbers may change to that end."""

    data: Table = Table()
    observe: Annotated[dict[str, Column], BeforeValidator(_parse_observations)] = {}
    estimate: Estimates = {}
    loss: LossName = "squares"
    policy: str | None = None
    dates_mark: Literal["end", "start"] | None = None
    starts: StrictInt = 6
    samples: StrictInt = 400

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if len(self.estimate) > MOST_UNKNOWNS:
            raise ProblemError(f"at most {MOST_UNKNOWNS} numbers can be estimated together", "estimate")
        if not 1 <= self.starts <= MOST_STARTS:
            raise ProblemError(f"expected from 1 to {MOST_STARTS}, not {self.starts}", "starts")
        if self.samples and not FEWEST_SAMPLES <= self.samples <= MOST_SAMPLES:
            raise ProblemError(
                f"expected 0, or from {FEWEST_SAMPLES} to {MOST_SAMPLES:,}, not {self.samples}", "samples"
            )
        return self

    def beside(self, folder: Path) -> Self:
        """A copy with its paths taken from the folder of the file that states them."""

        def relocate(source: Table | Column) -> Table | Column:
            path = source.file and (folder / user_path(source.file.replace("\\", "/"))).absolute()
            return source.replace(file=path) if path else source

        return self.replace(
            data=relocate(self.data), observe={text: relocate(column) for text, column in self.observe.items()}
        )


class Replan(Record):
    """Model predictive control: fit, optimise and apply, `every` so often.

    The problem's own values are the truth, which makes the counts.
    """

    every: Value
    observe: Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
    estimate: Estimates
    noise: float = 0.0
    interval: Value | None = None
    margin: float = 0.0

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in ("observe", "estimate"):
            if not getattr(self, key):
                raise ProblemError("give at least one", key)
        for name, estimate in self.estimate.items():
            if estimate.guess is None and (estimate.min is None or estimate.max is None):
                raise ProblemError(
                    "the planner may not see the true value, so give [min, max] or a guess", f"estimate.{name}"
                )
        for key in ("noise", "margin"):
            if not 0 <= getattr(self, key) < 1:
                raise ProblemError(f"expected a share from 0 to below 1, such as 0.1, not {getattr(self, key):g}", key)
        return self
