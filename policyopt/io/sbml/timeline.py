"""Plays the events through in order: parameters get histories, and states get transfers."""

from collections import Counter
from typing import NamedTuple

from policyopt.io.sbml.algebra import FALSE, TRUE, ZERO, add, any_of, equal, negative, where
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.events import Firing
from policyopt.problem.compiled import Impulse, Route
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, height, named

_TALLEST_INLINE = 3


class Piece(NamedTuple):
    """The value of a history from a time onwards."""

    time: Node
    value: Node


class _Step(NamedTuple):
    """The reading or the writing of a firing. Steps sort into the order in which they happen."""

    time: float
    just_after: bool
    phase: int
    rank: float
    position: int
    writes: bool


class Timeline:
    """The `histories` and `impulses` that have the effect of some firings."""

    def __init__(self, firings: list[Firing], draft: Draft) -> None:
        self.firings, self.draft = firings, draft
        timed = [name for name in draft.starts if name in draft.assigned and name not in draft.states]
        self.histories = {name: [Piece(ZERO, draft.starts[name])] for name in timed}
        self.impulses: dict[str, Impulse] = {}
        self._followed = {name: self._reads_of(name) for name in timed}
        self._writers = Counter(
            (draft.value(firing.write_at), name) for firing in firings for name in firing.assignments
        )
        self._values: dict[tuple[Firing, str], Node] = {}
        self._changes: dict[tuple[Firing, str], list[tuple[str, Route, Node]]] = {}
        for step in sorted(step for position in range(len(firings)) for step in self._steps(position)):
            with located(firings[step.position].label):
                if step.writes:
                    self._write(firings[step.position])
                else:
                    self._read(firings[step.position])

    def _steps(self, position: int) -> tuple[_Step, _Step]:
        firing = self.firings[position]
        write = _Step(self.draft.value(firing.write_at), firing.just_after, 1, -(firing.priority or 0), position, True)
        phase = 0 if firing.reads_first else 1
        read = write._replace(time=self.draft.value(firing.read_at), phase=phase, writes=False)
        return read, write

    def _reads_of(self, name: str) -> set[str]:
        values = (firing.assignments[name] for firing in self.firings if name in firing.assignments)
        return {used for value in values for used in self.draft.reach(value)}

    def _current_value(self, name: str, firing: Firing) -> Node:
        """A parameter's value so far. A long one is given a name, so that formulas do not snowball."""
        time, value = self.histories[name][-1]
        if height(value) > _TALLEST_INLINE:
            value = self.draft.parameter(f"{name}_before_{firing.name}", value)
            self.histories[name][-1] = Piece(time, value)
        return value

    def _read(self, firing: Firing) -> None:
        """Work out the values that a firing will assign."""
        for name, formula in firing.assignments.items():
            if name not in self.histories:
                self._changes[firing, name] = self._transfers(firing, name, formula)
                continue
            current = {
                used: self._current_value(used, firing)
                for used in sorted(self.draft.reach(formula) & self.histories.keys())
            }
            self._values[firing, name] = self.draft.substituted(formula, {**current, "t": firing.read_at})
            if current and firing.read_at != firing.write_at:
                self._add_piece(name, firing.read_at)

    def _write(self, firing: Firing) -> None:
        """Assign a firing's values: a new piece of a history, or the transfers of a state."""
        for name in firing.assignments:
            if name not in self.histories:
                for verb, route, amount in self._changes[firing, name]:
                    self._move(firing, f"{verb}_{name}", Impulse(firing.write_at, amount, route))
                continue
            value = self._values[firing, name]
            if firing.provided != TRUE:
                value = where(firing.provided, value, self._current_value(name, firing))
            self._add_piece(name, firing.write_at)
            self.histories[name][-1] = Piece(firing.write_at, value)
        # A history also lists the changes of what it reads, so that times moved out of this order are refused.
        for name, followed in self._followed.items():
            if not followed.isdisjoint(firing.assignments):
                self._add_piece(name, firing.write_at)

    def _add_piece(self, name: str, time: Node) -> None:
        pieces = self.histories[name]
        if pieces[-1].time != time:
            pieces.append(Piece(time, pieces[-1].value))

    def _transfers(self, firing: Firing, name: str, formula: Node) -> list[tuple[str, Route, Node]]:
        """The moves that give a state its new value."""
        draft = self.draft
        itself = named(name)
        into, out_of = Route(None, name), Route(name, None)
        at_once = firing.read_at == firing.write_at
        alone = self._writers[draft.value(firing.write_at), name] == 1
        if at_once and alone and formula.op == "+" and formula.args.count(itself) == 1:
            step = add(*(term for term in formula.args if term != itself))
            if draft.is_constant(step):
                return [("add", into, step) if draft.value(step) >= 0 else ("take", out_of, negative(step))]
        value = self._as_read(formula, firing)
        rated = any(part.op == "rate" for part in draft.written_with(formula))
        undisturbed = at_once and not rated and draft.reach(formula).isdisjoint(draft.assigned & draft.states)
        if undisturbed or draft.is_constant(formula):
            return [("empty", out_of, itself), ("fill", into, value)]
        # Transfers act one after another, so the value waits in a compartment of its own.
        kept = draft.parameter(f"{name}_after_{firing.name}", ZERO)
        draft.states.add(kept.name)
        draft.descriptions[kept.name] = f"value that {firing.label} is about to give {name}"
        self._move(firing, f"keep_{name}", Impulse(firing.read_at, value, Route(None, kept.name)))
        return [("empty", out_of, itself), ("fill", Route(kept.name, name), kept)]

    def _as_read(self, formula: Node, firing: Firing) -> Node:
        """A formula with each history at the value that the firing sees.

        Histories move on before transfers happen, but an event sees the values from before.
        """
        before = {}
        for name in sorted(self.draft.reach(formula) & self.histories.keys()):
            same = any_of(equal(other.write_at, firing.read_at) for other in self.firings if name in other.assignments)
            if same != FALSE:
                before[name] = where(same, self._current_value(name, firing), named(name))
        if before and any(part.op in ("rate", "delayed") for part in self.draft.written_with(formula)):
            raise ProblemError(f"rateOf or delay in an assignment is not supported while {min(before)} changes")
        return self.draft.substituted(formula, before) if before else formula

    def _move(self, firing: Firing, what: str, impulse: Impulse) -> None:
        amount = where(firing.provided, impulse.amount, ZERO)
        self.impulses[self.draft.fresh(f"{firing.name}_{what}")] = impulse._replace(amount=amount)
