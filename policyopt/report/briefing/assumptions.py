"""What an answer takes for granted. A model with groups is shown as it was written: once, and then the groups."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from rich.console import RenderableType

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model
from policyopt.problem.schema.record import Record
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import label, worded
from policyopt.report.briefing.outline import Section, lines, listing
from policyopt.report.result.goal import Goal

_MOST_VALUES, _MOST_EQUATIONS, _WIDEST_MATRIX = 12, 12, 20
_LENGTHS = ("step", "min_hold")
_KEYS = {
    "min": "at least",
    "max": "at most",
    "step": "may change every",
    "start": "not before",
    "min_hold": "held for at least",
    "max_changes": "most changes",
    "options": "one of",
    "levels": "one of",
    "integer": "a whole number",
    "sd": "standard deviation",
    "distribution": "",
}


def assumptions(problems: Sequence[Problem], policies: Sequence[str] = ()) -> Section:
    """Where `problems` differ, as those of a sweep do, a value is shown with all that it takes."""
    if not problems:
        return Section("", [])
    problem = problems[0]
    parts = [
        *_scope(problems),
        *_goals(problem),
        *_freedoms(problem, policies),
        *_planners(problem, policies),
        *_values(problems),
    ]
    parts += [*_equations(problem), *_uncertainty(problem)]
    return Section("Assumptions", parts + (_groups(problem.model.groups) if problem.model.groups else []))


def _shown(value: object) -> str:
    if value is None:
        return "n/a"
    if isinstance(value, History):
        steps = zip(value.times, value.values, strict=False)
        return _shown([f"{_shown(own)} from {_shown(time)}" for time, own in steps])
    if isinstance(value, list):
        more = f" and {len(value) - _MOST_VALUES} more" * (len(value) > _MOST_VALUES)
        return ", ".join(map(_shown, value[:_MOST_VALUES])) + more
    return figure(value, 6) if isinstance(value, float) else str(value)


def _across(problems: Sequence[Problem], read: Callable[[Problem], str]) -> str:
    values = list(dict.fromkeys(map(read, problems)))
    return values[0] if len(values) == 1 else f"varied: {'; '.join(values)}"


def _scope(problems: Sequence[Problem]) -> list[RenderableType]:
    def period(problem: Problem) -> str:
        horizon, calendar = compiled_problem(problem).horizon, problem.calendar
        return Clock(calendar, horizon).span(calendar.today or 0.0, horizon)

    def aftermath(problem: Problem) -> str:
        compiled = compiled_problem(problem)
        return Clock(problem.calendar, compiled.horizon).length(compiled.aftermath)

    rows = [
        ["Model", problems[0].model.title],
        ["Measures may act", _across(problems, period)],
        ["Further time counted", _across(problems, aftermath)],
        ["The run stops when", problems[0].stop_when or ""],
        ["Times and rates are in", f"{problems[0].time_unit}s"],
    ]
    return listing("", ["", ""], (row for row in rows if row[1]))


def _goals(problem: Problem) -> list[RenderableType]:
    goal = Goal.of(problem)
    costs = [] if goal.restated else [[name, _shown(own)] for name, own in problem.costs.items()]
    return [
        *lines([f"The goal is {goal.label}."] * goal.restated),
        *listing("Costs", ["Cost", "Formula"], costs),
        *listing("Limits", ["Limit", "Rule"], map(list, problem.constraints.items())),
        *listing("Also reported", ["Name", "Formula"], ([name, _shown(own)] for name, own in problem.outputs.items())),
    ]


def _terms(record: Record, unit: str = "") -> str:
    given = {key: own for key, own in record.to_dict().items() if key != "log"}
    given |= {key: counted(own, unit) for key in _LENGTHS if isinstance(own := given.get(key), float)}
    return "; ".join(
        f"{_KEYS.get(key, key)} {'' if own is True else _shown(own)}".strip() for key, own in given.items()
    )


def _freedoms(problem: Problem, policies: Sequence[str]) -> list[RenderableType]:
    model = worded(problem)

    def rows() -> Iterator[list[str]]:
        for name in dict.fromkeys(policies):
            if policy := problem.policies.get(name):
                compiled = compiled_problem(problem, name)
                free = {key: own for key, own in policy.controls.items() if key in compiled.free_controls}
                free_choices = {key: own for key, own in policy.choose.items() if key in compiled.free_decisions}
                yield from (
                    [name, label(key, model), _terms(own, problem.time_unit)]
                    for key, own in {**free, **free_choices}.items()
                )
                yield from ([name, key, own] for key, own in policy.constraints.items())

    return listing("What each policy may choose", ["Policy", "Choice", "Allowed"], rows())


def _planners(problem: Problem, policies: Sequence[str]) -> list[RenderableType]:
    def length(given: float | str) -> str:
        return counted(given, problem.time_unit) if isinstance(given, float) else given

    parts: list[RenderableType] = []
    for name in dict.fromkeys(policies):
        if (policy := problem.policies.get(name)) and (keys := policy.replan):
            rows = [
                ["Plans afresh every", length(keys.every)],
                ["Sees counts of", listed(keys.observe)],
                ["Counts come every", "day" if keys.interval is None else length(keys.interval)],
                ["Their scatter, beyond chance", percent(keys.noise)],
                ["Tightens each limit by", percent(keys.margin)],
                *([f"Does not know {key}", _terms(own)] for key, own in keys.estimate.items()),
            ]
            parts += listing(f"The planner of the policy {name}", ["", ""], rows)
    return parts + lines(["The values below are the simulated truth. A planner knows all the others."] * bool(parts))


def _values(problems: Sequence[Problem]) -> list[RenderableType]:
    model = problems[0].model
    numbers = {
        id(own): compiled_problem(own).constants | compiled_problem(own).dynamics.initial_values() for own in problems
    }

    def row(table: str, name: str) -> list[str]:
        def value(problem: Problem) -> str:
            given, known = getattr(problem.model, table).get(name), numbers[id(problem)]
            if problem.model.groups and name in getattr(problem.model.groups, table):
                return f"{_shown(given)}, or by group as below"
            if isinstance(given, str) and name in known and (result := _shown(float(known[name]))) != given:
                steady = table == "compartments" or name in compiled_problem(problem).dynamics.scope.constants
                return f"{given} = {result}" if steady else given
            return _shown(given)

        return [name, model.descriptions.get(name, ""), _across(problems, value)]

    parameters = (row("parameters", name) for name in model.parameters)
    compartments = (row("compartments", name) for name in model.compartments)
    return [
        *listing("Parameters, with no measures in force", ["Name", "Meaning", "Value"], parameters),
        *listing("Compartments", ["Name", "Meaning", "At the start"], compartments),
    ]


def _equations(problem: Problem) -> list[RenderableType]:
    model, meanings = problem.model, problem.model.descriptions
    rates: Mapping[str, object] = model.equations
    if not model.groups and len(model.compartments) <= _MOST_EQUATIONS:
        rates = compiled_problem(problem).dynamics.rates
    definitions = ([name, meanings.get(name, ""), _shown(own)] for name, own in model.definitions.items())
    transfers = (
        [name, _shown(own.at), own.source or "outside", own.to or "outside", _shown(own.amount)]
        for name, own in model.transfers.items()
    )
    implied = "A compartment changes by the flows into it, less the flows out of it."
    return [
        *listing("Flows", ["Flow", "Meaning", "From", "To", "Rate"], _flows(model)),
        *lines([implied] * (len(rates) < len(model.compartments))),
        *listing("Equations", [""], ([f"d{name}/dt = {_shown(rate)}"] for name, rate in rates.items())),
        *listing("Definitions", ["Name", "Meaning", "Formula"], definitions),
        *listing("Moves at one instant", ["Name", "At", "From", "To", "Amount"], transfers),
    ]


def _flows(model: Model) -> Iterator[list[str]]:
    for name, flow in model.flows.items():
        route, _, rate = flow.partition(":")
        ends = [end.strip() or "outside" for end in route.replace("→", "->").split("->")]
        yield [name, model.descriptions.get(name, ""), *ends, rate.strip()]


def _uncertainty(problem: Problem) -> list[RenderableType]:
    if (own := problem.uncertainty) is None:
        return []
    late = {f"lateness of {name}": spread for name, spread in own.timing.measures.items()}
    late |= {"lateness of the whole plan": own.timing.plan} if own.timing.plan else {}
    rows = [[name, _terms(spread)] for name, spread in {**own.parameters, **own.compartments, **late}.items()]
    rows += (
        [name, f"a table of {len(column):,} samples, from {figure(min(column))} to {figure(max(column))}"]
        for name, column in own.table.items()
    )
    return listing("What is uncertain (the values above are the nominal ones)", ["Name", "Distribution"], rows)


def _groups(groups: Groups) -> list[RenderableType]:
    labels, spreads = groups.labels, {**groups.parameters, **groups.compartments}
    columns = [labels, list(map(figure, groups.sizes()))]
    for name, spread in spreads.items():
        shared = name in groups.compartments
        own = {
            place: _shown(value) + " (shared)" * (shared and len(places) > 1)
            for places, value in groups.entries(spread)
            for place in places
        }
        columns.append([own.get(place, "as above") for place in range(len(labels))])
    parts = lines([f"Each of {len(labels)} groups has its own copy of this model, and they infect one another."])
    parts += listing("Groups", ["Group", "People", *spreads], zip(*columns, strict=True), words=1)
    if len(labels) > _WIDEST_MATRIX:
        return parts + lines([f"The file result.json has the contact matrices for {listed(list(groups.contacts))}."])
    parts += lines(["A row below says how many people of each group a member of the row's group meets."])
    for setting, matrix in groups.contacts.items():
        rows = ([band, *(figure(round(own, 2), 3) for own in row)] for band, row in zip(labels, matrix, strict=True))
        title = f"Contacts: {setting}"
        parts += listing(title, ["", *labels], rows, words=1)
    return parts + lines(["These matrices were then balanced, so that contacts are mutual."] * groups.reciprocal)
