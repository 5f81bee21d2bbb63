"""Events that watch the state only to take a note, such as the time of the peak. The model runs the same without."""

from policyopt.io.sbml.document import Element
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.events import formulas_of
from policyopt.problem.expressions.tree import names


def leave_out_records(model: Element, draft: Draft) -> tuple[list[Element], list[str]]:
    """Drop the events that only record. Returns those that remain, and the parameters that go with the others.

    Those parameters are removed from the draft, since a stale value would be a wrong one.
    """
    events = list(model.getListOfEvents())
    formulas = [formulas_of(event, draft) for event in events]
    targets = [
        {draft.symbols[assignment.getVariable()].name for assignment in event.getListOfEventAssignments()}
        for event in events
    ]
    unused = {draft.symbols[parameter.getId()].name for parameter in model.getListOfParameters()} & draft.starts.keys()
    for formula in (*draft.starts.values(), *draft.formulas.values(), *draft.equations.values()):
        unused.difference_update(names(formula))
    unused -= draft.states
    recording = {
        position
        for position, event in enumerate(events)
        if event.isSetTrigger() and draft.is_dynamic(draft.with_clocks_as_time(formulas[position][0]))
    }
    while True:
        kept = [position for position in range(len(events)) if position not in recording]
        for position in kept:
            unused.difference_update(targets[position], *map(names, formulas[position]))
        acting = {position for position in recording if not targets[position] <= unused}
        if not acting:
            break
        recording -= acting
    records = sorted({name for position in recording for name in targets[position]})
    for name in records:
        del draft.starts[name]
    return [events[position] for position in kept], records
