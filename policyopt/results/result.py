"""The answer to one question: a plan, its verified figures, and how it was found."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    SerializerFunctionWrapHandler,
    field_serializer,
    model_serializer,
)

from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.display import Displayed
from policyopt.problem.expressions.parser import parse
from policyopt.problem.problem import FORMAT, Problem

MINIMIZED, MAXIMIZED = "minimized", "maximized"
"""The name of the one cost that stands for an objective given apart from the file. The second is negated."""


class Part(Displayed, BaseModel):
    """A piece of a result. Optional keys that have no value are left out of its JSON."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_serializer(mode="wrap")
    def _without_absent(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        return self.model_dump_json(indent=2)


class Constraint(Part):
    value: float
    limit: float
    met: bool
    shadow_price: float | None = None
    """The derivative of the best objective by the limit, where the constraint binds and there is one."""


class Switch(Part):
    """One round of a measure."""

    measure: str
    on: float
    off: float
    on_date: date | None = None
    off_date: date | None = None


class ControlSchedule(Part):
    times: list[float]
    values: list[float]
    dates: list[date | None] | None = None


class Check(Part):
    """`gap` is the relative difference between the replayed objective and the optimiser's own."""

    gap: float
    passed: bool


class Notice(Part):
    """A warning: its code from the registry, its message for people, and the facts in that message for programs."""

    code: str
    message: str
    data: dict[str, JsonValue] | None = None


class Peak(Part):
    """The highest point of the epidemic curve: `of` is the expression that stands for prevalence."""

    of: str
    value: float
    time: float


class Chance(Part):
    """The share of samples that break a constraint or cannot be run, with its 95% confidence interval."""

    chance: float
    low: float
    high: float
    met: bool
    """False where the chance is above what is allowed, beyond sampling error."""


class Risk(Part):
    """A plan's cost and constraints over samples of what is uncertain. `error` is the standard error of `value`."""

    statistic: Literal["mean", "cvar", "worst", "nominal"]
    level: float | None = None
    value: float
    error: float | None = None
    probability: float | None = None
    constraints: dict[str, Chance]
    samples: int
    unrunnable: int
    fresh: bool
    """False for a table so short that all its rows stand for the distribution, and none are held back."""
    checked: int
    """How many of the samples the reference simulator replayed, with the outcome `check`."""
    check: Check


class Review(Part):
    """One round of re-planning: what the planner believed, and the objective that it then `expected`."""

    time: float
    fitted: bool
    """False while there were too few counts, so that the `estimates` are the earlier ones."""
    estimates: dict[str, float]
    expected: float
    feasible: bool


class Figures(Part):
    objective: float
    costs: dict[str, float]
    outputs: dict[str, float | None]
    constraints: dict[str, Constraint]
    peak: Peak | None = None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A run sampled in time. At a jump the time stands twice: before, then after."""

    times: NDArray[np.float64]
    series: dict[str, NDArray[np.float64]]
    """Compartments, flows, definitions, levers, and the subject of each peak or lowest, by its text."""

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self.series[name]


class Result(Figures):
    """A plan, as `decisions` and `controls`, and the figures that the reference simulator gets by running it."""

    format: int = FORMAT
    status: Literal["solved", "simulated", "infeasible", "failed"]
    policy: str
    decisions: dict[str, float]
    controls: dict[str, ControlSchedule]
    switches: list[Switch]
    end: float
    check: Check
    warnings: list[Notice]
    baseline: Figures | None = None
    """The same figures for doing nothing."""
    risk: Risk | None = None
    """Under uncertainty, where the other figures are for the nominal values."""
    reviews: list[Review] | None = None
    method: str = ""
    relaxed_objective: float | None = None
    """For alert levels, the best objective found with any value between the levels allowed."""
    seed: int | None = None
    tolerance: float | None = None
    versions: dict[str, str]
    problem: Problem = Field(repr=False)
    trajectory: Trajectory | None = Field(default=None, exclude=True, repr=False)
    baseline_trajectory: Trajectory | None = Field(default=None, exclude=True, repr=False)

    @field_serializer("problem")
    def _as_stated(self, problem: Problem) -> dict[str, Any]:
        return problem.to_dict()


def maximized(problem: Problem) -> str | None:
    """The expression that is being maximised, if one is. The objective is then its negative."""
    formula = str(problem.costs.get(MAXIMIZED, ""))
    node = parse(formula) if formula and len(problem.costs) == 1 else None
    return str(node.args[0]) if node and node.op == "neg" else None


def plan_of(result: Result) -> Plan:
    schedules = {name: Schedule(tuple(own.times), tuple(own.values)) for name, own in result.controls.items()}
    return Plan(dict(result.decisions), schedules)
