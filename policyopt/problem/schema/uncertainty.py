"""What is not known exactly, and what to do about it, as the user states it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import StrictInt, field_validator, model_validator

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import Dynamics
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.schema.distribution import Distribution
from policyopt.problem.schema.record import Given, Keys, Record, as_value

Statistic = Literal["mean", "cvar", "worst", "nominal"]
GivenDistribution = Distribution | Keys | Sequence[Given]

MOST_SAMPLES, MOST_FRESH = 1_000, 100_000


class Timing(Record):
    """How late the whole plan comes, and each measure besides. Negative is early."""

    plan: Distribution | None = None
    measures: dict[str, Distribution] = {}

    @classmethod
    def _expand(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ProblemError("write timing.plan for the whole plan, or timing.measures.NAME", str(key))
        return given


class Uncertainty(Record):
    """Distributions or a `table` of joint samples, and the statistic of the cost that `solve` is to `optimize`."""

    parameters: dict[str, Distribution] = {}
    compartments: dict[str, Distribution] = {}
    table: dict[str, tuple[float, ...]] = {}
    timing: Timing = Timing()
    optimize: Statistic = "mean"
    level: float | None = None
    probability: float | None = None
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
            samples: int | None = ...,
            fresh_samples: int = ...,
        ) -> None: ...

    @field_validator("table", mode="before")
    @classmethod
    def _columns(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ProblemError("expected columns, as in { beta = [0.2, 0.3] }; only a problem file may name a CSV file")
        return {name: _column(name, column) for name, column in given.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.names or self.timing.plan or self.timing.measures):
            raise ProblemError("nothing is uncertain; give parameters, compartments, table or timing")
        for name in self.table.keys() & {*self.parameters, *self.compartments}:
            raise ProblemError(f"{name} has both a distribution and a column; keep one", "table")
        if len(lengths := {len(column) for column in self.table.values()}) > 1:
            raise ProblemError(f"columns must be equally long; found {min(lengths)} and {max(lengths)} rows", "table")
        for key, share in (("level", self.level), ("probability", self.probability)):
            if share is not None and not 0 < share <= 0.999:
                raise ProblemError(f"expected a share above 0 and up to 0.999, such as 0.95, not {share:g}", key)
        if self.level is not None and self.optimize != "cvar":
            raise ProblemError(
                'level has no effect without optimize = "cvar"; for constraints, use probability', "level"
            )
        if self.samples is not None and not 2 <= self.samples <= MOST_SAMPLES:
            raise ProblemError(f"expected from 2 to {MOST_SAMPLES:,}, not {self.samples}", "samples")
        if not 20 <= self.fresh_samples <= MOST_FRESH:
            raise ProblemError(f"expected from 20 to {MOST_FRESH:,}, not {self.fresh_samples}", "fresh_samples")
        for key, own in self.distributions().items():
            if self.optimize == "worst" and not own.bounded:
                raise ProblemError('this has no worst case; give it min and max, or optimize "cvar"', key)
        return self

    @property
    def names(self) -> list[str]:
        """The uncertain parameters and initial values."""
        return [*self.parameters, *self.compartments, *self.table]

    @property
    def tail_level(self) -> float:
        return self.level or 0.9

    @property
    def required(self) -> float | None:
        """The probability with which each constraint must hold. None where it need hold only at the nominal values."""
        return self.probability or (None if self.optimize == "nominal" else 0.95)

    def distributions(self) -> dict[str, Distribution]:
        """By their keys within this table."""
        tables = {"parameters": self.parameters, "compartments": self.compartments}
        tables["timing.measures"] = self.timing.measures
        whole = {"timing.plan": self.timing.plan} if self.timing.plan else {}
        return {f"{key}.{name}": own for key, table in tables.items() for name, own in table.items()} | whole


def _column(name: str, given: Any) -> list[float]:
    with located(str(name)):
        values = [] if isinstance(given, str) or not isinstance(given, Iterable) else list(map(as_value, given))
        if len(values) < 2 or any(isinstance(value, str) for value in values):
            raise ProblemError("expected a list of two or more numbers")
        if len(values) > limits.SAMPLE_ROWS:
            raise ProblemError(f"a table has {limits.SAMPLE_ROWS:,} rows at most; keep a random share of them")
        return list(map(float, values))


def without(uncertainty: Uncertainty, fixed: Iterable[str]) -> Uncertainty | None:
    """With these names no longer uncertain; None if nothing is left."""
    gone = set(fixed)
    kept = {
        key: {name: own for name, own in getattr(uncertainty, key).items() if name not in gone}
        for key in ("parameters", "compartments", "table")
    }
    return uncertainty.replace(**kept) if any(kept.values()) or uncertainty.timing != Timing() else None


def check_against(uncertainty: Uncertainty, model: Dynamics, measures: Sequence[str]) -> None:
    for key, kind in (("parameters", "parameter"), ("compartments", "compartment"), ("table", "")):
        for name in getattr(uncertainty, key):
            with located(f"uncertainty.{key}.{name}"):
                if not kind and name not in model.scope.kinds:
                    raise ProblemError(unknown("parameter or compartment", name, [*model.parameters, *model.initial]))
                model.scope.require(name, kind or ("compartment" if name in model.initial else "parameter"))
                if name in model.parameters and name not in model.scope.constants:
                    raise ProblemError(f"{name} changes with time; multiply it by a new parameter, and vary that")
    for name in uncertainty.timing.measures:
        if name not in measures:
            raise ProblemError(unknown("measure", name, measures), f"uncertainty.timing.measures.{name}")
    for key, own in uncertainty.distributions().items():
        own.numbers(model, f"uncertainty.{key}")
