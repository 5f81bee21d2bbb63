"""What is not known exactly, and what to do about it, as the user states it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import StrictInt, field_validator, model_validator

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.distribution import Distribution
from policyopt.problem.schema.record import Given, Keys, Record, as_value

Statistic = Literal["mean", "cvar", "worst", "nominal"]
GivenDistribution = Distribution | Keys | Sequence[Given]

MOST_SAMPLES = 1_000
"""To optimise over."""
MOST_FRESH = 100_000
"""To measure the risk on."""


class Timing(Record):
    """How late the whole plan comes, and each measure besides. Negative is early."""

    plan: Distribution | None = None
    measures: dict[str, Distribution] = {}

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ProblemError("write timing.plan for the whole plan, or timing.measures.NAME", str(key))
        return given


class Uncertainty(Record):
    """What is not known exactly, and how `solve` is to weigh it.

    A distribution is `[min, max]` for a uniform one, or a dictionary such as
    `{"distribution": "normal", "mean": 0.3, "sd": 0.02}`. The others are "lognormal", "triangular", "gamma" and
    "beta"; docs/uncertainty.md lists their keys. Distributions are independent of one another.

    Attributes:
        parameters: The distribution of each uncertain parameter, which must be constant in time.
        compartments: The distribution of each uncertain initial value.
        table: Joint samples, as a column of numbers for each name. The values of a row stay together.
        timing: The distribution of how late the whole "plan" comes, and under "measures", each measure besides.
        optimize: The statistic of the cost to minimise: "mean", "cvar" (conditional value at risk), "worst" or
            "nominal".
        level: For "cvar", the mean is over the dearest `1 - level` of outcomes. By default 0.9.
        probability: With which each constraint must hold: at most 0.999, or 1 for every case. By default 0.95, or
            with "nominal", at the nominal values only.
        constraints: "chance" holds each constraint with that probability. "cvar" holds it for the mean of the worst
            `1 - probability` of cases.
        samples: How many samples the search begins with. By default 30; for "cvar", five in the tail, up to 100.
        fresh_samples: How many further samples the risk is measured on.

    Raises:
        ProblemError: If nothing is uncertain, a key is wrong, or "worst" or a probability of 1 is asked of an
            unbounded distribution.

    Example:
        >>> import policyopt
        >>> uncertainty = policyopt.Uncertainty(parameters={"beta": [0.2, 0.3]}, optimize="cvar")
        >>> policyopt.load("hospital_cap").replace(uncertainty=uncertainty).uncertainty.names
        ['beta']
    """

    parameters: dict[str, Distribution] = {}
    compartments: dict[str, Distribution] = {}
    table: dict[str, tuple[float, ...]] = {}
    timing: Timing = Timing()
    optimize: Statistic = "mean"
    level: float | None = None
    probability: float | None = None
    constraints: Literal["chance", "cvar"] = "chance"
    samples: StrictInt | None = None
    fresh_samples: StrictInt = 1_000

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            parameters: Mapping[str, GivenDistribution] = ...,
            compartments: Mapping[str, GivenDistribution] = ...,
            table: Mapping[str, Iterable[float]] = ...,
            timing: Timing | Keys = ...,
            optimize: Statistic = ...,
            level: float | None = ...,
            probability: float | None = ...,
            constraints: Literal["chance", "cvar"] = ...,
            samples: int | None = ...,
            fresh_samples: int = ...,
        ) -> None: ...

    @field_validator("table", mode="before")
    @classmethod
    def _parse_table(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ProblemError("expected columns, as in { beta = [0.2, 0.3] }; only a problem file may name a CSV file")
        return {name: _parse_column(name, column) for name, column in given.items()}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (self.names or self.timing.plan or self.timing.measures):
            raise ProblemError("nothing is uncertain; give parameters, compartments, table or timing")
        if twice := self.table.keys() & {*self.parameters, *self.compartments}:
            raise ProblemError(f"{min(twice)} has both a distribution and a column; keep one", "table")
        lengths = {len(column) for column in self.table.values()}
        if len(lengths) > 1:
            raise ProblemError(f"columns must be equally long; found {min(lengths)} and {max(lengths)} rows", "table")
        expected = "expected a share above 0 and up to 0.999, such as 0.95"
        if self.level is not None and not 0 < self.level <= 0.999:
            raise ProblemError(f"{expected}, not {self.level:g}", "level")
        if self.probability not in (None, 1) and not 0 < (self.probability or 0) <= 0.999:
            raise ProblemError(f"{expected}, or 1 for every case, not {self.probability:g}", "probability")
        if self.level is not None and self.optimize != "cvar":
            raise ProblemError(
                'level has no effect without optimize = "cvar"; for constraints, use probability', "level"
            )
        if self.samples is not None and not 2 <= self.samples <= MOST_SAMPLES:
            raise ProblemError(f"expected from 2 to {MOST_SAMPLES:,}, not {self.samples}", "samples")
        if not 20 <= self.fresh_samples <= MOST_FRESH:
            raise ProblemError(f"expected from 20 to {MOST_FRESH:,}, not {self.fresh_samples}", "fresh_samples")
        for key, distribution in self.distributions().items():
            if self.optimize == "worst" and not distribution.bounded:
                raise ProblemError('this has no worst case; give it min and max, or optimize "cvar"', key)
            if self.probability == 1 and not distribution.bounded:
                raise ProblemError(
                    "probability = 1 needs a bounded range; give this min and max, or lower the probability", key
                )
        return self

    @property
    def names(self) -> list[str]:
        """The uncertain parameters and initial values."""
        return [*self.parameters, *self.compartments, *self.table]

    @property
    def tail_level(self) -> float:
        """The level of the conditional value at risk: `level`, or its default."""
        return self.level or 0.9

    @property
    def required(self) -> float | None:
        """The probability with which each constraint must hold. None where it need hold only at the nominal values."""
        is_nominal = self.optimize == "nominal" and self.constraints == "chance"
        return self.probability or (None if is_nominal else 0.95)

    @property
    def constrains_tail(self) -> bool:
        """Whether the constraints hold for a tail's mean. At a probability of 1 that is the worst case itself."""
        return self.constraints == "cvar" and self.probability != 1

    def distributions(self) -> dict[str, Distribution]:
        """Every distribution, by its key within this table, such as "parameters.beta"."""
        tables = {"parameters": self.parameters, "compartments": self.compartments}
        tables["timing.measures"] = self.timing.measures
        plan = {"timing.plan": self.timing.plan} if self.timing.plan else {}
        return {
            f"{key}.{name}": distribution for key, table in tables.items() for name, distribution in table.items()
        } | plan


def _parse_column(name: str, given: Any) -> list[float]:
    with located(str(name)):
        values = [] if isinstance(given, str) or not isinstance(given, Iterable) else list(map(as_value, given))
        if len(values) < 2 or any(isinstance(value, str) for value in values):
            raise ProblemError("expected a list of two or more numbers")
        if len(values) > limits.SAMPLE_ROWS:
            raise ProblemError(f"a table has {limits.SAMPLE_ROWS:,} rows at most; keep a random share of them")
        return list(map(float, values))


def without(uncertainty: Uncertainty, fixed: Iterable[str]) -> Uncertainty | None:
    """A copy without these names, or None if nothing uncertain is left."""
    certain = set(fixed)
    kept = {
        key: {name: entry for name, entry in getattr(uncertainty, key).items() if name not in certain}
        for key in ("parameters", "compartments", "table")
    }
    return uncertainty.replace(**kept) if any(kept.values()) or uncertainty.timing != Timing() else None
