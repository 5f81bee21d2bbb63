"""A plan typed into a table, as a policy of the problem."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from typing import NamedTuple

from policyopt import Isolation, Measure, Policy, Problem, ProblemError
from policyopt.web.fields import value_of
from policyopt.web.formulas import NAME
from policyopt.web.wording import Names, exact


@dataclass(frozen=True)
class Lever:
    """A parameter to set or, with `to`, a compartment to isolate."""

    name: str
    to: str = ""


class Row(NamedTuple):
    """One row of the table as it was typed: set `lever` to `value` from `start` to `end`."""

    start: str
    end: str
    lever: Lever
    value: str


def levers_of(problem: Problem) -> dict[Lever, str]:
    """What the problem's policies move, with labels. Without any policy, every parameter."""
    names = Names(problem)
    levers = {Lever(name): names.quantity(name) for name in names.levers}
    for policy in problem.policies.values():
        for move in filter(None, (measure.isolate for measure in policy.measures.values())):
            levers[Lever(move.source, move.to)] = f"{names.quantity(move.source)} to isolate"
    return levers or {Lever(name): names.quantity(name) for name in problem.model.parameters}


def with_plan(problem: Problem, rows: Mapping[int, Row], best_policy: str) -> tuple[Problem, str]:
    """The problem with the plan as a further policy, and that policy's name.

    The plan is held to the constraints of `best_policy`, beside which it is shown, except those on its decisions.
    """
    spans = {number: _span(problem, row, f"Row {number}") for number, row in rows.items()}
    for one, other in combinations(rows, 2):
        start, end = spans[one]
        other_start, other_end = spans[other]
        if rows[one].lever == rows[other].lever and start < other_end and other_start < end:
            raise ProblemError("they set one lever at the same time", f"Rows {one} and {other}")
    measures = {}
    for number, row in rows.items():
        try:
            measures[f"row_{number}"] = _measure(row, *spans[number])
        except ProblemError as error:
            raise ProblemError(error.cause, f"Row {number}") from None
    best = problem.policies.get(best_policy, Policy())
    limits = {key: text for key, text in best.constraints.items() if not best.choose.keys() & re.findall(NAME, text)}
    name = "your_plan"
    while name in problem.policies:
        name += "_"
    plan = Policy(title="Your plan", measures=measures, constraints=limits)
    try:
        return problem.replace(policies={**problem.policies, name: plan}), name
    except ProblemError as error:
        path = error.key.split(".")
        at_fault = (f"Row {number}" for number in rows if f"row_{number}" in path)
        raise ProblemError(error.cause, next(at_fault, "Your plan")) from None


def beyond_range(problem: Problem, rows: Mapping[int, Row], best_policy: str) -> Iterator[str]:
    """A caution for each row that does what `best_policy` may not."""
    controls = problem.policies.get(best_policy, Policy()).controls
    for number, row in rows.items():
        if _time(problem, row.end, "") > _horizon(problem):
            yield f"Row {number} is cut short where the time in which to act ends."
        control = controls.get(row.lever.name)
        if control is None:
            continue
        value = value_of(row.value)
        ends = [end for end in control.levels or (control.min, control.max) if isinstance(end, float)]
        if len(ends) > 1 and isinstance(value, float) and not min(ends) <= value <= max(ends):
            allowed = f"{exact(min(ends))} to {exact(max(ends))}"
            yield f"Row {number}: {exact(value)} is outside the range that the best plan may use, {allowed}."


def _measure(row: Row, start: float, end: float) -> Measure:
    value = value_of(row.value)
    if row.lever.to:
        move = Isolation(source=row.lever.name, to=row.lever.to, amount=value)
        return Measure(start=start, duration=end - start, isolate=move)
    return Measure(start=start, duration=end - start, set={row.lever.name: value})


def _span(problem: Problem, row: Row, key: str) -> tuple[float, float]:
    """The times at which a row begins and ends. A mistake is blamed on `key`."""
    if not (row.start and row.end and row.value):
        raise ProblemError("fill in from, to and value, or clear all three", key)
    start, end = _time(problem, row.start, key), _time(problem, row.end, key)
    if start < 0:
        raise ProblemError("it begins before the problem does", key)
    if start >= _horizon(problem):
        raise ProblemError("it begins after the time in which to act; lengthen that under The period", key)
    if end <= start:
        raise ProblemError("it must end after it begins", key)
    return start, end


def _horizon(problem: Problem) -> float:
    """The horizon as a time. It is infinite where it is a formula, which the page cannot evaluate."""
    try:
        return _time(problem, exact(problem.horizon), "")
    except ProblemError:
        return math.inf


def _time(problem: Problem, text: str, key: str) -> float:
    """A typed number or date as a time. A mistake is blamed on `key`."""
    time = value_of(text)
    if isinstance(time, float) and math.isfinite(time):
        return time
    try:
        return problem.calendar.time_of(date.fromisoformat(text))
    except ValueError:
        dated = f" or a date such as {problem.start_date}" if problem.start_date else ""
        raise ProblemError(f"expected a number of {problem.time_unit}s{dated}, not {text}", key) from None
