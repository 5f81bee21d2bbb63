"""Plays the events through in order: parameters get histories, and states get transfers."""

from collections import Counter
from typing import NamedTuple

from policyopt.io.sbml.algebra import FALSE, TRUE, ZERO, add, any_of, equal, negative, where
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.events import Firing
from policyopt.problem.compiled.dynamics import Impulse, Route
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import Node, height, named

_TALLEST_INLINE = 3


class Piece(NamedTuple):
    time: Node
    value: Node


class _Step(NamedTuple):
    time: float
    just_after: bool
    phase: int
    rank: float
    place: int
    writes: bool


class Timeline:
    def __init__(self, firings: list[Firing], draft: Draft) -> None:
        self.firings, self.draft = firings, draft
        timed = [name for name in draft.starts if name in draft.assigned and name not in draft.states]
        self.histories = {name: [Piece(ZERO, draft.starts[name])] for name in timed}
        self.impulses: dict[str, Impulse] = {}
        self._followed = {name: self._reads_of(name) for name in timed}
        self._writers = Counter((draft.value(own.write_at), name) for own in firings for name in own.assignments)
        self._values: dict[tuple[Firing, str], Node] = {}
        self._changes: dict[tuple[Firing, str], list[tuple[str, Route, Node]]] = {}
        for step in sorted(step for place in range(len(firings)) for step in self._steps(place)):
            with located(firings[step.place].label):
                (self._write if step.writes else self._read)(firings[step.place])

    def _steps(self, place: int) -> tuple[_Step, _Step]:
        own = self.firings[place]
        write = _Step(self.draft.value(own.write_at), own.just_after, 1, -(own.priority or 0), place, True)
        read = write._replace(time=self.draft.value(own.read_at), phase=int(not own.reads_first), writes=False)
        return read, write

    def _reads_of(self, name: str) -> set[str]:
        values = (own.assignments[name] for own in self.firings if name in own.assignments)
        return {used for value in values for used in self.draft.reach(value)}

    def _now(self, name: str, firing: Firing) -> Node:
        """A parameter's value so far. A long one is given a name, so that formulas do not snowball."""
        time, value = self.histories[name][-1]
        if height(value) > _TALLEST_INLINE:
            value = self.draft.parameter(f"{name}_before_{firing.name}", value)
            self.histories[name][-1] = Piece(time, value)
        return value

    def _read(self, firing: Firing) -> None:
        for name, formula in firing.assignments.items():
            if name not in self.histories:
                self._changes[firing, name] = self._transfers(firing, name, formula)
                continue
            now = {own: self._now(own, firing) for own in sorted(self.draft.reach(formula) & self.histories.keys())}
            self._values[firing, name] = self.draft.substituted(formula, {**now, "t": firing.read_at})
            if now and firing.read_at != firing.write_at:
                self._mark(name, firing.read_at)

    def _write(self, firing: Firing) -> None:
        for name in firing.assignments:
            if name not in self.histories:
                for verb, route, amount in self._changes[firing, name]:
                    self._move(firing, f"{verb}_{name}", Impulse(firing.write_at, amount, route))
                continue
            value = self._values[firing, name]
            if firing.provided != TRUE:
                value = where(firing.provided, value, self._now(name, firing))
            self._mark(name, firing.write_at)
            self.histories[name][-1] = Piece(firing.write_at, value)
        # A history also lists the changes of what it reads, so that times moved out of this order are refused.
        for name, followed in self._followed.items():
            if not followed.isdisjoint(firing.assignments):
                self._mark(name, firing.write_at)

    def _mark(self, name: str, time: Node) -> None:
        pieces = self.histories[name]
        if pieces[-1].time != time:
            pieces.append(Piece(time, pieces[-1].value))

    def _transfers(self, firing: Firing, name: str, formula: Node) -> list[tuple[str, Route, Node]]:
        """The moves that give a state its new value."""
        draft, itself = self.draft, named(name)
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
        """Histories move on before transfers happen, but an event sees the values from before."""
        before = {}
        for name in sorted(self.draft.reach(formula) & self.histories.keys()):
            same = any_of(equal(own.write_at, firing.read_at) for own in self.firings if name in own.assignments)
            if same != FALSE:
                before[name] = where(same, self._now(name, firing), named(name))
        if before and any(part.op in ("rate", "delayed") for part in self.draft.written_with(formula)):
            raise ProblemError(f"rateOf or delay in an assignment is not supported while {min(before)} changes")
        return self.draft.substituted(formula, before) if before else formula

    def _move(self, firing: Firing, what: str, pulse: Impulse) -> None:
        amount = where(firing.provided, pulse.amount, ZERO)
        self.impulses[self.draft.fresh(f"{firing.name}_{what}")] = pulse._replace(amount=amount)
