"""The values that a sweep takes."""

import math
from collections.abc import Iterable, Mapping
from datetime import date

from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.problem import Problem
from policyopt.problem.schema.record import as_value
from policyopt.problem.spelling import option
from policyopt.studies.question import in_scenario
from policyopt.studies.sweep.answer import SCENARIO, label

Vary = Mapping[str, str | Iterable[float | str | date]]
Axes = dict[str, list[float | str]]

MOST_POINTS = 2_500
_FORMS = "LOW:HIGH:COUNT, as in 0.1:0.5:9, or a list, as in 0.1,0.2,0.5"


def axes_of(problem: Problem, vary: Vary | None) -> Axes:
    """The values of each name that is varied. With nothing to vary, those are the file's scenarios."""
    with located(option("vary")):
        if not vary and not problem.scenarios:
            raise ProblemError("say what to vary, as in beta=0.2:0.4:5, or give the file some [scenarios]")
        if not isinstance(vary, Mapping | None):
            raise ProblemError(f'expected names with their values, as in {{"beta": [0.2, 0.3]}}, not {shown(vary)}')
        axes = {name: _axis(problem, name, given) for name, given in (vary or {SCENARIO: problem.scenarios}).items()}
        if len(axes) > 2:
            raise ProblemError(f"a sweep varies one name or two; fix the others with {option('set')}")
        if math.prod(map(len, axes.values())) > MOST_POINTS:
            raise ProblemError(f"a sweep has {MOST_POINTS} points at most; take fewer values")
        return axes


def is_scenario(problem: Problem, name: str) -> bool:
    """Whether a varied name stands for the scenarios. A parameter of that name comes first."""
    return name == SCENARIO and name not in problem.model.parameters


def _axis(problem: Problem, name: str, given: str | Iterable[float | str | date]) -> list[float | str]:
    """The values of one name, from a list or from text."""
    if not isinstance(given, Iterable):
        raise ProblemError(f"the values of {name} are {_FORMS}, not {shown(given)}")
    entries = [part.strip() for part in given.split(",")] if isinstance(given, str) else list(given)
    values: list[float | str]
    if is_scenario(problem, name):
        values = list(map(str, entries))
        for value in values:
            in_scenario(problem, str(value))
    elif isinstance(given, str) and ":" in given:
        values = list(_range(problem, name, given))
    else:
        values = [_number(problem, name, entry) for entry in entries]
    if not values or len({label({name: value}) for value in values}) < len(values):
        raise ProblemError(f"give {name} one value or more, each of them once")
    return values


def _range(problem: Problem, name: str, text: str) -> list[float]:
    """The evenly spaced values of LOW:HIGH:COUNT, rounded so that they are the decimals that one would type."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != 3 or not parts[2].isdecimal() or len(parts[2]) > 9:
        raise ProblemError(f"the values of {name} are {_FORMS}, not {shown(text)}")
    low, high = _number(problem, name, parts[0]), _number(problem, name, parts[1])
    count = int(parts[2])
    if not 2 <= count <= MOST_POINTS:
        raise ProblemError(f"COUNT is how many values {name} takes, from 2 to {MOST_POINTS}; found {count}")
    return [float(f"{(low * (count - 1 - index) + high * index) / (count - 1):.14g}") for index in range(count)]


def _number(problem: Problem, name: str, given: float | str | date) -> float:
    """A number, or the time of a date."""
    value = as_value(given)
    try:
        number = float(value)
    except ValueError:
        try:
            day = date.fromisoformat(str(value))
        except ValueError:
            raise ProblemError(f"the values of {name} are numbers or dates: {_FORMS}; found {shown(given)}") from None
        return problem.calendar.time_of(day)
    return float(as_value(number))
