"""Planning from a later day than time 0: no control or measure acts before it."""

from dataclasses import replace

from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import Range
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, names, number


def from_today(compiled: CompiledProblem) -> CompiledProblem:
    """The problem with every start moved to `today` if it was earlier."""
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
        *(measure.numbers for measure in compiled.measures),
        *(compiled.controls[name].numbers for name in compiled.free_controls),
    ]
    starts = {numbers["start"].name for numbers in timed if "start" in numbers and numbers["start"].op == "name"}
    decisions = {
        name: _range_from_today(allowed, today) if name in starts else allowed
        for name, allowed in compiled.decisions.items()
    }
    compiled = replace(compiled, decisions=decisions)
    controls = {
        name: replace(
            control,
            numbers=control.numbers
            | {"start": _start_from_today(control.numbers.get("start", number(0)), compiled, today)},
        )
        for name, control in compiled.controls.items()
    }
    return replace(
        compiled,
        controls=controls,
        measures=tuple(_measure_from_today(measure, compiled, today) for measure in compiled.measures),
    )


def _range_from_today(allowed: Range, today: float) -> Range:
    """Cut the range of a decision that is a start.

    A search would otherwise spend its trials on days that all mean today.
    """
    if allowed.options:
        options = tuple(sorted({max(option, today) for option in allowed.options}))
        return Range(options[0], options[-1], options=options)
    low = max(allowed.low, today // 1 if allowed.integer else today)
    return allowed._replace(low=low, high=max(allowed.high, low))


def _start_from_today(start: Node, compiled: CompiledProblem, today: float) -> Node:
    """The later of a start and today, as a plain number or name where that is possible."""
    if start.op == "number":
        return number(max(start.value, today))
    if start.op == "name" and start.name in compiled.decisions and compiled.decisions[start.name].low >= today:
        return start
    return Node("max", (start, number(today)))


def _measure_from_today(measure: MeasureSpec, compiled: CompiledProblem, today: float) -> MeasureSpec:
    """The measure with its start moved to today, and a single dated round cut short by what has passed."""
    start, numbers = measure.numbers["start"], dict(measure.numbers)
    numbers["start"] = _start_from_today(start, compiled, today)
    dated = not compiled.decisions.keys() & names(start) and 0 < evaluate(start, compiled.constants) < today
    if dated and measure.when is None and "duration" in numbers and "every" not in numbers:
        # It was announced for certain dates, so it keeps its end.
        remaining = Node("+", (start, numbers["duration"], number(-today)))
        numbers["duration"] = Node("max", (remaining, number(0)))
        if not compiled.decisions.keys() & names(remaining) and evaluate(remaining, compiled.constants) <= 0:
            numbers["rounds"] = number(0)
    return replace(measure, numbers=numbers)
