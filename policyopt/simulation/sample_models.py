"""One plan in the world of one sample, for the evaluator and for the reference simulator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from policyopt.problem import limits
from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import ControlSpec, Plan, Range, Schedule
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, evaluate, named, names, number
from policyopt.simulation.base import ACCURATE, Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator

Sample = dict[str, float]
"""Parameters and initial values by name, and errors in timing by their keys, such as "timing.plan"."""

_WHOLE_PLAN = "timing.plan"


class SampleModel(NamedTuple):
    sample: Sample
    compiled: CompiledProblem
    """With the sample's numbers in its model."""
    fault: str = ""
    """Why no plan can be run here, if none can."""


class SampleModels:
    """Every uncertain number is an input of one compiled system, so a sample costs one run and no rebuilding."""

    def __init__(self, compiled: CompiledProblem, example: Sample) -> None:
        self._values = [name for name in example if not name.startswith("timing.")]
        errors = {rule.name: _errors_of(rule, example) for rule in compiled.measures}
        self._lateness = list(dict.fromkeys(key for keys in errors.values() for key in keys))
        middle = compiled.plan({name: (own.low + own.high) / 2 for name, own in compiled.decisions.items()})
        self.nominal = compiled.constants | compiled.dynamics.initial_values()
        self.compiled = replace(
            _with_numbers(compiled, {name: self.nominal[name] for name in self._values}),
            decisions=compiled.decisions | dict.fromkeys(self._lateness, Range(0.0, 0.0)),
            # A schedule is settled before any sample is known, so it reaches the evaluator as numbers.
            controls=compiled.controls | {name: _as_numbers(own) for name, own in middle.controls.items()},
            measures=tuple(_late_rule(rule, errors[rule.name], _today(compiled)) for rule in compiled.measures),
        )
        self.simulator = CasadiSimulator(self.compiled)
        self._timed_by_model = [
            rule
            for rule in self.compiled.measures
            if any(name not in self.compiled.decisions for node in rule.numbers.values() for name in names(node))
        ]

    def world(self, sample: Sample) -> SampleModel:
        try:
            compiled = _with_numbers(self.compiled, {name: sample[name] for name in self._values})
            compiled.dynamics.initial_values()
            for term in self.compiled.delays:
                lowest = {name: own.low for name, own in compiled.decisions.items()}
                if evaluate(term.args[1], compiled.constants | lowest) * limits.PERIODS < compiled.end:
                    raise ProblemError(f"the delay in {term} is negative, or too short to simulate")
        except ProblemError as error:
            return SampleModel(sample, self.compiled, str(error))
        return SampleModel(sample, compiled)

    def carried_out(self, plan: Plan, world: SampleModel) -> Plan:
        """The plan with this world's errors in timing."""
        late, horizon = world.sample.get(_WHOLE_PLAN, 0.0), self.compiled.horizon
        controls = {
            name: _late_schedule(own, late, _today(self.compiled), horizon) for name, own in plan.controls.items()
        }
        return Plan(plan.decisions | {key: world.sample[key] for key in self._lateness}, controls)

    def fault(self, plan: Plan, world: SampleModel) -> str:
        """Why a plan, as carried out, cannot even begin; empty if it can."""
        try:
            for rule in self._timed_by_model:
                with located(f"policies.{self.compiled.policy}.measures.{rule.name}"):
                    rule.timing(world.compiled.constants | plan.decisions)
        except ProblemError as error:
            return world.fault or str(error)
        return world.fault

    def run(
        self,
        plan: Plan,
        world: SampleModel,
        tolerance: float = ACCURATE,
        *,
        trace: bool = False,
        stop_times: Sequence[float] = (),
    ) -> Evaluation:
        actual = self.carried_out(plan, world)
        if self.fault(actual, world):
            return Evaluation.unrunnable(actual)
        inputs = actual.decisions | {name: world.sample[name] for name in self._values}
        return self.simulator.evaluate(Plan(inputs, actual.controls), tolerance, trace=trace, stop_times=stop_times)


def with_sample(compiled: CompiledProblem, sample: Sample) -> CompiledProblem:
    """The case with a sample's parameters and initial values, and nothing late."""
    return _with_numbers(compiled, {name: value for name, value in sample.items() if not name.startswith("timing.")})


def _with_numbers(compiled: CompiledProblem, values: Sample) -> CompiledProblem:
    model = compiled.dynamics
    model = replace(
        model,
        parameters=model.parameters | {name: number(own) for name, own in values.items() if name in model.parameters},
        initial=model.initial | {name: number(own) for name, own in values.items() if name in model.initial},
    )
    return replace(compiled, dynamics=model, constants=model.base_values())


def _errors_of(rule: MeasureSpec, sample: Sample) -> list[str]:
    return [key for key in (_WHOLE_PLAN, f"timing.measures.{rule.name}") if key in sample]


def _today(compiled: CompiledProblem) -> float:
    return compiled.dynamics.scope.calendar.today or 0.0


def _late_rule(rule: MeasureSpec, errors: list[str], today: float) -> MeasureSpec:
    """Nothing begins before today, or before its trigger."""
    if not errors:
        return rule
    key = "lag" if rule.when else "start"
    planned = rule.numbers.get(key, number(0))
    # A plan whose own number is negative must stay unrunnable.
    earliest = Node("min", (planned, number(0 if rule.when else today)))
    actual = Node("max", (Node("+", (planned, *map(named, errors))), earliest))
    return replace(rule, numbers=rule.numbers | {key: actual})


def _as_numbers(schedule: Schedule) -> ControlSpec:
    return ControlSpec({}, {"times": tuple(map(number, schedule.times)), "values": tuple(map(number, schedule.values))})


def _late_schedule(schedule: Schedule, late: float, today: float, horizon: float) -> Schedule:
    """A piece that was to last up to the horizon still does."""
    if not late or not schedule.values:
        return schedule
    times = [horizon if time >= horizon else min(max(time + late, today), horizon) for time in schedule.times]
    kept = [piece for piece in range(len(schedule.values)) if times[piece] < times[piece + 1]]
    return Schedule((times[0], *(times[piece + 1] for piece in kept)), tuple(schedule.values[piece] for piece in kept))
