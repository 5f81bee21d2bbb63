"""Sample models: the problem with one sample's parameters, initial values and errors in timing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from policyopt.problem import limits
from policyopt.problem.compiled import CompiledProblem, ControlSpec, MeasureSpec, Plan, Range, Schedule
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, evaluate, named, names, number, rewrite
from policyopt.simulation.base import ACCURATE, Evaluation, Simulator

Sample = dict[str, float]
"""Parameters and initial values by name, and errors in timing by their keys, such as "timing.plan"."""

_WHOLE_PLAN = "timing.plan"


class SampleModel(NamedTuple):
    """A sample, the problem with its numbers, and the reason why no plan can be run there, if there is one."""

    sample: Sample
    compiled: CompiledProblem
    fault: str = ""


class SampleModels:
    """The problem rewritten so that all that is uncertain is an input, and a sample costs a run but no rebuilding.

    Attributes:
        compiled: The rewritten problem. Uncertain values are plain numbers in it, and errors in timing are decisions.
    """

    def __init__(self, compiled: CompiledProblem, example: Sample) -> None:
        self._values = [name for name in example if not name.startswith("timing.")]
        self._today = compiled.dynamics.scope.calendar.today or 0.0
        self._errors = [key for key in example if key.startswith("timing.")]
        middle = compiled.plan({name: (bounds.low + bounds.high) / 2 for name, bounds in compiled.decisions.items()})
        fixed = {name: self._fixed_control(compiled, name, schedule) for name, schedule in middle.controls.items()}
        nominal = compiled.constants | compiled.dynamics.initial_values()
        self.compiled = replace(
            with_sample(compiled, {name: nominal[name] for name in self._values}),
            decisions=compiled.decisions | dict.fromkeys(self._errors, Range(0.0, 0.0)),
            controls=compiled.controls | fixed,
            measures=tuple(map(self._late_measure, compiled.measures)),
        )
        self._timed_by_model = [
            measure
            for measure in self.compiled.measures
            if any(name not in self.compiled.decisions for node in measure.numbers.values() for name in names(node))
        ]

    def model(self, sample: Sample) -> SampleModel:
        """The model of one sample."""
        try:
            compiled = with_sample(self.compiled, sample)
            compiled.dynamics.initial_values()
            lowest = {name: bounds.low for name, bounds in compiled.decisions.items()}
            for term in self.compiled.delays:
                if evaluate(term.args[1], compiled.constants | lowest) * limits.PERIODS < compiled.end:
                    raise ProblemError(f"the delay in {term} is negative, or too short to simulate")
        except ProblemError as error:
            return SampleModel(sample, self.compiled, str(error))
        return SampleModel(sample, compiled)

    def run(
        self, simulator: Simulator, plan: Plan, model: SampleModel, tolerance: float = ACCURATE, **keywords: Any
    ) -> Evaluation:
        """A plan's evaluation in one sample model, by a simulator of `compiled`, which gets any further keywords."""
        actual = self.as_carried_out(plan, model)
        if self.fault(actual, model):
            return Evaluation.unrunnable(actual)
        return simulator.evaluate(actual, tolerance, **keywords)

    def as_carried_out(self, plan: Plan, model: SampleModel) -> Plan:
        """The plan as a simulator of `compiled` takes it: with the sample's values, and late by its errors."""
        late = model.sample.get(_WHOLE_PLAN, 0.0)
        controls = {name: self._late_schedule(schedule, late) for name, schedule in plan.controls.items()}
        return Plan(plan.decisions | model.sample, controls)

    def fault(self, plan: Plan, model: SampleModel) -> str:
        """Why a plan, as carried out, cannot even begin; empty if it can."""
        try:
            for measure in self._timed_by_model:
                with located(f"policies.{self.compiled.policy}.measures.{measure.name}"):
                    measure.timing(model.compiled.constants | plan.decisions)
        except ProblemError as error:
            return model.fault or str(error)
        return model.fault

    def _late_measure(self, measure: MeasureSpec) -> MeasureSpec:
        """A measure that is late by the sum of its errors. Nothing begins before today, or before its trigger."""
        errors = [key for key in (_WHOLE_PLAN, f"timing.measures.{measure.name}") if key in self._errors]
        if not errors:
            return measure
        key = "lag" if measure.when else "start"
        planned = measure.numbers.get(key, number(0))
        # A plan whose own number is negative must stay unrunnable.
        earliest = Node("min", (planned, number(0 if measure.when else self._today)))
        actual = Node("max", (Node("+", (planned, *map(named, errors))), earliest))
        return replace(measure, numbers=measure.numbers | {key: actual})

    def _fixed_control(self, compiled: CompiledProblem, name: str, schedule: Schedule) -> ControlSpec:
        """A fixed control at the nominal values, since a schedule is settled before any sample is known.

        One that decisions shape keeps its formulas, so that it can be differentiated by them.
        """
        spec = compiled.controls[name]
        if not any(compiled.decisions.keys() & names(node) for node in spec.formulas()):
            times, values = (tuple(map(number, part)) for part in (schedule.times, schedule.values))
            return ControlSpec({}, {"times": times, "values": values})

        def nominal(node: Node) -> Node:
            is_parameter = node.op == "name" and node.name in compiled.constants.keys() - compiled.decisions.keys()
            return number(compiled.constants[node.name]) if is_parameter else node

        late = named(_WHOLE_PLAN) if _WHOLE_PLAN in self._errors else number(0)

        def shifted(time: Node) -> Node:
            at_horizon = Node(">=", (time, number(compiled.horizon)))
            shift = Node("where", (at_horizon, Node("max", (late, number(0))), late))
            return rewrite(Node("+", (time, shift)), nominal)

        start = Node("max", (shifted(spec.numbers.get("start", number(0))), number(self._today)))
        values = tuple(rewrite(node, nominal) for node in spec.lists["values"])
        return ControlSpec({"start": start}, {"times": tuple(map(shifted, spec.lists["times"])), "values": values})

    def _late_schedule(self, schedule: Schedule, late: float) -> Schedule:
        """A schedule moved in time. Every piece keeps its position, and one that lasted to the horizon still does."""
        if not late:
            return schedule
        horizon = self.compiled.horizon
        times = (horizon if time >= horizon else min(max(time + late, self._today), horizon) for time in schedule.times)
        return Schedule(tuple(times), schedule.values)


def with_sample(compiled: CompiledProblem, sample: Mapping[str, float]) -> CompiledProblem:
    """The problem with a sample's parameters and initial values. Any other names in the sample are ignored."""
    model = compiled.dynamics
    numbers = {name: number(value) for name, value in sample.items()}
    parameters = {name: numbers.get(name, formula) for name, formula in model.parameters.items()}
    initial = {name: numbers.get(name, formula) for name, formula in model.initial.items()}
    model = replace(model, parameters=parameters, initial=initial)
    return replace(compiled, dynamics=model, constants=model.base_values())


def sample_text(sample: Sample) -> str:
    """A sample's values, for a message."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in sample.items())
