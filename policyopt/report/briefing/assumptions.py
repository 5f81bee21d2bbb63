"""What an answer takes for granted. A model with groups is shown as it was written: once, and then the groups."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model
from policyopt.problem.schema.record import Record
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import expanded_model, label
from policyopt.report.briefing.blocks import listing
from policyopt.report.document import Block, Paragraph, Section
from policyopt.report.result.goal import Goal

_MOST_VALUES = 12
_MOST_EQUATIONS = 12
_WIDEST_MATRIX = 20
_LENGTHS = ("step", "min_hold")
_KEY_WORDS = {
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
    """The problem and these policies of it, as tables.

    Where `problems` differ, as those of a sweep do, a value is shown with all that it takes.
    """
    if not problems:
        return Section("Assumptions", [])
    problem = problems[0]
    blocks = [
        *_scope(problems),
        *_goals(problem),
        *_choices(problem, policies),
        *_planners(problem, policies),
        *_values(problems),
        *_equations(problem),
        *_uncertainty(problem),
    ]
    if problem.model.groups:
        blocks += _groups(problem.model.groups)
    return Section("Assumptions", blocks)


def _value_words(value: object) -> str:
    """Any value of a problem file as text. A long list is cut short."""
    if value is None:
        return "n/a"
    if isinstance(value, History):
        steps = zip(value.times, value.values, strict=False)
        return _value_words([f"{_value_words(level)} from {_value_words(time)}" for time, level in steps])
    if isinstance(value, list):
        more = f" and {len(value) - _MOST_VALUES} more" if len(value) > _MOST_VALUES else ""
        return ", ".join(map(_value_words, value[:_MOST_VALUES])) + more
    return figure(value, 6) if isinstance(value, float) else str(value)


def _across(problems: Sequence[Problem], read: Callable[[Problem], str]) -> str:
    """The value that `read` gives for all the problems, or each value that it takes among them."""
    values = list(dict.fromkeys(map(read, problems)))
    return values[0] if len(values) == 1 else f"varied: {'; '.join(values)}"


def _scope(problems: Sequence[Problem]) -> list[Block]:
    """The model's name and the period studied."""

    def period(problem: Problem) -> str:
        horizon = compiled_problem(problem).horizon
        calendar = problem.calendar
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


def _goals(problem: Problem) -> list[Block]:
    """The costs or the goal that replaces them, the constraints and the outputs."""
    goal = Goal.of(problem)
    costs = [] if goal.restated else [[name, _value_words(formula)] for name, formula in problem.costs.items()]
    restated = [Paragraph(f"The goal is {goal.label}.")] if goal.restated else []
    return [
        *restated,
        *listing("Costs", ["Cost", "Formula"], costs),
        *listing("Limits", ["Limit", "Rule"], map(list, problem.constraints.items())),
        *listing(
            "Also reported",
            ["Name", "Formula"],
            ([name, _value_words(formula)] for name, formula in problem.outputs.items()),
        ),
    ]


def _record_words(record: Record, unit: str = "") -> str:
    """A control, a decision or a distribution in words, with its lengths of time in `unit`."""
    clauses = []
    for key, value in record.to_dict().items():
        if key == "log":
            continue
        if value is True:
            words = ""
        elif key in _LENGTHS and isinstance(value, float):
            words = counted(value, unit)
        else:
            words = _value_words(value)
        clauses.append(f"{_KEY_WORDS.get(key, key)} {words}".strip())
    return "; ".join(clauses)


def _choices(problem: Problem, policies: Sequence[str]) -> list[Block]:
    """The free controls and decisions of each policy, and the constraints that it alone has."""
    model = expanded_model(problem)
    rows: list[list[str]] = []
    for name in dict.fromkeys(policies):
        policy = problem.policies.get(name)
        if policy is None:
            continue
        compiled = compiled_problem(problem, name)
        controls = {key: control for key, control in policy.controls.items() if key in compiled.free_controls}
        decisions = {key: decision for key, decision in policy.choose.items() if key in compiled.free_decisions}
        for key, choice in {**controls, **decisions}.items():
            rows.append([name, label(key, model), _record_words(choice, problem.time_unit)])
        rows += ([name, key, formula] for key, formula in policy.constraints.items())
    return listing("What each policy may choose", ["Policy", "Choice", "Allowed"], rows)


def _planners(problem: Problem, policies: Sequence[str]) -> list[Block]:
    """What the planner of each re-planning policy sees and does not know."""

    def length(given: float | str) -> str:
        return counted(given, problem.time_unit) if isinstance(given, float) else given

    blocks: list[Block] = []
    for name in dict.fromkeys(policies):
        policy = problem.policies.get(name)
        if policy and (replan := policy.replan):
            rows = [
                ["Plans afresh every", length(replan.every)],
                ["Sees counts of", listed(replan.observe)],
                ["Counts come every", "day" if replan.interval is None else length(replan.interval)],
                ["Their scatter, beyond chance", percent(replan.noise)],
                ["Tightens each limit by", percent(replan.margin)],
                *([f"Does not know {key}", _record_words(unknown)] for key, unknown in replan.estimate.items()),
            ]
            blocks += listing(f"The planner of the policy {name}", ["", ""], rows)
    if blocks:
        blocks.append(Paragraph("The values below are the simulated truth. A planner knows all the others."))
    return blocks


def _values(problems: Sequence[Problem]) -> list[Block]:
    """The parameters and the initial state, with the value of each formula that is constant."""
    model = problems[0].model
    numbers = {
        id(problem): compiled_problem(problem).constants | compiled_problem(problem).dynamics.initial_values()
        for problem in problems
    }

    def row(table: str, name: str) -> list[str]:
        def value(problem: Problem) -> str:
            given = getattr(problem.model, table).get(name)
            known = numbers[id(problem)]
            if problem.model.groups and name in getattr(problem.model.groups, table):
                return f"{_value_words(given)}, or by group as below"
            if isinstance(given, str) and name in known:
                result = _value_words(float(known[name]))
                steady = table == "compartments" or name in compiled_problem(problem).dynamics.scope.constants
                return f"{given} = {result}" if steady and result != given else given
            return _value_words(given)

        return [name, model.descriptions.get(name, ""), _across(problems, value)]

    parameters = (row("parameters", name) for name in model.parameters)
    compartments = (row("compartments", name) for name in model.compartments)
    return [
        *listing("Parameters, with no measures in force", ["Name", "Meaning", "Value"], parameters),
        *listing("Compartments", ["Name", "Meaning", "At the start"], compartments),
    ]


def _equations(problem: Problem) -> list[Block]:
    """The flows, equations, definitions and transfers. A small model also shows the equations that its flows imply."""
    model = problem.model
    rates: Mapping[str, object] = model.equations
    if not model.groups and len(model.compartments) <= _MOST_EQUATIONS:
        rates = compiled_problem(problem).dynamics.rates
    definitions = (
        [name, model.descriptions.get(name, ""), _value_words(formula)] for name, formula in model.definitions.items()
    )
    transfers = (
        [name, _value_words(move.at), move.source or "outside", move.to or "outside", _value_words(move.amount)]
        for name, move in model.transfers.items()
    )
    blocks = listing("Flows", ["Flow", "Meaning", "From", "To", "Rate"], _flows(model))
    if len(rates) < len(model.compartments):
        blocks.append(Paragraph("A compartment changes by the flows into it, less the flows out of it."))
    blocks += listing("Equations", [""], ([f"d{name}/dt = {_value_words(rate)}"] for name, rate in rates.items()))
    blocks += listing("Definitions", ["Name", "Meaning", "Formula"], definitions)
    blocks += listing("Moves at one instant", ["Name", "At", "From", "To", "Amount"], transfers)
    return blocks


def _flows(model: Model) -> Iterator[list[str]]:
    """A row for each flow, with its rate as the user wrote it."""
    for name, flow in model.flows.items():
        route, _, rate = flow.partition(":")
        ends = [end.strip() or "outside" for end in route.replace("→", "->").split("->")]
        yield [name, model.descriptions.get(name, ""), *ends, rate.strip()]


def _uncertainty(problem: Problem) -> list[Block]:
    """The distribution of each uncertain value and of each lateness."""
    uncertainty = problem.uncertainty
    if uncertainty is None:
        return []
    late = {f"lateness of {name}": distribution for name, distribution in uncertainty.timing.measures.items()}
    if uncertainty.timing.plan:
        late["lateness of the whole plan"] = uncertainty.timing.plan
    rows = [
        [name, _record_words(distribution)]
        for name, distribution in {**uncertainty.parameters, **uncertainty.compartments, **late}.items()
    ]
    rows += (
        [name, f"a table of {len(column):,} samples, from {figure(min(column))} to {figure(max(column))}"]
        for name, column in uncertainty.table.items()
    )
    return listing("What is uncertain (the values above are the nominal ones)", ["Name", "Distribution"], rows)


def _groups(groups: Groups) -> list[Block]:
    """Each group's size and values, then the contact matrices unless they are too wide for a page."""
    labels = groups.labels
    by_group = {**groups.parameters, **groups.compartments}
    columns = [labels, list(map(figure, groups.sizes()))]
    for name, given in by_group.items():
        cells = ["as above"] * len(labels)
        for places, value in groups.entries(given):
            is_shared = name in groups.compartments and len(places) > 1
            for place in places:
                cells[place] = f"{_value_words(value)} (shared)" if is_shared else _value_words(value)
        columns.append(cells)
    blocks: list[Block] = [
        Paragraph(f"Each of {len(labels)} groups has its own copy of this model, and they infect one another."),
        *listing("Groups", ["Group", "People", *by_group], zip(*columns, strict=True), text_columns=1),
    ]
    if len(labels) > _WIDEST_MATRIX:
        settings = listed(list(groups.contacts))
        return [*blocks, Paragraph(f"The file result.json has the contact matrices for {settings}.")]
    blocks.append(Paragraph("A row below says how many people of each group a member of the row's group meets."))
    for setting, matrix in groups.contacts.items():
        rows = (
            [band, *(figure(round(contacts, 2), 3) for contacts in row)]
            for band, row in zip(labels, matrix, strict=True)
        )
        blocks += listing(f"Contacts: {setting}", ["", *labels], rows, text_columns=1)
    if groups.reciprocal:
        blocks.append(Paragraph("These matrices were then balanced, so that contacts are mutual."))
    return blocks
