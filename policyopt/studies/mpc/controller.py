"""The controller: at each review it optimises the rest of the run, as if the estimates were right."""

from collections.abc import Mapping
from dataclasses import replace

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import search
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, dwell_rules
from policyopt.optimize.strategies.mixed_integer.strategy import MixedInteger
from policyopt.problem.compiled import CompiledProblem, ConstraintSpec, Plan, Schedule
from policyopt.problem.expressions.tree import Node, named, number, rewrite
from policyopt.simulation.base import Evaluation, best_of
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.mpc.dwell import admissible_schedule, committed_schedule, remaining_rule
from policyopt.studies.mpc.history import with_history

_NOW = "time of review"
"""A parameter of the prediction model. With its spaces, it cannot be a user's name."""


class Controller:
    """A certainty-equivalent controller, whose constraints are tightened by the share `margin` of their limits."""

    def __init__(self, margin: float, options: SolveOptions) -> None:
        self._margin, self._options = margin, options
        self._previous: Plan | None = None

    def plan(self, model: CompiledProblem, applied: Mapping[str, Schedule], now: float, until: float) -> Evaluation:
        """The best schedules for a prediction model. They begin with what was applied, and will act up to `until`."""
        model = _with_constraints_ahead(replace(model, outputs={}), now, self._margin)
        rules = {rule.name: rule for rule in dwell_rules(model)}
        if not rules:
            known = [self._previous] if self._previous else []
            best = search(_remaining_problem(model, applied), self._options, known=known).evaluation
            self._previous = model.plan({}, _join(applied, best.plan))
            return replace(best, plan=self._previous)

        committed = {
            name: committed_schedule(rules[name], schedule) if name in rules else schedule
            for name, schedule in applied.items()
        }
        # The previous plan is still admissible, and it may have a short stretch at both ends, which no new one can.
        candidates = [self._previous, self._plan_with_dwell(model, rules, committed, short_end=False)]
        if self._previous and any(until > model.horizon - rule.bounds.min_hold for rule in rules.values()):
            candidates.append(self._plan_with_dwell(model, rules, committed, short_end=True))
        simulator = CasadiSimulator(model)
        best = best_of(*(simulator.evaluate(plan) for plan in candidates if plan is not None))
        self._previous = best.plan
        return best

    def _plan_with_dwell(
        self, model: CompiledProblem, rules: Mapping[str, DwellRule], committed: Mapping[str, Schedule], short_end: bool
    ) -> Plan | None:
        """The best plan that continues what is committed; None if the whole of it would break a dwell rule."""
        remaining = _remaining_problem(model, committed)
        remaining_rules = [
            remaining_rule(rule, committed[name], short_end=short_end)
            for name, rule in rules.items()
            if name in remaining.controls
        ]
        optimum = search(remaining, self._options, MixedInteger(remaining_rules) if remaining_rules else None)
        schedules = _join(committed, optimum.evaluation.plan)
        for name, rule in rules.items():
            admissible = admissible_schedule(rule, schedules[name])
            if admissible is None:
                return None
            schedules[name] = admissible
        return model.plan({}, schedules)


def _remaining_problem(compiled: CompiledProblem, committed: Mapping[str, Schedule]) -> CompiledProblem:
    """The problem with each free control starting where its committed part ends, or gone if that is the horizon."""
    controls = dict(compiled.controls)
    for name, schedule in committed.items():
        start = max(schedule.times[-1], compiled.control_bounds(name, compiled.plan().decisions).start)
        if start >= compiled.horizon:
            del controls[name]
        else:
            controls[name] = replace(controls[name], numbers=controls[name].numbers | {"start": number(start)})
    return replace(with_history(compiled, committed), controls=controls)


def _join(committed: Mapping[str, Schedule], planned: Plan) -> dict[str, Schedule]:
    """Each committed schedule, followed by what is planned for the time after it."""
    joined = dict(committed)
    for name, past in committed.items():
        if ahead := planned.controls.get(name):
            joined[name] = Schedule(past.times[:-1] + ahead.times, past.values + ahead.values)
    return joined


def _with_constraints_ahead(compiled: CompiledProblem, now: float, margin: float) -> CompiledProblem:
    """The problem with its limits tightened by the margin, and its constraints' peaks taken from now on.

    A past peak is left out, since it would excuse every later one as high.
    """
    model = compiled.dynamics

    def tighten(spec: ConstraintSpec) -> Node:
        if not margin:
            return spec.limit
        shift = Node("*", (number(-margin if spec.upper else margin), Node("abs", (spec.limit,))))
        return Node("+", (spec.limit, shift))

    def from_now_on(node: Node) -> Node:
        if node.op != "peak":
            return node
        subject = node.args[0]
        # The past must not be the peak, and only a compartment is sure not to lie below 0.
        past = number(0) if subject.name in model.initial else Node("min", (subject, number(0)))
        return node._replace(args=(Node("where", (Node(">=", (named("t"), named(_NOW))), subject, past)),))

    scope = replace(
        model.scope, kinds={**model.scope.kinds, _NOW: "parameter"}, constants=model.scope.constants | {_NOW}
    )
    return replace(
        compiled,
        dynamics=replace(model, scope=scope, parameters={**model.parameters, _NOW: number(now)}),
        constants=compiled.constants | {_NOW: now},
        constraints={
            name: ConstraintSpec(rewrite(spec.value, from_now_on), tighten(spec), spec.upper)
            for name, spec in compiled.constraints.items()
        },
    )
