"""Planning from a later day than time 0: no control or measure acts before it."""

from dataclasses import replace

from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.measure import Rule
from policyopt.problem.compiled.plan import Range
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, evaluate, names, number


def time_of_today(given: float | str, calendar: Calendar) -> float:
    with located("today"):
        node = calendar.without_dates(parse(given))
        if node.op != "number" or node.value < 0:
            raise ProblemError(f"expected a date or a time, not before the start; found {shown(given)}")
        return node.value


def from_today(case: Case) -> Case:
    scope = case.dynamics.scope
    if (today := scope.calendar.today) is None:
        return case
    if "today" in scope.kinds or "today" in case.decisions:
        raise ProblemError("today is also a name in the model or a decision; rename that", "today")
    if today >= case.horizon:
        raise ProblemError(f"today must come before the horizon, {case.horizon:g}; found {today:g}", "today")
    if not today:
        return case
    timed = [*(rule.numbers for rule in case.rules), *(case.controls[name].numbers for name in case.free_controls)]
    starts = {own["start"].name for own in timed if "start" in own and own["start"].op == "name"}
    decisions = {name: _not_before(own, today) if name in starts else own for name, own in case.decisions.items()}
    case = replace(case, decisions=decisions)
    controls = {
        name: replace(dial, numbers=dial.numbers | {"start": _later(dial.numbers.get("start", number(0)), case, today)})
        for name, dial in case.controls.items()
    }
    return replace(case, controls=controls, rules=tuple(_rule(rule, case, today) for rule in case.rules))


def _not_before(allowed: Range, today: float) -> Range:
    """A search would otherwise spend its trials on days that all mean today."""
    if allowed.options:
        options = tuple(sorted({max(option, today) for option in allowed.options}))
        return Range(options[0], options[-1], options=options)
    low = max(allowed.low, today // 1 if allowed.integer else today)
    return allowed._replace(low=low, high=max(allowed.high, low))


def _later(start: Node, case: Case, today: float) -> Node:
    if start.op == "number":
        return number(max(start.value, today))
    if start.op == "name" and start.name in case.decisions and case.decisions[start.name].low >= today:
        return start
    return Node("max", (start, number(today)))


def _rule(rule: Rule, case: Case, today: float) -> Rule:
    start, numbers = rule.numbers["start"], dict(rule.numbers)
    numbers["start"] = _later(start, case, today)
    dated = not case.decisions.keys() & names(start) and 0 < evaluate(start, case.constants) < today
    if dated and rule.when is None and "duration" in numbers and "every" not in numbers:
        # It was announced for certain dates, so it keeps its end.
        left = Node("+", (start, numbers["duration"], number(-today)))
        numbers["duration"] = Node("max", (left, number(0)))
        if not case.decisions.keys() & names(left) and evaluate(left, case.constants) <= 0:
            numbers["rounds"] = number(0)
    return replace(rule, numbers=numbers)
