"""Name resolution: which names and functions each kind of key may use."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.groups import Flat
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, walk
from policyopt.problem.totals import TOTALS, TRAJECTORY_TOTALS


@dataclass(frozen=True)
class Scope:
    """A symbol table that parses expressions and checks their names.

    `kinds` holds the kind ("parameter", "flow", ...) of every name that exists.
    """

    calendar: Calendar
    kinds: Mapping[str, str]
    constants: frozenset[str]
    """The names whose base value does not change during a run."""
    groups: Flat | None = None
    """The model written out by group, where it has groups."""

    def with_decisions(self, decisions: Collection[str]) -> Self:
        """A copy that also knows these decisions, as constants."""
        kinds = {**self.kinds, **dict.fromkeys(decisions, "decision")}
        return replace(self, kinds=kinds, constants=self.constants | set(decisions))

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    @cached_property
    def _static_names(self) -> frozenset[str]:
        return frozenset({"t", *self.of_kind("parameter")})

    def require(self, name: str, kind: str) -> None:
        """Refuse a name that does not exist, or is of another kind."""
        if name not in self.kinds:
            raise ProblemError(unknown(kind, name, self.of_kind(kind)))
        if self.kinds[name] != kind:
            raise ProblemError(f"{name} is a {self.kinds[name]}, not a {kind}")

    def constant(self, source: str | float, key: str, *, date: bool = False) -> Node:
        """Parse an expression of constant parameters and decisions. `date` is for instants, not for lengths."""
        with located(key):
            if not date and parse(source).op == "date":
                raise ProblemError(f"expected a number here, not the date {source}")
            node = self.calendar.without_dates(parse(source))
            self._check_constant(node)
            return node

    def static(self, source: str | float, key: str) -> Node:
        """Parse an expression of parameters and `t`."""
        with located(key):
            node = self.calendar.without_dates(parse(source))
            self._check_constant(node, also=self._static_names, hint="; use model.definitions")
            return node

    def dynamic(self, source: str | float, key: str, *, also: Collection[str] = ()) -> Node:
        """Parse an expression of anything that has a value at an instant, and of the names in `also`."""
        with located(key):
            node = self._pooled(self.calendar.without_dates(parse(source)))
            self._check_dynamic(node, also)
            return node

    def condition(self, source: str, key: str, *, also: Collection[str] = ()) -> Node:
        """Parse comparisons and crossings of dynamic expressions, joined by `and` and `or`."""
        with located(key):
            node = self._pooled(self.calendar.without_dates(parse(source, condition=True)))
            for part in walk(node, stop_at=(*CROSSINGS, *COMPARISONS)):
                if part.op not in ("and", "or"):
                    for side in part.args:
                        self._check_dynamic(side, also)
            return node

    def summary(self, source: str | float, key: str, *, condition: bool = False) -> Node:
        """Parse an expression of constants and totals over the run."""
        with located(key):
            node = self._pooled(self.calendar.without_dates(parse(source, condition=condition)))
            for part in walk(node, stop_at=TOTALS):
                if part.op in TRAJECTORY_TOTALS:
                    self._check_dynamic(part.args[0], ())
                elif part.op not in TOTALS:
                    self._check_unchanging(part, (), "; take its integral(...), peak(...) or final(...)")
            return node

    def _pooled(self, node: Node) -> Node:
        return self.groups.copies.pooled(node) if self.groups else node

    def _check_constant(self, node: Node, also: Collection[str] = (), hint: str = "") -> None:
        for part in walk(node):
            self._check_unchanging(part, also, hint or ", so it cannot stand here")

    def _check_unchanging(self, part: Node, also: Collection[str], hint: str) -> None:
        self._check_part(part, ())
        varying = part.op == "name" and part.name not in self.constants and part.name not in also
        if varying or part.op in ("rate", "delayed"):
            raise ProblemError(f"{part} can change during a run{hint}")

    def _check_dynamic(self, node: Node, also: Collection[str]) -> None:
        for part in walk(node):
            self._check_part(part, also)
            if part.op == "delayed":
                self._check_constant(part.args[1], hint=", and a delay must be constant")
                if any(inner.name in ("nth", "elapsed") for inner in walk(part)):
                    raise ProblemError("nth and elapsed cannot be delayed")

    def _check_part(self, part: Node, also: Collection[str]) -> None:
        """Refuse a node that has no value at an instant, or whose name is unknown."""
        if part.op in TOTALS:
            raise ProblemError(
                f"{part.op} is a total over the whole run; it belongs in costs, constraints and outputs, "
                "and not inside another total"
            )
        if part.op in CROSSINGS:
            raise ProblemError(f"{part.op} can only be a condition of when, until or stop_when")
        if part.op == "rate":
            self.require(part.name, "compartment")
        if part.op != "name" or part.name in self.kinds or part.name == "t" or part.name in also:
            return
        if part.name in ("nth", "elapsed"):
            keys = "when, until, set, scale and isolate" if part.name == "nth" else "until, set and scale"
            raise ProblemError(f"{part.name} has a meaning only in a measure's {keys}")
        raise ProblemError(unknown("name", part.name, self.kinds))
