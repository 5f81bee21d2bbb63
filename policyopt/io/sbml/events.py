"""Timed events, and each occasion on which one fires."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

from policyopt.io.sbml.algebra import FALSE, ONE, ZERO, add, all_of, call, multiply, where
from policyopt.io.sbml.document import Element, label
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.triggers import Trigger
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node

Assignments = dict[str, Node]


@dataclass(frozen=True, eq=False)
class Firing:
    """One occasion on which an event fires. It takes its values at `read_at`, and assigns them at `write_at`."""

    name: str
    label: str
    assignments: Assignments
    provided: Node
    """A condition on constants, without which nothing happens."""
    read_at: Node
    write_at: Node
    just_after: bool
    reads_first: bool
    """Whether its values are taken before any event of that instant has acted."""
    priority: float | None


def formulas_of(event: Element, draft: Draft) -> list[Node]:
    """Its trigger, delay and priority, where it has them, and then the values that it assigns."""
    parts = [*filter(None, (event.getTrigger(), event.getDelay(), event.getPriority()))]
    with located(label(event)):
        return [draft.reader.number(part, draft.symbols) for part in (*parts, *event.getListOfEventAssignments())]


def read_assignments(events: list[Element], draft: Draft) -> list[Assignments]:
    """What each event sets. A parameter that is set from the state has to be a state itself."""
    by_event = []
    for event in events:
        with located(label(event)):
            by_event.append(dict(_assignment(element, draft) for element in event.getListOfEventAssignments()))
    draft.assigned = {name for assignments in by_event for name in assignments}
    pairs = [pair for assignments in by_event for pair in assignments.items()]
    # Each new state can make further values dynamic.
    while more := {name for name, value in pairs if name not in draft.states and draft.is_dynamic(value)}:
        draft.states |= more
    return by_event


def _assignment(assignment: Element, draft: Draft) -> tuple[str, Node]:
    """The name that an assignment sets, and its value. A concentration is set through its amount."""
    name = draft.symbols[assignment.getVariable()].name
    value = draft.reader.number(assignment, draft.symbols)
    if name in draft.amounts:
        return draft.amounts[name], multiply(value, draft.volumes[name])
    if name not in draft.starts:
        raise ProblemError(f"it sets {assignment.getVariable()}, which is constant or has an assignment rule")
    return name, value


def read_firings(events: list[Element], assignments: list[Assignments], draft: Draft) -> list[Firing]:
    """Every firing of every event, in the file's order."""
    firings: list[Firing] = []
    for position, (event, event_assignments) in enumerate(zip(events, assignments, strict=True)):
        with located(label(event)):
            firings += _firings(event, event.getId() or f"event_{position + 1}", event_assignments, draft)
    _check_order(firings, draft)
    return firings


def _firings(event: Element, name: str, assignments: Assignments, draft: Draft) -> Iterator[Firing]:
    """The firings of one event: one for each time at which its trigger may turn true."""
    if not event.isSetTrigger():
        return
    trigger_element = event.getTrigger()
    trigger = Trigger(draft.reader.condition(trigger_element, draft.symbols), draft)
    delay = _constant(event.getDelay(), draft) if event.isSetDelay() else ZERO
    if draft.value(delay) < 0:
        raise ProblemError("its delay is negative")
    _check_volumes(assignments, delay, draft)
    priority = draft.value(_constant(event.getPriority(), draft)) if event.isSetPriority() else None
    reads_first = event.getUseValuesFromTriggerTime()
    for time, just_after, provided in trigger.rises(trigger_element.getInitialValue()):
        if draft.value(time) < 0:  # it does not fire, but a history cannot run backwards
            time = call("max", time, ZERO)
        write_at = add(time, delay)
        if delay != ZERO and not trigger_element.getPersistent():
            provided = all_of([provided, trigger.lasts(time, write_at)])
        if provided != FALSE:
            yield Firing(
                name,
                label(event),
                assignments,
                provided,
                time if reads_first else write_at,
                write_at,
                just_after,
                reads_first,
                priority,
            )


def _constant(element: Element, draft: Draft) -> Node:
    node = draft.reader.number(element, draft.symbols)
    if not draft.is_constant(node):
        raise ProblemError(f"its {element.getElementName()} must be constant, not {node}")
    return node


def _check_volumes(assignments: Assignments, delay: Node, draft: Draft) -> None:
    """Refuse an event that changes a concentration together with its volume."""
    for species, volume in draft.volumes.items():
        resized = not draft.reach(volume).isdisjoint(assignments)
        is_set = draft.amounts.get(species) in assignments
        moving = delay != ZERO and not draft.is_constant(volume)
        if (resized and species in draft.equations) or (is_set and (resized or moving)):
            raise ProblemError(f"changing both the concentration {species} and its volume {volume} is not supported")


def _check_order(firings: list[Firing], draft: Draft) -> None:
    """Refuse simultaneous events whose order matters. SBML leaves it to chance unless their priorities differ."""
    active = [firing for firing in firings if draft.value(where(firing.provided, ONE, ZERO))]
    instants = {firing: (draft.value(firing.write_at), firing.just_after) for firing in active}
    for one, other in combinations(active, 2):
        ranked = None not in (one.priority, other.priority) and one.priority != other.priority
        if ranked or instants[one] != instants[other]:
            continue
        shared = {name for name, value in one.assignments.items() if other.assignments.get(name, value) != value}
        for reader, writer in ((one, other), (other, one)):
            if not reader.reads_first:
                shared |= reads(reader, draft) & writer.assignments.keys()
        if shared:
            raise ProblemError(
                f"it acts at the same time as {one.label}, and their order matters for {min(shared)}; "
                "give them different priorities",
                other.label,
            )


def reads(firing: Firing, draft: Draft) -> set[str]:
    """The names on which a firing's values depend."""
    return {name for value in firing.assignments.values() for name in draft.reach(value)}
