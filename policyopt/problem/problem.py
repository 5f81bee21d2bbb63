"""A whole problem as the user states it."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr, ValidationError, ValidationInfo, field_validator, model_validator

from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.compiled.today import time_of_today
from policyopt.problem.compiler import assemble
from policyopt.problem.errors import ProblemError, located, shown, unknown
from policyopt.problem.schema.fit import Fit
from policyopt.problem.schema.misplaced import refuse_stray_settings
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.policy import Decision, Policy
from policyopt.problem.schema.record import Given, GivenTable, Keys, Record, Value, as_value
from policyopt.problem.schema.uncertainty import Uncertainty, check_against, without
from policyopt.problem.stratification.levers import check_followed, one_control_each
from policyopt.problem.stratification.values import with_value

FORMAT = 1


class Problem(Record):
    """A model, what counts as good, and the policies to choose from. Its keys are the problem file's."""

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

    _cases: dict[str, CompiledProblem] = PrivateAttr()

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            horizon: Given,
            model: Model | Keys,
            format: int = ...,
            title: str = ...,
            start_date: date | str | None = ...,
            time_unit: Literal["day", "week", "year"] = ...,
            today: Given | None = ...,
            aftermath: Given = ...,
            stop_when: str | None = ...,
            costs: GivenTable = ...,
            constraints: Mapping[str, str] = ...,
            outputs: GivenTable = ...,
            policies: Mapping[str, Policy | Keys] = ...,
            scenarios: Mapping[str, GivenTable] = ...,
            fit: Fit | Keys | None = ...,
            uncertainty: Uncertainty | Keys | None = ...,
        ) -> None: ...

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        # First, since a later format's new keys would otherwise be reported as mistakes.
        stated = given.get("format", FORMAT)
        if type(stated) is not int or stated != FORMAT:
            fix = "upgrade policyopt" if type(stated) is int and stated > FORMAT else "remove this key"
            raise ProblemError(f"this version reads format {FORMAT}, not {shown(stated)}; {fix}", "format")
        refuse_stray_settings(given)
        return _with_unit_of_model(given)

    @field_validator("start_date", mode="before")
    @classmethod
    def _is_a_date(cls, given: Any) -> date | None:
        try:
            return None if given is None else date.fromisoformat(str(as_value(given)))
        except ValueError:
            raise ProblemError(f"expected a date such as 2020-03-15, not {shown(given)}") from None

    @field_validator("policies")
    @classmethod
    def _by_group(cls, policies: dict[str, Policy], info: ValidationInfo) -> dict[str, Policy]:
        return {name: one_control_each(policy, info.data.get("model")) for name, policy in policies.items()}

    @model_validator(mode="after")
    def _assemble(self) -> Self:
        self._cases = assemble(self)
        for scenario, values in self.scenarios.items():
            for name in values.keys() - set(self._settable()):
                with located(f"scenarios.{scenario}"):
                    check_followed(name, self._cases["none"].dynamics.scope.groups)
                    if with_value(self.model, name, values[name]) is None:
                        raise ProblemError(unknown("parameter or decision", name, self._settable()))
        if self.uncertainty:
            measures = [name for policy in self.policies.values() for name in policy.measures]
            check_against(self.uncertainty, self._cases["none"].dynamics, measures)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @property
    def calendar(self) -> Calendar:
        dates = Calendar(self.start_date, self.time_unit)
        return dates if self.today is None else Calendar(dates.start, dates.unit, time_of_today(self.today, dates))

    def _settable(self) -> list[str]:
        decisions = [name for policy in self.policies.values() for name in policy.choose]
        model = self._cases["none"].dynamics
        stated = [*self.model.parameters, *decisions, *self.model.compartments, "horizon", "aftermath", "today"]
        return list(dict.fromkeys([*stated, *model.parameters, *model.initial]))

    def with_values(self, values: Mapping[str, float | str | date]) -> Self:
        """A copy with new parameters, initial values, `horizon` or `aftermath`, or with decisions fixed.

        A name that was uncertain is so no longer.
        """
        model, policies = self.model, dict(self.policies)
        decisions = [name for policy in policies.values() for name in policy.choose]
        lengths: dict[str, float | str] = {}
        for name, given in values.items():
            with located(name):
                value = as_value(given)
                check_followed(name, self._cases["none"].dynamics.scope.groups)
            if name not in decisions and (by_group := with_value(model, name, value)):
                model = by_group
            elif name in model.parameters:
                model = model.replace(parameters={**model.parameters, name: value})
            elif name in model.compartments:
                model = model.replace(compartments={**model.compartments, name: value})
            elif name in decisions:
                fixed = {name: Decision(options=[value])}
                for title, policy in policies.items():
                    if name in policy.choose:
                        policies[title] = policy.replace(choose=policy.choose | fixed)
            elif name in ("horizon", "aftermath", "today"):
                lengths[name] = value
            else:
                raise ProblemError(unknown("parameter or decision", name, self._settable()))
        uncertainty = self.uncertainty and without(self.uncertainty, values)
        return self.replace(model=model, policies=policies, uncertainty=uncertainty, **lengths) if values else self


def _with_unit_of_model(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """A model's `time_unit` is the problem's default. It moves there, so that a saved problem has one unit only."""
    try:
        model = Model.model_validate(given.get("model"))
    except ValidationError:
        return given  # it is reported with its key when the model's turn comes
    if model.time_unit is None:
        return {**given, "model": model}
    return {"time_unit": model.time_unit, **given, "model": model.replace(time_unit=None)}


def compiled_problem(problem: Problem, policy: str | None = None) -> CompiledProblem:
    """The parsed problem under one policy: by default the first, or `none` where there are no others."""
    cases = problem._cases
    if policy is not None and policy not in cases:
        raise ProblemError(unknown("policy", policy, cases))
    return cases[next(iter(cases)) if policy is None else policy]
