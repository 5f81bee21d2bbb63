"""From an SBML model to the tables of a Model."""

from typing import Any

from policyopt.io.sbml.algebra import ZERO
from policyopt.io.sbml.document import Element
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.events import Assignments, formulas_of, read_assignments, read_firings
from policyopt.io.sbml.quantities import UNSET, read_quantities
from policyopt.io.sbml.reactions import read_reactions
from policyopt.io.sbml.records import leave_out_records
from policyopt.io.sbml.time_unit import time_unit
from policyopt.io.sbml.timeline import Timeline
from policyopt.problem.compiled import in_order
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, named, names, walk
from policyopt.problem.schema.model import Model


def translate(model: Element) -> Model:
    """Translate a libsbml model. The order of the steps matters, as each adds to the draft."""
    draft = read_quantities(model)
    read_reactions(model, draft)
    events, records = leave_out_records(model, draft)
    assignments = read_assignments(events, draft)
    _drop_unset(events, draft, assignments)
    in_order({name: names(node) for name, node in (draft.starts | draft.formulas).items()}, "")
    _settle_starts(draft)
    timeline = Timeline(read_firings(events, assignments, draft), draft)
    _check_delays_and_rates(draft, timeline)
    if not draft.states:
        raise ProblemError("nothing in this model changes: it has no species that react, and no rate rule")
    title = model.getName() or model.getId()
    if records:
        title += f" (without the recording of {', '.join(records)})"
    tables = _tables(draft, timeline)
    if unit := time_unit(model):
        tables["time_unit"] = unit
    return Model(title=" ".join(title.split()), **tables)


def _drop_unset(events: list[Element], draft: Draft, assignments: list[Assignments]) -> None:
    """Remove the quantities that have no value, or refuse one that something needs."""
    formulas = [*draft.starts.values(), *draft.formulas.values(), *draft.equations.values()]
    formulas += [value for event_assignments in assignments for value in event_assignments.values()]
    formulas += [formula for event in events for formula in formulas_of(event, draft)]
    needed = {part.name for formula in formulas for part in walk(formula)} | draft.states | draft.assigned
    for name in [name for name, start in draft.starts.items() if UNSET in walk(start)]:
        if name in needed:
            raise ProblemError("the file gives it no finite value, by a number, a rule or an initial assignment", name)
        del draft.starts[name]


def _settle_starts(draft: Draft) -> None:
    """Rewrite first values in terms of constant parameters. Doing so may add parameters, which need the same."""
    settled: set[str] = set()
    while pending := [name for name in draft.starts if name not in settled]:
        for name in pending:
            with located(f"initial value of {name}"):
                draft.starts[name] = draft.at_start(draft.starts[name])
        settled.update(pending)


def _check_delays_and_rates(draft: Draft, timeline: Timeline) -> None:
    """Refuse the delays and rates that a run would not reproduce.

    Before time 0 a run holds time still and flows at 0, which SBML does not.
    """
    set_at_start = {
        name
        for firing in timeline.firings
        for name in firing.assignments.keys() & timeline.histories.keys()
        if draft.value(firing.write_at) == 0
    }
    amounts = {name: impulse.amount for name, impulse in timeline.impulses.items()}
    for name, formula in (draft.formulas | draft.equations | amounts).items():
        for part in walk(formula):
            if part.op == "rate" and part.name not in draft.states:
                raise ProblemError(f"rateOf({part.name}) is supported only for what becomes a compartment", name)
            if part.op != "delayed":
                continue
            if not draft.is_constant(part.args[1]):
                raise ProblemError(f"a delay that varies, as {part.args[1]} does, is not supported", name)
            for inner in draft.written_with(part.args[0]):
                if inner.op == "rate" or inner.name in {"t", *draft.reactions, *set_at_start}:
                    raise ProblemError(f"the delay of {inner} is not supported; delay the species instead", name)


def _as_value(node: Node) -> float | str:
    return node.value if node.op == "number" else str(node)


def _tables(draft: Draft, timeline: Timeline) -> dict[str, Any]:
    """The keys of the Model. A formula is a definition if it depends on the state, and otherwise a parameter."""
    parameters: dict[str, Any] = {
        name: _as_value(node) for name, node in draft.starts.items() if name not in draft.states
    }
    for name, pieces in timeline.histories.items():
        times, values = ([_as_value(node) for node in column] for column in zip(*pieces, strict=True))
        parameters[name] = {"times": times, "values": values} if pieces[1:] else values[0]
    definitions: dict[str, Any] = {}
    for name, formula in draft.formulas.items():
        if name in draft.routes:
            continue
        if draft.is_dynamic(named(name)):
            definitions[name] = _as_value(formula)
        else:
            parameters[name] = _as_value(formula)
    compartments = {name: _as_value(node) for name, node in draft.starts.items() if name in draft.states}
    flows = {
        name: f"{source or ''} -> {target or ''}: {draft.formulas[name]}".strip()
        for name, (source, target) in draft.routes.items()
    }
    equations = draft.equations if draft.equations or flows else dict.fromkeys(compartments, ZERO)
    known = {*parameters, *compartments, *definitions, *flows}
    return {
        "parameters": parameters,
        "compartments": compartments,
        "definitions": definitions,
        "flows": flows,
        "equations": {name: _as_value(node) for name, node in equations.items()},
        "transfers": {
            name: {"at": _as_value(at), "amount": _as_value(amount), "from": source, "to": target}
            for name, (at, amount, (source, target)) in timeline.impulses.items()
        },
        "descriptions": {name: text for name, text in draft.descriptions.items() if name in known},
    }
