"""Events that watch the state only to take a note, such as the time of the peak. The model runs the same without."""

from policyopt.io.sbml.document import Element
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.events import formulas_of
from policyopt.problem.expressions.tree import names


def leave_out_records(model: Element, draft: Draft) -> tuple[list[Element], list[str]]:
    """The events that remain, and the parameters that go with the others. A stale value would be a wrong one."""
    events = list(model.getListOfEvents())
    formulas = [formulas_of(event, draft) for event in events]
    targets = [{draft.symbols[own.getVariable()].name for own in event.getListOfEventAssignments()} for event in events]
    plain = {draft.symbols[own.getId()].name for own in model.getListOfParameters()} & draft.starts.keys()
    for formula in (*draft.starts.values(), *draft.formulas.values(), *draft.equations.values()):
        plain.difference_update(names(formula))
    plain -= draft.states
    idle = {
        place
        for place, event in enumerate(events)
        if event.isSetTrigger() and draft.is_dynamic(draft.with_clocks_as_time(formulas[place][0]))
    }
    while True:
        kept = [place for place in range(len(events)) if place not in idle]
        for place in kept:
            plain.difference_update(targets[place], *map(names, formulas[place]))
        if not (acting := {place for place in idle if not targets[place] <= plain}):
            break
        idle -= acting
    records = sorted({name for place in idle for name in targets[place]})
    for name in records:
        del draft.starts[name]
    return [events[place] for place in kept], records
