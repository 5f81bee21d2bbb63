"""The answer to one question: a plan, its verified figures, and how it was found."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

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

from policyopt.problem.compiled import Plan, Schedule
from policyopt.problem.display import Displayed
from policyopt.problem.expressions.parser import parse
from policyopt.problem.problem import FORMAT, Problem
from policyopt.results.frames import Row, Table, data_frame, flatten, from_rows
from policyopt.results.warnings import Code

if TYPE_CHECKING:
    from pandas import DataFrame


MINIMIZED = "minimized"
MAXIMIZED = "maximized"
"""The name of the one cost that stands for an objective given apart from the file. The second is negated."""


class Part(Displayed, BaseModel):
    """A piece of a result. Optional keys that have no value are left out of its JSON."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_serializer(mode="wrap")
    def _without_absent(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """The keys and values of the JSON, as plain Python objects."""
        return self.model_dump(mode="json")

    def to_json(self) -> str:
        """The text of the JSON, as `--json` prints it."""
        return self.model_dump_json(indent=2)


class Constraint(Part):
    """A constraint's value in a run, beside its limit."""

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
    """A piecewise-constant control: `values[i]` holds from `times[i]` to `times[i + 1]`."""

    times: list[float]
    values: list[float]
    dates: list[date | None] | None = None


class Check(Part):
    """The verdict of the reference simulator's replay.

    `gap` is the relative difference between the replayed objective and the optimiser's own.
    """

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
    """False where the chance, or else `excess`, is above what is allowed, beyond sampling error."""
    excess: float | None = None
    """How far past the limit the constraint is: in the mean of its tail or, at a probability of 1, at worst."""
    error: float | None = None
    """The standard error of a tail's `excess`."""
    worst_case: dict[str, float] | None = None
    """At a probability of 1, the uncertain values that give `excess`."""


class Risk(Part):
    """A plan's cost and constraints over samples of what is uncertain. `error` is the standard error of `value`."""

    statistic: Literal["mean", "cvar", "worst", "nominal"]
    level: float | None = None
    value: float
    error: float | None = None
    probability: float | None = None
    constraint_statistic: Literal["cvar"] | None = None
    """Set if each constraint is on the mean of its worst `1 - probability`, and not on a chance."""
    constraints: dict[str, Chance]
    extreme_cases: int | None = None
    """At a probability of 1, how many corners, rows and other extreme cases were run besides the samples."""
    samples: int
    unrunnable: int
    fresh: bool
    """False for a table so short that all its rows stand for the distribution, and none are held back."""
    checked: int
    """How many of the samples the reference simulator replayed, with the verdict `check`."""
    check: Check


class Search(Part):
    """One of the independent searches for a plan. It has no `objective` if it found none that meets the constraints."""

    method: str
    objective: float | None = None
    agrees: bool
    """Whether it ended at the result's cost, to ten times the tolerance; or, like the result, at no feasible plan."""


class Review(Part):
    """One round of re-planning: what the planner believed, and the objective that it then `expected`."""

    time: float
    fitted: bool
    """False while there were too few counts, so that the `estimates` are the earlier ones."""
    estimates: dict[str, float]
    expected: float
    feasible: bool


class Figures(Part):
    """The objective, costs, outputs, constraints and peak of one run."""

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
    """A plan, as `decisions` and `controls`, and the figures that the reference simulator gets by running it.

    `solve` and `simulate` return one. A field that does not apply is None.

    Attributes:
        objective: The sum of the costs. With `maximize`, the negative of what was maximised.
        costs: Each cost, by name.
        outputs: Each output, by name, or None where it has no value.
        constraints: For each its `value`, its `limit`, whether it is `met` and, if it binds, its `shadow_price`.
        peak: The highest `value` of the epidemic curve, its `time`, and the expression that it is `of`.
        format: The version of the JSON format, which is 1.
        status: "solved", "simulated", "infeasible" (no plan found meets the constraints, and this is the closest) or
            "failed" (the figures could not be verified).
        policy: The policy's name.
        decisions: The value of each decision.
        controls: For each control its `times`, its `values` (one fewer) and, with a start date, its `dates`.
        switches: Each round of a measure, in order: its `measure`, and the times `on` and `off`.
        end: The time at which the run ended.
        check: The relative `gap` between the replayed objective and the optimiser's, and whether the check `passed`.
        warnings: Each has a `code`, a `message` and perhaps its facts as `data`.
        baseline: The same figures for doing nothing.
        risk: Under uncertainty, the optimised statistic and each constraint's chance of breaking. The other figures
            are then for the nominal values.
        reviews: For a policy that re-plans, what the planner believed at each review.
        method: The methods that found the plan.
        searches: Each independent search: its `method`, the `objective` at which it ended, and whether it `agrees`.
        relaxed_objective: For alert levels, the best objective found with any value between the levels allowed.
        lower_bound: With `certify`, an objective that no plan of this policy can beat while meeting the constraints.
        seed: The seed of the solve.
        tolerance: The tolerance of the solve.
        versions: The versions of policyopt and its numerical libraries.
        problem: The whole problem, with any changed values applied.
        trajectory: The run: `trajectory.times` and `trajectory["I"]` are NumPy arrays. It is not in the JSON.
        baseline_trajectory: The same for doing nothing.

    Example:
        >>> import policyopt
        >>> result = policyopt.simulate("one_lockdown", set={"day": 20})
        >>> result.objective < result.baseline.objective
        True
        >>> result.to_frame("schedule")[["name", "start", "end"]]
               name  start   end
        0  lockdown   20.0  40.0
    """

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
    risk: Risk | None = None
    reviews: list[Review] | None = None
    method: str = ""
    searches: list[Search] | None = None
    relaxed_objective: float | None = None
    lower_bound: float | None = None
    seed: int | None = None
    tolerance: float | None = None
    versions: dict[str, str]
    problem: Problem = Field(repr=False)
    trajectory: Trajectory | None = Field(default=None, exclude=True, repr=False)
    baseline_trajectory: Trajectory | None = Field(default=None, exclude=True, repr=False)

    @field_serializer("problem")
    def _dump_problem(self, problem: Problem) -> dict[str, Any]:
        return problem.to_dict()

    def to_frame(self, table: str = "trajectories") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "trajectories" (the default) has the time `t`, any `date`, and every series; at a jump the time
                stands twice. "doing_nothing" is the same under no policy. "schedule" has a row for each piece of a
                control and each round of a measure. "figures" is one row of the objective, costs, decisions, outputs
                and constraints. "constraints" has a row for each.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "trajectories": lambda: _trajectory_table(self.trajectory, self.problem),
                "doing_nothing": lambda: _trajectory_table(self.baseline_trajectory, self.problem),
                "schedule": lambda: schedule_table([({}, self)]),
                "figures": lambda: from_rows([figures_row(self)]),
                "constraints": lambda: constraint_table(self),
            },
        )


def maximized(problem: Problem) -> str | None:
    """The expression that is being maximised, if one is. The objective is then its negative."""
    formula = str(problem.costs.get(MAXIMIZED, ""))
    node = parse(formula) if formula and len(problem.costs) == 1 else None
    return str(node.args[0]) if node and node.op == "neg" else None


def search_was_cut_short(warnings: Iterable[Notice]) -> bool:
    """Whether these warnings say that the time limit or Ctrl-C ended a search, and not only the work after it."""
    return any(notice.code == Code.TIME_LIMIT and (notice.data or {}).get("during") == "search" for notice in warnings)


def plan_of(result: Result) -> Plan:
    """A result's decisions and controls, as a simulator takes them."""
    schedules = {
        name: Schedule(tuple(control.times), tuple(control.values)) for name, control in result.controls.items()
    }
    return Plan(dict(result.decisions), schedules)


def figures_row(result: Result) -> Row:
    """A result's figures as one row of a table."""
    fields = dict(result)
    row = flatten(
        {key: fields[key] for key in ("policy", "status", "objective", "costs", "decisions", "outputs", "constraints")}
    )
    if result.lower_bound is not None:
        row["lower_bound"] = result.lower_bound
    if result.peak:
        row |= {"peak.value": result.peak.value, "peak.time": result.peak.time}
    if result.risk:
        row |= flatten(result.risk, "risk.")
    return row


def constraint_table(result: Result) -> Table:
    """A row for each of a result's constraints."""
    rows = ({"constraint": name, **flatten(constraint)} for name, constraint in result.constraints.items())
    return from_rows(rows, "constraint", *Constraint.model_fields)


def schedule_table(labelled: Iterable[tuple[Row, Result]]) -> Table:
    """A row for each piece of a control and each round of a measure, after the cells that label its result."""
    rows: list[Row] = []
    label_headings: list[str] = []
    for labels, result in labelled:
        label_headings += labels
        for name, control in result.controls.items():
            for (start, end), value in zip(pairwise(control.times), control.values, strict=True):
                rows.append(labels | _schedule_row(result, "control", name, start, end) | {"value": value})
        for switch in result.switches:
            rows.append(labels | _schedule_row(result, "measure", switch.measure, switch.on, switch.off))
    return from_rows(rows, *label_headings, "kind", "name", "start", "end", "value")


def _schedule_row(result: Result, kind: str, name: str, start: float, end: float) -> Row:
    row: Row = {"kind": kind, "name": name, "start": start, "end": end}
    if result.problem.start_date:
        calendar = result.problem.calendar
        row |= {"start_date": calendar.date_of(start), "end_date": calendar.date_of(end)}
    return row


def _trajectory_table(trajectory: Trajectory | None, problem: Problem) -> Table:
    """A row for each time, and a column for each series. It has no rows if the run could not be made."""
    if trajectory is None:
        return from_rows([], "t")
    times = trajectory.times.tolist()
    headings = ["t"]
    columns = [times]
    if problem.start_date:
        headings.append("date")
        columns.append(list(map(problem.calendar.date_of, times)))
    return Table(
        [*headings, *trajectory.series], [*columns, *(values.tolist() for values in trajectory.series.values())]
    )
