"""One plan in the world of one sample, for the evaluator and for the reference simulator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from policyopt.optimize.uncertainty.sampling import Sample
from policyopt.problem import limits
from policyopt.problem.compiled.measure import Rule
from policyopt.problem.compiled.plan import Dial, Plan, Range, Schedule
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, evaluate, named, names, number
from policyopt.simulation.casadi.simulator import ACCURATE, Evaluator, Outcome

_WHOLE_PLAN = "timing.plan"


class World(NamedTuple):
    sample: Sample
    case: Case
    """With the sample's numbers in its model."""
    fault: str = ""
    """Why no plan can be run here, if none can."""


class Worlds:
    """Every uncertain number is an input of one compiled system, so a sample costs one run and no rebuilding."""

    def __init__(self, case: Case, example: Sample) -> None:
        self._values = [name for name in example if not name.startswith("timing.")]
        errors = {rule.name: _errors_of(rule, example) for rule in case.rules}
        self._lateness = list(dict.fromkeys(key for keys in errors.values() for key in keys))
        middle = case.plan({name: (own.low + own.high) / 2 for name, own in case.decisions.items()})
        self.nominal = case.constants | case.dynamics.initial_values()
        self.case = replace(
            _with_numbers(case, {name: self.nominal[name] for name in self._values}),
            decisions=case.decisions | dict.fromkeys(self._lateness, Range(0.0, 0.0)),
            # A schedule is settled before any sample is known, so it reaches the evaluator as numbers.
            controls=case.controls | {name: _as_numbers(own) for name, own in middle.controls.items()},
            rules=tuple(_late_rule(rule, errors[rule.name], _today(case)) for rule in case.rules),
        )
        self.evaluator = Evaluator(self.case)
        self._timed_by_model = [
            rule
            for rule in self.case.rules
            if any(name not in self.case.decisions for node in rule.numbers.values() for name in names(node))
        ]

    def world(self, sample: Sample) -> World:
        try:
            case = _with_numbers(self.case, {name: sample[name] for name in self._values})
            case.dynamics.initial_values()
            for term in self.case.delays:
                lowest = {name: own.low for name, own in case.decisions.items()}
                if evaluate(term.args[1], case.constants | lowest) * limits.PERIODS < case.end:
                    raise ProblemError(f"the delay in {term} is negative, or too short to simulate")
        except ProblemError as error:
            return World(sample, self.case, str(error))
        return World(sample, case)

    def carried_out(self, plan: Plan, world: World) -> Plan:
        """The plan with this world's errors in timing."""
        late, horizon = world.sample.get(_WHOLE_PLAN, 0.0), self.case.horizon
        controls = {name: _late_schedule(own, late, _today(self.case), horizon) for name, own in plan.controls.items()}
        return Plan(plan.decisions | {key: world.sample[key] for key in self._lateness}, controls)

    def fault(self, plan: Plan, world: World) -> str:
        """Why a plan, as carried out, cannot even begin; empty if it can."""
        try:
            for rule in self._timed_by_model:
                with located(f"policies.{self.case.policy}.measures.{rule.name}"):
                    rule.timing(world.case.constants | plan.decisions)
        except ProblemError as error:
            return world.fault or str(error)
        return world.fault

    def run(
        self, plan: Plan, world: World, tolerance: float = ACCURATE, *, trace: bool = False, marks: Sequence[float] = ()
    ) -> Outcome:
        actual = self.carried_out(plan, world)
        if self.fault(actual, world):
            return Outcome.unrunnable(actual)
        inputs = actual.decisions | {name: world.sample[name] for name in self._values}
        return self.evaluator(Plan(inputs, actual.controls), tolerance, trace=trace, marks=marks)


def with_sample(case: Case, sample: Sample) -> Case:
    """The case with a sample's parameters and initial values, and nothing late."""
    return _with_numbers(case, {name: value for name, value in sample.items() if not name.startswith("timing.")})


def _with_numbers(case: Case, values: Sample) -> Case:
    model = case.dynamics
    model = replace(
        model,
        parameters=model.parameters | {name: number(own) for name, own in values.items() if name in model.parameters},
        initial=model.initial | {name: number(own) for name, own in values.items() if name in model.initial},
    )
    return replace(case, dynamics=model, constants=model.base_values())


def _errors_of(rule: Rule, sample: Sample) -> list[str]:
    return [key for key in (_WHOLE_PLAN, f"timing.measures.{rule.name}") if key in sample]


def _today(case: Case) -> float:
    return case.dynamics.scope.calendar.today or 0.0


def _late_rule(rule: Rule, errors: list[str], today: float) -> Rule:
    """Nothing begins before today, or before its trigger."""
    if not errors:
        return rule
    key = "lag" if rule.when else "start"
    planned = rule.numbers.get(key, number(0))
    # A plan whose own number is negative must stay unrunnable.
    earliest = Node("min", (planned, number(0 if rule.when else today)))
    actual = Node("max", (Node("+", (planned, *map(named, errors))), earliest))
    return replace(rule, numbers=rule.numbers | {key: actual})


def _as_numbers(schedule: Schedule) -> Dial:
    return Dial({}, {"times": tuple(map(number, schedule.times)), "values": tuple(map(number, schedule.values))})


def _late_schedule(schedule: Schedule, late: float, today: float, horizon: float) -> Schedule:
    """A piece that was to last up to the horizon still does."""
    if not late or not schedule.values:
        return schedule
    times = [horizon if time >= horizon else min(max(time + late, today), horizon) for time in schedule.times]
    kept = [piece for piece in range(len(schedule.values)) if times[piece] < times[piece + 1]]
    return Schedule((times[0], *(times[piece + 1] for piece in kept)), tuple(schedule.values[piece] for piece in kept))
