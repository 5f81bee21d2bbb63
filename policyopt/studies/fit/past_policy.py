"""Writing what a policy has already done into the model, where no later policy can change it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from policyopt.problem.compiled import CompiledProblem, MeasureSpec
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, named, number, rewrite, walk
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Transfer
from policyopt.problem.stratification.levers import own_formula
from policyopt.problem.stratification.values import split, with_value
from policyopt.results.result import Switch
from policyopt.studies.fit.feedback_levers import with_levers_in_force
from policyopt.studies.fit.unknowns import unused_name

_Entry = TypeVar("_Entry")
_RAMPS = {"cubic": "(3 * {0}^2 - 2 * {0}^3)", "cosine": "(1 - cos(pi * {0})) / 2", "linear": "{0}", "mean": "0.5"}


class _Round(NamedTuple):
    """One round of a measure, with its times as the texts of expressions."""

    measure: MeasureSpec
    nth: int
    on: str
    off: str


class PastPolicy:
    """A policy as it acted up to `end`.

    In the model, each decision becomes a parameter, and each lever a formula that is back at its base from `end`.
    """

    def __init__(
        self, problem: Problem, policy: str, decisions: Mapping[str, float], switches: Sequence[Switch], end: float
    ) -> None:
        self._problem = problem
        self._compiled = compiled_problem(problem, policy)
        self._decisions = decisions
        self._end = end
        values = {**self._compiled.constants, **decisions}
        self._rounds = [round_ for measure in self._compiled.measures for round_ in _rounds(measure, switches, end)]
        self._rounds.sort(key=lambda round_: evaluate(round_.measure.numbers["priority"], values))
        self._flat = self._compiled.dynamics.scope.groups
        self._parameters = (self._flat.model if self._flat else problem.model).parameters
        self._bases = {
            lever: unused_name(f"{lever}_base", problem.model)
            for lever in self._compiled.levers
            if not (self._is_of_a_group(lever) and isinstance(self._parameters[lever], str))
        }
        """The parameter to which each lever's own value moves. A group's formula stays in place instead."""

    def write_into_model(self) -> Problem:
        """The problem without the policy, and with what that did. Uncertainty and scenarios move to the bases."""
        problem, model = self._problem, self._problem.model
        feedback = feedback_levers(self._compiled)
        formulas = {lever: self._formula(lever) for lever in self._compiled.levers}
        parameters = {**model.parameters, **self._decisions}
        parameters |= {base: self._parameters[lever] for lever, base in self._bases.items()}
        transfers = {name: transfer for round_ in self._rounds for name, transfer in _isolation_transfers(round_)}
        descriptions = dict(model.descriptions)
        for lever, base in self._bases.items():
            if lever in model.descriptions:
                descriptions[base] = f"base {model.descriptions[lever]}"
        model = model.replace(
            parameters=parameters, transfers={**model.transfers, **transfers}, descriptions=descriptions
        )
        # In the parameters' order, a range comes before the groups in it, whose values it would otherwise replace.
        for lever in self._parameters:
            if lever not in formulas:
                continue
            formula = self._bases[lever] if lever in feedback else formulas[lever]
            model = with_value(model, lever, formula) or model.replace(parameters={**model.parameters, lever: formula})
        uncertainty = problem.uncertainty
        if uncertainty is not None:
            uncertainty = uncertainty.replace(
                parameters=self.rename_to_bases(uncertainty.parameters), table=self.rename_to_bases(uncertainty.table)
            )
        problem = problem.replace(
            model=model,
            policies={name: policy for name, policy in problem.policies.items() if name != self._compiled.policy},
            scenarios={name: self.rename_to_bases(scenario) for name, scenario in problem.scenarios.items()},
            uncertainty=uncertainty,
        )
        if not feedback:
            return problem
        return with_levers_in_force(problem, {lever: formulas[lever] for lever in feedback}, self._end)

    def rename_to_bases(self, table: Mapping[str, _Entry]) -> dict[str, _Entry]:
        """The table with each lever's entry under the name of its base."""
        return {self._bases.get(name, name): entry for name, entry in table.items()}

    def _is_of_a_group(self, lever: str) -> bool:
        return bool(self._flat and split(lever, self._flat.copies.traits, self._flat.copies.spans))

    def _formula(self, lever: str) -> str:
        """The lever over time: its control, overridden by the measures that set it, times those that scale it."""
        formula = _apply_control(self._compiled, lever, self._base_formula(lever), self._end)
        for round_ in self._rounds:
            if lever in round_.measure.set:
                formula = _apply_round(round_, self._setting_text(round_.measure.set[lever], round_), formula)
        for round_ in self._rounds:
            if lever in round_.measure.scale:
                formula += f" * {_apply_round(round_, self._setting_text(round_.measure.scale[lever], round_), '1')}"
        return str(parse(formula))

    def _base_formula(self, lever: str) -> str:
        """The lever where nothing acts on it. That of a group follows any range around it that the policy moved."""
        if lever in self._bases or self._flat is None:
            return self._bases[lever]
        formula, ranges = own_formula(lever, self._flat)
        moved = next((name for name in ranges if name in self._compiled.levers), None)
        return f"({self._formula(moved) if moved else formula})"

    def _setting_text(self, setting: Node, round_: _Round) -> str:
        """A measure's setting in one round, with `nth` and `elapsed` written out and each lever at its base."""

        def substitute(node: Node) -> Node:
            if node.op != "name":
                return node
            if node.name == "nth":
                return number(round_.nth)
            if node.name == "elapsed":
                return named(_elapsed(round_))
            formula = self._compiled.dynamics.parameters.get(node.name)
            if isinstance(formula, Node):
                # A parameter that follows a lever means its base value too.
                expanded = rewrite(formula, substitute)
                if expanded != formula:
                    return expanded
            if node.name in self._compiled.levers:
                return named(self._base_formula(node.name))
            return node

        return f"({rewrite(setting, substitute)})"


def feedback_levers(compiled: CompiledProblem) -> list[str]:
    """The levers that some measure sets or scales by a function of the state, present or delayed."""
    state = {*compiled.dynamics.initial, *compiled.dynamics.quantities}
    levers = [
        lever
        for measure in compiled.measures
        for lever, setting in (*measure.set.items(), *measure.scale.items())
        if any(node.op == "delayed" or node.name in state for node in walk(setting))
    ]
    return list(dict.fromkeys(levers))


def _rounds(measure: MeasureSpec, switches: Sequence[Switch], end: float) -> list[_Round]:
    """The rounds of a measure that took place."""
    switches = [switch for switch in switches if switch.measure == measure.name]
    numbers = measure.numbers
    is_one_timed_round = measure.when is None and measure.until is None and not numbers.keys() & {"every", "rounds"}
    if switches and is_one_timed_round:
        # By its formulas, so that an estimated date keeps its uncertainty.
        off = f"min({numbers['start']} + {numbers['duration']}, {end!r})" if "duration" in numbers else repr(end)
        return [_Round(measure, 1, f"({numbers['start']})", off)]
    return [_Round(measure, nth, repr(switch.on), repr(switch.off)) for nth, switch in enumerate(switches, 1)]


def _during(on: object, off: object, value: object, otherwise: str) -> str:
    since = "" if _is_time_zero(on) else f"t >= {on} and "
    return f"where({since}t < {off}, {value}, {otherwise})"


def _is_time_zero(on: object) -> bool:
    return parse(str(on)) == number(0)


def _elapsed(round_: _Round) -> str:
    return "t" if _is_time_zero(round_.on) else f"(t - {round_.on})"


def _apply_control(compiled: CompiledProblem, lever: str, formula: str, end: float) -> str:
    """The formula overridden by the lever's fixed schedule up to `end`, if it has one."""
    control = compiled.controls.get(lever)
    if control is None:
        return formula
    times = control.lists["times"]
    start = control.numbers.get("start")
    for on, off, value in zip(times, times[1:], control.lists["values"], strict=False):
        formula = _during(f"max({on}, {start})" if start else on, f"min({off}, {end!r})", value, formula)
    return formula


def _apply_round(round_: _Round, value: str, otherwise: str) -> str:
    """The formula `otherwise`, overridden during a round by `value`, which its ramp phases in."""
    if ramp := round_.measure.numbers.get("ramp"):
        share = _RAMPS[round_.measure.ramp_shape].format(f"({_elapsed(round_)} / ({ramp}))")
        ramp_end = ramp if _is_time_zero(round_.on) else f"{round_.on} + {ramp}"
        value = f"where(t < {ramp_end}, {otherwise} + {share} * ({value} - {otherwise}), {value})"
    return _during(round_.on, round_.off, value, otherwise)


def _isolation_transfers(round_: _Round) -> Iterator[tuple[str, Transfer]]:
    """The named transfers into isolation and back, if the round's measure isolates."""
    route, amount = round_.measure.route, round_.measure.amount
    if not route or not amount:
        return
    amount = rewrite(amount, lambda node: number(round_.nth) if node == named("nth") else node)
    name = f"{round_.measure.name}_{round_.nth}"
    isolated = str(route.target)
    yield name, Transfer(at=round_.on, amount=str(amount), source=route.source, to=isolated)
    yield f"{name}_release", Transfer(at=round_.off, amount=isolated, source=isolated, to=route.source)
