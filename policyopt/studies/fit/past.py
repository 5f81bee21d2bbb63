"""What a policy has already done, written into the model, where no later policy can change it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from policyopt.problem.case import Case
from policyopt.problem.errors import ProblemError
from policyopt.problem.expression import Node, evaluate, named, number, rewrite, walk
from policyopt.problem.model import Model, Transfer
from policyopt.problem.parser import parse
from policyopt.problem.result import Switch
from policyopt.problem.rule import Rule
from policyopt.studies.fit.unknowns import unused_name

_RAMPS = {"cubic": "(3 * {0}^2 - 2 * {0}^3)", "cosine": "(1 - cos(pi * {0})) / 2", "linear": "{0}", "mean": "0.5"}


class _Round(NamedTuple):
    rule: Rule
    nth: int
    on: str
    off: str


def with_past(
    model: Model, case: Case, decisions: Mapping[str, float], switches: Sequence[Switch], end: float
) -> Model:
    """Each decision becomes a parameter, and each lever a formula of time that is back at its base from `end`.

    A lever's own value moves to the parameter that `base_names` gives.
    """
    if model.groups:
        raise ProblemError("the model has groups; state past measures as parameters with times and values")
    bases, values = base_names(model, case), {**case.constants, **decisions}
    rounds = [own for rule in case.rules for own in _rounds(rule, switches, end)]
    rounds.sort(key=lambda own: evaluate(own.rule.numbers["priority"], values))
    parameters = {**model.parameters, **decisions}
    for lever, base in bases.items():
        parameters[base], formula = model.parameters[lever], _controlled(case, lever, base, end)
        for own in rounds:
            if lever in own.rule.set:
                formula = _set(own, _at_base(own.rule.set[lever], own, case, bases), formula)
        for own in rounds:
            if lever in own.rule.scale:
                formula += f" * {_set(own, _at_base(own.rule.scale[lever], own, case, bases), '1')}"
        parameters[lever] = str(parse(formula))
    transfers = {name: transfer for own in rounds for name, transfer in _isolation(own)}
    return model.replace(parameters=parameters, transfers={**model.transfers, **transfers})


def base_names(model: Model, case: Case) -> dict[str, str]:
    return {lever: unused_name(f"{lever}_base", model) for lever in case.levers}


def _rounds(rule: Rule, switches: Sequence[Switch], end: float) -> list[_Round]:
    numbers = rule.numbers
    if rule.when is None and rule.until is None and not numbers.keys() & {"every", "rounds"}:
        # By its formulas, so that an estimated date keeps its uncertainty.
        off = f"min({numbers['start']} + {numbers['duration']}, {end!r})" if "duration" in numbers else repr(end)
        return [_Round(rule, 1, f"({numbers['start']})", off)] if any(s.measure == rule.name for s in switches) else []
    own = (switch for switch in switches if switch.measure == rule.name)
    return [_Round(rule, nth, repr(switch.on), repr(switch.off)) for nth, switch in enumerate(own, 1)]


def _during(on: object, off: object, value: object, otherwise: str) -> str:
    return f"where(t >= {on}, where(t < {off}, {value}, {otherwise}), {otherwise})"


def _controlled(case: Case, lever: str, formula: str, end: float) -> str:
    if dial := case.controls.get(lever):
        times, start = dial.lists["times"], dial.numbers.get("start")
        for on, off, value in zip(times, times[1:], dial.lists["values"], strict=False):
            formula = _during(f"max({on}, {start})" if start else on, f"min({off}, {end!r})", value, formula)
    return formula


def _set(own: _Round, value: str, otherwise: str) -> str:
    if ramp := own.rule.numbers.get("ramp"):
        share = _RAMPS[own.rule.ramp_shape].format(f"((t - {own.on}) / ({ramp}))")
        value = f"where(t < {own.on} + {ramp}, {otherwise} + {share} * ({value} - {otherwise}), {value})"
    return _during(own.on, own.off, value, otherwise)


def _at_base(node: Node, own: _Round, case: Case, bases: Mapping[str, str]) -> str:
    model = case.dynamics

    def written(part: Node) -> Node:
        if part.op != "name":
            return part
        if part.name in ("nth", "elapsed"):
            return number(own.nth) if part.name == "nth" else named(f"(t - {own.on})")
        if part.name in bases:
            return named(bases[part.name])
        formula = model.parameters.get(part.name)
        # A parameter that follows a lever means its base value too.
        if isinstance(formula, Node) and (unfolded := rewrite(formula, written)) != formula:
            return unfolded
        return part

    moving = {*model.initial, *model.quantities}
    if any(part.op in ("rate", "delayed") or part.name in moving for part in walk(node)):
        raise ProblemError(f"{own.rule.name} sets a lever from the state of the epidemic, which no parameter can hold")
    return f"({rewrite(node, written)})"


def _isolation(own: _Round) -> Iterator[tuple[str, Transfer]]:
    if (route := own.rule.route) and own.rule.amount:
        amount = rewrite(own.rule.amount, lambda part: number(own.nth) if part == named("nth") else part)
        name, held = f"{own.rule.name}_{own.nth}", str(route.target)
        yield name, Transfer(at=own.on, amount=str(amount), source=route.source, to=held)
        yield f"{name}_release", Transfer(at=own.off, amount=held, source=held, to=route.source)
