"""Planning from a later day than time 0: no control or measure acts before it."""

from dataclasses import replace

from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import Range
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, names, number


def from_today(compiled: CompiledProblem) -> CompiledProblem:
    scope = compiled.dynamics.scope
    if (today := scope.calendar.today) is None:
        return compiled
    if "today" in scope.kinds or "today" in compiled.decisions:
        raise ProblemError("today is also a name in the model or a decision; rename that", "today")
    if today >= compiled.horizon:
        raise ProblemError(f"today must come before the horizon, {compiled.horizon:g}; found {today:g}", "today")
    if not today:
        return compiled
    timed = [
        *(rule.numbers for rule in compiled.measures),
        *(compiled.controls[name].numbers for name in compiled.free_controls),
    ]
    starts = {own["start"].name for own in timed if "start" in own and own["start"].op == "name"}
    decisions = {name: _not_before(own, today) if name in starts else own for name, own in compiled.decisions.items()}
    compiled = replace(compiled, decisions=decisions)
    controls = {
        name: replace(
            dial, numbers=dial.numbers | {"start": _later(dial.numbers.get("start", number(0)), compiled, today)}
        )
        for name, dial in compiled.controls.items()
    }
    return replace(
        compiled, controls=controls, measures=tuple(_rule(rule, compiled, today) for rule in compiled.measures)
    )


def _not_before(allowed: Range, today: float) -> Range:
    """A search would otherwise spend its trials on days that all mean today."""
    if allowed.options:
        options = tuple(sorted({max(option, today) for option in allowed.options}))
        return Range(options[0], options[-1], options=options)
    low = max(allowed.low, today // 1 if allowed.integer else today)
    return allowed._replace(low=low, high=max(allowed.high, low))


def _later(start: Node, compiled: CompiledProblem, today: float) -> Node:
    if start.op == "number":
        return number(max(start.value, today))
    if start.op == "name" and start.name in compiled.decisions and compiled.decisions[start.name].low >= today:
        return start
    return Node("max", (start, number(today)))


def _rule(rule: MeasureSpec, compiled: CompiledProblem, today: float) -> MeasureSpec:
    start, numbers = rule.numbers["start"], dict(rule.numbers)
    numbers["start"] = _later(start, compiled, today)
    dated = not compiled.decisions.keys() & names(start) and 0 < evaluate(start, compiled.constants) < today
    if dated and rule.when is None and "duration" in numbers and "every" not in numbers:
        # It was announced for certain dates, so it keeps its end.
        left = Node("+", (start, numbers["duration"], number(-today)))
        numbers["duration"] = Node("max", (left, number(0)))
        if not compiled.decisions.keys() & names(left) and evaluate(left, compiled.constants) <= 0:
            numbers["rounds"] = number(0)
    return replace(rule, numbers=numbers)
