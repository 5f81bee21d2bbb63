"""What a policy has already done, written into the model, where no later policy can change it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, named, number, rewrite, walk
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.model import Transfer
from policyopt.problem.stratification.levers import own_formula
from policyopt.problem.stratification.values import split, with_value
from policyopt.results.result import Switch
from policyopt.studies.fit.in_force import with_levers_in_force
from policyopt.studies.fit.unknowns import unused_name

_Entry = TypeVar("_Entry")
_RAMPS = {"cubic": "(3 * {0}^2 - 2 * {0}^3)", "cosine": "(1 - cos(pi * {0})) / 2", "linear": "{0}", "mean": "0.5"}


class _Round(NamedTuple):
    rule: MeasureSpec
    nth: int
    on: str
    off: str


class Past:
    """Each decision becomes a parameter, and each lever a formula that is back at its base from `end`."""

    def __init__(
        self, problem: Problem, policy: str, decisions: Mapping[str, float], switches: Sequence[Switch], end: float
    ) -> None:
        self._problem, self._compiled, self._decisions, self._end = (
            problem,
            compiled_problem(problem, policy),
            decisions,
            end,
        )
        values = {**self._compiled.constants, **decisions}
        self._rounds = [own for rule in self._compiled.measures for own in _rounds(rule, switches, end)]
        self._rounds.sort(key=lambda own: evaluate(own.rule.numbers["priority"], values))
        self._flat = self._compiled.dynamics.scope.groups
        self._stated = (self._flat.model if self._flat else problem.model).parameters
        self.bases = {
            lever: unused_name(f"{lever}_base", problem.model)
            for lever in self._compiled.levers
            if not (self._is_of_a_group(lever) and isinstance(self._stated[lever], str))
        }
        """The parameter to which each lever's own value moves. A group's formula stays in place instead."""

    def written(self) -> Problem:
        """The problem without the policy, and with what that did. Uncertainty and scenarios move to the bases."""
        problem, model, reacting = self._problem, self._problem.model, levers_set_by_the_state(self._compiled)
        formulas = {lever: self._formula(lever) for lever in self._compiled.levers}
        parameters = {**model.parameters, **self._decisions}
        parameters |= {base: self._stated[lever] for lever, base in self.bases.items()}
        transfers = {name: transfer for own in self._rounds for name, transfer in _isolation(own)}
        described = model.descriptions
        of_bases = {base: f"base {described[lever]}" for lever, base in self.bases.items() if lever in described}
        model = model.replace(
            parameters=parameters, transfers={**model.transfers, **transfers}, descriptions={**described, **of_bases}
        )
        # A range comes before the groups in it, whose values it would otherwise replace.
        for lever in filter(formulas.__contains__, self._stated):
            formula = self.bases[lever] if lever in reacting else formulas[lever]
            model = with_value(model, lever, formula) or model.replace(parameters={**model.parameters, lever: formula})
        doubt = problem.uncertainty
        problem = problem.replace(
            model=model,
            policies={name: own for name, own in problem.policies.items() if name != self._compiled.policy},
            scenarios={name: self.at_bases(own) for name, own in problem.scenarios.items()},
            uncertainty=doubt
            and doubt.replace(parameters=self.at_bases(doubt.parameters), table=self.at_bases(doubt.table)),
        )
        if not reacting:
            return problem
        return with_levers_in_force(problem, {lever: formulas[lever] for lever in reacting}, self._end)

    def at_bases(self, table: Mapping[str, _Entry]) -> dict[str, _Entry]:
        return {self.bases.get(name, name): own for name, own in table.items()}

    def _is_of_a_group(self, lever: str) -> bool:
        return bool(self._flat and split(lever, self._flat.copies.traits, self._flat.copies.spans))

    def _formula(self, lever: str) -> str:
        formula = _controlled(self._compiled, lever, self._otherwise(lever), self._end)
        for own in self._rounds:
            if lever in own.rule.set:
                formula = _set(own, self._at_base(own.rule.set[lever], own), formula)
        for own in self._rounds:
            if lever in own.rule.scale:
                formula += f" * {_set(own, self._at_base(own.rule.scale[lever], own), '1')}"
        return str(parse(formula))

    def _otherwise(self, lever: str) -> str:
        if lever in self.bases or self._flat is None:
            return self.bases[lever]
        formula, ranges = own_formula(lever, self._flat)
        moved = next((name for name in ranges if name in self._compiled.levers), None)
        return f"({self._formula(moved) if moved else formula})"

    def _at_base(self, node: Node, own: _Round) -> str:
        def written(part: Node) -> Node:
            if part.op != "name":
                return part
            if part.name in ("nth", "elapsed"):
                return number(own.nth) if part.name == "nth" else named(_elapsed(own))
            formula = self._compiled.dynamics.parameters.get(part.name)
            # A parameter that follows a lever means its base value too.
            if isinstance(formula, Node) and (unfolded := rewrite(formula, written)) != formula:
                return unfolded
            if part.name in self._compiled.levers:
                return named(self._otherwise(part.name))
            return part

        return f"({rewrite(node, written)})"


def levers_set_by_the_state(compiled: CompiledProblem) -> list[str]:
    model = compiled.dynamics
    state = {*model.initial, *model.quantities}
    settings = (setting for rule in compiled.measures for setting in (*rule.set.items(), *rule.scale.items()))
    found = (lever for lever, node in settings if any(p.op == "delayed" or p.name in state for p in walk(node)))
    return list(dict.fromkeys(found))


def _rounds(rule: MeasureSpec, switches: Sequence[Switch], end: float) -> list[_Round]:
    numbers = rule.numbers
    if rule.when is None and rule.until is None and not numbers.keys() & {"every", "rounds"}:
        # By its formulas, so that an estimated date keeps its uncertainty.
        off = f"min({numbers['start']} + {numbers['duration']}, {end!r})" if "duration" in numbers else repr(end)
        return [_Round(rule, 1, f"({numbers['start']})", off)] if any(s.measure == rule.name for s in switches) else []
    own = (switch for switch in switches if switch.measure == rule.name)
    return [_Round(rule, nth, repr(switch.on), repr(switch.off)) for nth, switch in enumerate(own, 1)]


def _during(on: object, off: object, value: object, otherwise: str) -> str:
    since = "" if _is_the_start(on) else f"t >= {on} and "
    return f"where({since}t < {off}, {value}, {otherwise})"


def _is_the_start(on: object) -> bool:
    return parse(str(on)) == number(0)


def _elapsed(own: _Round) -> str:
    return "t" if _is_the_start(own.on) else f"(t - {own.on})"


def _controlled(compiled: CompiledProblem, lever: str, formula: str, end: float) -> str:
    if dial := compiled.controls.get(lever):
        times, start = dial.lists["times"], dial.numbers.get("start")
        for on, off, value in zip(times, times[1:], dial.lists["values"], strict=False):
            formula = _during(f"max({on}, {start})" if start else on, f"min({off}, {end!r})", value, formula)
    return formula


def _set(own: _Round, value: str, otherwise: str) -> str:
    if ramp := own.rule.numbers.get("ramp"):
        share = _RAMPS[own.rule.ramp_shape].format(f"({_elapsed(own)} / ({ramp}))")
        full = ramp if _is_the_start(own.on) else f"{own.on} + {ramp}"
        value = f"where(t < {full}, {otherwise} + {share} * ({value} - {otherwise}), {value})"
    return _during(own.on, own.off, value, otherwise)


def _isolation(own: _Round) -> Iterator[tuple[str, Transfer]]:
    if (route := own.rule.route) and own.rule.amount:
        amount = rewrite(own.rule.amount, lambda part: number(own.nth) if part == named("nth") else part)
        name, held = f"{own.rule.name}_{own.nth}", str(route.target)
        yield name, Transfer(at=own.on, amount=str(amount), source=route.source, to=held)
        yield f"{name}_release", Transfer(at=own.off, amount=held, source=held, to=route.source)
