"""The numbers of a problem that the page lets one change, and the problem with those changes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from operator import getitem
from typing import Any

from policyopt import Problem, ProblemError
from policyopt.web.formulas import Slot, cap, fill_slots, in_words, weights
from policyopt.web.wording import Names, capital, exact

LIMITS = "Limits"
WEIGHTS = "Cost weights"
EPIDEMIC = "The epidemic"
PERIOD = "The period"
RANGES = "Range of the levers"
GROUPS = "Groups"
SECTIONS = (LIMITS, WEIGHTS, EPIDEMIC, PERIOD, RANGES, GROUPS)

Place = tuple[str | int, ...]
"""The keys that lead to a value in a problem file."""


@dataclass(frozen=True)
class Field:
    """One input. `place` is its key in the problem file, and `slot` its part of the expression there."""

    section: str
    label: str
    text: str
    place: Place
    slot: Slot | None = None
    note: str = ""


def fields_of(problem: Problem) -> list[Field]:
    """Every input that the page offers for a problem, the limits and weights first."""
    names = Names(problem)
    values = {field.place: field for field in _values(problem, names)}
    goals = []
    for field in (*_caps(problem, names), *_weights(problem, names)):
        # A cap or a weight that is a parameter is changed as that parameter, wherever else it is used.
        if parameter := values.pop(("model", "parameters", field.text), None):
            goals.append(replace(parameter, section=field.section, label=field.label))
        else:
            goals.append(field)
    return [*goals, *values.values(), *_ranges(problem, names), *_groups(problem.to_dict(), names)]


def apply_edits(problem: Problem, typed: Mapping[Field, str]) -> Problem:
    """The problem with what was typed. A mistake is blamed on its input's label, where one alone is at fault."""
    changes = {field: text.strip() for field, text in typed.items() if text.strip() != field.text}
    for field, text in changes.items():
        if not text:
            raise ProblemError(f"type a number; it was {field.text}", field.label)
    try:
        return _apply_changes(problem, changes)
    except ProblemError as joint_error:
        for field, text in changes.items():
            try:
                _apply_changes(problem, {field: text})
            except ProblemError as error:
                raise ProblemError(error.cause, field.label) from None
        raise joint_error from None


def value_of(text: str) -> float | str:
    """What was typed, as a number if it is one."""
    try:
        return float(text)
    except ValueError:
        return text


def _apply_changes(problem: Problem, changes: Mapping[Field, str]) -> Problem:
    """The problem with these inputs changed. Plain values go through `with_values`, as `--set` does."""
    if not changes:
        return problem
    tables = problem.to_dict()
    slots: dict[Place, dict[Slot, str]] = defaultdict(dict)
    values = {}
    for field, text in changes.items():
        if field.slot:
            slots[field.place][field.slot] = text
        elif field.place[:-1] in ((), ("model", "parameters"), ("model", "compartments")):
            values[str(field.place[-1])] = value_of(text)
        else:
            _at(tables, field.place[:-1])[field.place[-1]] = value_of(text)
    for place, entries in slots.items():
        _at(tables, place[:-1])[place[-1]] = fill_slots(exact(_at(tables, place)), entries)
    return Problem(**tables).with_values(values)


def _at(tables: Any, place: Place) -> Any:
    return reduce(getitem, place, tables)


def _caps(problem: Problem, names: Names) -> Iterator[Field]:
    """An input for the limit of each constraint, of the problem and of each policy."""
    decisions = [name for policy in problem.policies.values() for name in policy.choose]
    owners: list[tuple[Place, str, Mapping[str, str]]] = [((), "", problem.constraints)]
    for key, policy in problem.policies.items():
        owners.append((("policies", key), f" ({names.policy(key)})", policy.constraints))
    for owner, whose, constraints in owners:
        for name, text in constraints.items():
            if limit := cap(text, decisions):
                slot = limit.slot
                side = "at most" if limit.upper else "at least"
                unit = f" (× {in_words(limit.unit, names.described)})" if limit.unit else ""
                label = f"{names.key(name)}{whose}: {in_words(slot.about, names.described)}, {side}{unit}"
                yield Field(LIMITS, label, text[slot.start : slot.end], (*owner, "constraints", name), slot, text)


def _weights(problem: Problem, names: Names) -> Iterator[Field]:
    """An input for the weight of each term of each cost."""
    for name, given in problem.costs.items():
        text = exact(given)
        for slot in weights(text, problem.model.parameters):
            label = f"{names.key(name)}: {in_words(slot.about, names.described) or 'a fixed amount'}"
            yield Field(WEIGHTS, label, text[slot.start : slot.end] or "1", ("costs", name), slot, text)


def _values(problem: Problem, names: Names) -> Iterator[Field]:
    """An input for each parameter, each initial value and the lengths of the period."""
    uncertainty = problem.uncertainty
    uncertain = {*uncertainty.parameters, *uncertainty.compartments, *uncertainty.table} if uncertainty else set()

    def note(name: str) -> str:
        caution = " It is uncertain; a new value makes it certain." if name in uncertain else ""
        return f"{name} in the formulas.{caution}"

    for name, value in problem.model.parameters.items():
        label = names.quantity(name)
        place = ("model", "parameters", name)
        if isinstance(value, float | str):
            if name in names.levers:
                label += ", without measures"
            yield Field(EPIDEMIC, label, exact(value), place, note=note(name))
        else:
            for piece, (time, level) in enumerate(zip(value.times, value.values, strict=False)):
                yield Field(EPIDEMIC, f"{label} from {names.time(time)}", exact(level), (*place, "values", piece))
    # Beside S = "N - I0", filling an empty compartment would add people to the population unnoticed.
    derived = any(isinstance(start, str) for start in problem.model.compartments.values())
    for name, start in problem.model.compartments.items():
        if isinstance(start, float) and (start or not derived):
            label = f"{names.quantity(name)} at the start"
            yield Field(EPIDEMIC, label, exact(start), ("model", "compartments", name), note=note(name))
    units = f"{problem.time_unit}s"
    dated = " or a last date" if isinstance(problem.start_date, date) else ""
    yield Field(PERIOD, f"Time in which to act ({units}{dated})", exact(problem.horizon), ("horizon",))
    yield Field(PERIOD, f"Time after it that also counts ({units})", exact(problem.aftermath), ("aftermath",))


def _ranges(problem: Problem, names: Names) -> Iterator[Field]:
    """An input for each bound of each control."""
    for key, policy in problem.policies.items():
        for lever, control in policy.controls.items():
            for end, word, value in (("min", "least", control.min), ("max", "most", control.max)):
                if value is not None:
                    label = f"{names.quantity(lever)}, at {word} ({names.policy(key)})"
                    yield Field(RANGES, label, exact(value), ("policies", key, "controls", lever, end))


def _groups(tables: Mapping[str, Any], names: Names) -> Iterator[Field]:
    """An input for each group's value of each parameter that is given by group, as a table or as a list."""
    groups = tables["model"].get("groups", {})
    population = groups.get("population")
    bands = groups.get("bands") or list(population if isinstance(population, dict) else ())
    for name, given in groups.get("parameters", {}).items():
        if not isinstance(given, dict | list):
            continue
        entries = given if isinstance(given, dict) else dict(enumerate(given))
        for key, value in entries.items():
            if isinstance(value, int | float | str):
                band = bands[key] if isinstance(key, int) and key < len(bands) else key
                place = ("model", "groups", "parameters", name, key)
                yield Field(GROUPS, f"{names.quantity(name)}, {capital(str(band))}", exact(value), place)
