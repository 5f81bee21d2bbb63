"""The public class `Problem`, which compiles itself as it is built."""

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING, Literal, Self

from pydantic import PrivateAttr, ValidationInfo, field_validator, model_validator

from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.compiler import check_uncertainty, compile_policies
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.schema.fit import Fit
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.policy import Decision, Policy
from policyopt.problem.schema.problem import FORMAT, ProblemTables
from policyopt.problem.schema.record import Given, GivenTable, Keys, as_value
from policyopt.problem.schema.uncertainty import Uncertainty, without
from policyopt.problem.stratification.levers import check_followed, one_control_each
from policyopt.problem.stratification.values import with_value

__all__ = ["FORMAT", "Problem", "compiled_problem"]

_SETTABLE_TIMES = ("horizon", "aftermath", "today")


class Problem(ProblemTables):
    """A model, what counts as good, and the policies to choose from.

    Its keys are those of a problem file, which `load` reads. A nested table may be given as a dictionary, and an
    expression in quotes may stand for any number. A problem is checked as it is built and cannot change; `replace`
    and `with_values` make copies.

    Attributes:
        format: The version of the file format, which is 1.
        title: Heads reports and figures.
        start_date: The date of time 0. With it, results carry dates, and any instant may be written as a date.
        time_unit: "day", "week" or "year": the unit of every time and rate. By default the model's, or "day".
        today: No policy acts before this date or time.
        horizon: Policies act from time 0 up to this time. Required.
        aftermath: Time added after the horizon with no policy. It counts in every total.
        stop_when: A condition that ends the run, such as "I <= 1e-6".
        model: The `Model` of the epidemic. Required.
        costs: Named expressions of totals over the run, such as "integral(infection)". Their sum is minimised.
        constraints: Named comparisons, such as "peak(I) <= 0.08", that a plan must meet.
        outputs: Named expressions of totals, which are only reported.
        policies: Each `Policy` by name. The first is the default. The name "none" is reserved for doing nothing.
        scenarios: Named sets of values, each as `with_values` takes them.
        fit: The data and the unknowns that `fit` uses by default.
        uncertainty: The `Uncertainty` of parameters, initial values and timing.

    Raises:
        ProblemError: If a key is unknown, missing or wrong, or the keys do not fit together. It names the key.

    Example:
        >>> import policyopt
        >>> problem = policyopt.Problem(
        ...     horizon=100,
        ...     model={"use": "sir"},
        ...     costs={"infections": "integral(infection)", "economy": "0.01 * integral(u^2)"},
        ...     constraints={"beds": "peak(I) <= 0.1"},
        ...     policies={"weekly": {"controls": {"u": {"min": 0, "max": 0.7, "step": 7}}}},
        ... )
        >>> list(problem.policies)
        ['weekly']
    """

    _compiled: dict[str, CompiledProblem] = PrivateAttr()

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

    @field_validator("policies")
    @classmethod
    def _expand_group_controls(cls, policies: dict[str, Policy], info: ValidationInfo) -> dict[str, Policy]:
        return {name: one_control_each(policy, info.data.get("model")) for name, policy in policies.items()}

    @model_validator(mode="after")
    def _compile(self) -> Self:
        """Compile every policy, then check the scenarios and the uncertainty against the result."""
        self._compiled = compile_policies(self)
        dynamics = self._compiled["none"].dynamics
        for scenario, values in self.scenarios.items():
            for name in values.keys() - set(self._settable_names()):
                with located(f"scenarios.{scenario}"):
                    check_followed(name, dynamics.scope.groups)
                    if with_value(self.model, name, values[name]) is None:
                        raise ProblemError(unknown("parameter or decision", name, self._settable_names()))
        check_uncertainty(self, dynamics)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def _settable_names(self) -> list[str]:
        """The names that `with_values` and scenarios take, apart from those of ranges of groups."""
        decisions = [name for policy in self.policies.values() for name in policy.choose]
        dynamics = self._compiled["none"].dynamics
        declared = [*self.model.parameters, *decisions, *self.model.compartments, *_SETTABLE_TIMES]
        return list(dict.fromkeys([*declared, *dynamics.parameters, *dynamics.initial]))

    def with_values(self, values: Mapping[str, float | str | date]) -> Self:
        """Copy the problem with some values changed.

        A name that is given a value leaves the problem's `uncertainty`.

        Args:
            values: A number, expression or date for each name. A name is a parameter, a compartment (for its initial
                value), a decision (which is then fixed), `horizon`, `aftermath` or `today`. With groups, it may end in
                a group or a range, as `gamma_old` does.

        Returns:
            The checked copy, or the problem itself if `values` is empty.

        Raises:
            ProblemError: If a name is unknown, or a value makes the problem invalid.

        Example:
            >>> import policyopt
            >>> problem = policyopt.load("hospital_cap").with_values({"beta": 0.4, "horizon": 200})
            >>> problem.model.parameters["beta"], problem.horizon
            (0.4, 200.0)
        """
        model, policies = self.model, dict(self.policies)
        decisions = [name for policy in policies.values() for name in policy.choose]
        times: dict[str, float | str] = {}
        for name, given in values.items():
            with located(name):
                value = as_value(given)
                check_followed(name, self._compiled["none"].dynamics.scope.groups)
            if name not in decisions and (by_group := with_value(model, name, value)):
                model = by_group
            elif name in model.parameters:
                model = model.replace(parameters={**model.parameters, name: value})
            elif name in model.compartments:
                model = model.replace(compartments={**model.compartments, name: value})
            elif name in decisions:
                fixed = {name: Decision(options=[value])}
                for policy_name, policy in policies.items():
                    if name in policy.choose:
                        policies[policy_name] = policy.replace(choose=policy.choose | fixed)
            elif name in _SETTABLE_TIMES:
                times[name] = value
            else:
                raise ProblemError(unknown("parameter or decision", name, self._settable_names()))
        uncertainty = self.uncertainty and without(self.uncertainty, values)
        return self.replace(model=model, policies=policies, uncertainty=uncertainty, **times) if values else self


def compiled_problem(problem: Problem, policy: str | None = None) -> CompiledProblem:
    """The parsed problem under one policy: by default the first, or `none` where there are no others."""
    by_policy = problem._compiled
    if policy is not None and policy not in by_policy:
        raise ProblemError(unknown("policy", policy, by_policy))
    return by_policy[next(iter(by_policy)) if policy is None else policy]
