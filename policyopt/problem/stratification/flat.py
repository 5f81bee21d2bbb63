"""A model with groups, written out as an ordinary one."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.dynamics import Dynamics, parse_model, uses
from policyopt.problem.compiled.groups import Copies, Flat, mentioned, multiplied
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.parser import NAME, parse
from policyopt.problem.expressions.tree import Node, names, number
from policyopt.problem.schema.bands import suffix_of
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model, Transfer
from policyopt.problem.stratification.mixing import SHIELDED, Mixing, closure
from policyopt.problem.stratification.values import own_parameters, split, with_levers

__all__ = ["Flat", "flatten", "words_in"]


def flatten(model: Model, groups: Groups, calendar: Calendar, words: Iterable[str]) -> tuple[Flat, Dynamics]:
    """Write a model out for each of its groups, and parse the result.

    A parameter that `words` name by group, as in v_old, gets a value in each.
    """
    flattener = _Flattener(model, groups, calendar, words)
    flat = Flat(flattener.flat_model(), flattener.copies)
    dynamics = parse_model(flat.model, calendar)
    return flat, replace(dynamics, scope=replace(dynamics.scope, groups=flat))


def words_in(given: object) -> Iterator[str]:
    """Whatever could be a name, in the keys and texts of some tables."""
    if isinstance(given, str):
        yield from re.findall(NAME, given)
    elif isinstance(given, Mapping | list | tuple):
        for entry in given.items() if isinstance(given, Mapping) else given:
            yield from words_in(entry)


class _Flattener:
    """Builds the tables of the flat model from those that the user wrote for one group."""

    def __init__(self, stated: Model, groups: Groups, calendar: Calendar, words: Iterable[str]) -> None:
        self._stated, self._groups, self._calendar = stated, groups, calendar
        self._parameters, self._spans = with_levers(stated, groups), groups.spans()
        self._taken = {*self._parameters, *groups.parameters, *stated.compartments, *stated.definitions, *stated.flows}
        tables = stated.model_dump(mode="json", exclude={"groups", "title"}, warnings=False)
        own_words = {*words_in(tables), *words_in([*groups.parameters.values(), *groups.compartments.values()])}
        self._words = own_words.union(words)
        self._pairs = {w: pair for w in sorted(self._words) if (pair := split(w, self._taken, self._spans))}
        self._written = self._as_written(own_words)
        self.copies = self._copies()
        self._check_names()
        self._mixing = Mixing(self._written, groups, self.copies)

    def _as_written(self, words: Collection[str]) -> Dynamics:
        """The model of one group, with stand-ins for what only groups define. Its mistakes are found here."""
        unknowns = [*self._groups.parameters, *(word for word in self._pairs if word in words)]
        parameters = {**{name: 0.5 for name in unknowns if name not in self._parameters}, **self._parameters}
        transfers = {name: own for name, own in self._stated.transfers.items() if not self._of_one_group(own)}
        return parse_model(
            self._stated.replace(groups=None, parameters=parameters, transfers=transfers), self._calendar
        )

    def _of_one_group(self, transfer: Transfer) -> bool:
        return transfer.source in self._pairs or transfer.to in self._pairs

    def _copies(self) -> Copies:
        written, groups = self._written, self._groups
        named_apart = {name for name, suffix in self._pairs.values() if name in self._parameters and suffix != "all"}
        self._refuse_counts(apart := {*groups.parameters, *named_apart})
        needs = {name: uses(formula) for name, formula in written.parameters.items()}
        needs |= {name: list(mentioned(node)) for name, node in written.quantities.items()}
        for name, spread in groups.parameters.items():
            with located(f"model.groups.parameters.{name}"):
                needs[name] += [used for _, value in groups.entries(spread) for used in names(parse(value))]
        parts = _following({*written.initial, *written.routes}, needs)
        sizes = groups.sizes()
        return Copies(
            suffixes=list(map(suffix_of, groups.labels)),
            shares=[size / sum(sizes) for size in sizes],
            spans=self._spans,
            compartments=list(written.initial),
            parts=frozenset(parts),
            traits=frozenset(_following(apart, needs) - parts),
        )

    def _refuse_counts(self, apart: set[str]) -> None:
        """A scale copy would shrink a number of people that was meant for one group alone."""
        written = self._written
        for node in (*written.initial.values(), *(written.quantities[flow] for flow in written.routes)):
            for name in apart.intersection(_counts(node, written)):
                raise ProblemError(
                    f"{name} is a number of people, which the groups share by their size; let a value per head differ "
                    f'by group, as in {name} = "per_head * N", or give initial values in model.groups.compartments',
                    f"model.groups.parameters.{name}" if name in self._groups.parameters else "model.groups",
                )
        for name in apart.intersection(map(closure, self._groups.contacts)):
            raise ProblemError(
                f"{name} acts on a whole setting; for a group's contacts, use {SHIELDED}", "model.groups"
            )

    def _check_names(self) -> None:
        groups, copies, scope = self._groups, self.copies, self._written.scope
        for key in ("susceptibility", "infectiousness", "compartments"):
            with located(f"model.groups.{key}"):
                for name in getattr(groups, key):
                    scope.require(name, "compartment" if key == "compartments" else "parameter")
        used = {*self._words, *self._parameters, *(name for name, _ in self._pairs.values())}
        for name in groups.parameters.keys() - used:
            cause = f"nothing uses this {unknown('parameter', name, self._parameters)}"
            raise ProblemError(cause, f"model.groups.parameters.{name}")
        made = [f"{name}_{suffix}" for name in sorted(copies.parts | copies.traits) for suffix in self._spans]
        for name in self._taken.intersection(made):
            raise ProblemError(
                f"{name} is also the name of a group's own value; rename it or the group", "model.groups"
            )
        for name, given in self._parameters.items():
            if isinstance(given, History) and copies.traits.intersection(uses(self._written.parameters[name])):
                raise ProblemError(
                    "a history is the same for all groups; multiply it by a parameter that differs",
                    f"model.parameters.{name}",
                )

    def flat_model(self) -> Model:
        stated, written, copies = self._stated, self._written, self.copies
        flows, equations = dict[str, str](), dict[str, str]()
        for name, route in written.routes.items():
            for place in copies.places:
                source, target = (copies.name(end, place) if end else "" for end in route)
                with located(f"model.flows.{name}"):
                    flows[copies.name(name, place)] = f"{source} -> {target}: {self._quantity(name, place)}"
        for name in stated.equations:
            equations |= {copies.name(name, p): str(copies.part(written.rates[name], p)) for p in copies.places}
        parameters, definitions, compartments = self._flat_parameters(), self._definitions(), self._compartments()
        descriptions, actions = self._wording({*parameters, *definitions, *compartments, *flows}, parameters)
        return Model(
            title=stated.title,
            parameters=parameters,
            compartments=compartments,
            definitions=definitions,
            flows=flows,
            equations=equations,
            transfers=self._transfers(),
            infected=[copies.name(name, place) for name in stated.infected for place in copies.places],
            descriptions=descriptions,
            actions=actions,
        )

    def _flat_parameters(self) -> dict[str, float | str | History]:
        flat = dict(self._parameters)
        for name in self._written.parameters:
            if name in self.copies.traits:
                own = own_parameters(name, flat.get(name), self._groups, self.copies)
                if not any(name in names(node) for node in own.values()):
                    flat.pop(name, None)
                flat |= {key: node.value if node.op == "number" else str(node) for key, node in own.items()}
        return flat

    def _quantity(self, name: str, place: int) -> Node:
        node = self._written.quantities[name]
        if name in self._mixing.mixed:
            return self.copies.pooled(self._mixing.part(node, place))
        return self.copies.pooled((self.copies.part if name in self.copies.parts else self.copies.whole)(node, place))

    def _definitions(self) -> dict[str, str]:
        copies, found = self.copies, {}
        for name in (*self._written.initial, *self._written.quantities):
            with located(f"model.definitions.{name}"):
                defined = name in self._stated.definitions
                by_formula = defined and name not in self._mixing.mixed
                found[name] = copies.pooled(self._written.quantities[name]) if by_formula else copies.total(name)
                if name in copies.parts:
                    wanted = [*self._groups.ranges, *["all"] * (f"{name}_all" in self._pairs)]
                    found |= {
                        f"{name}_{own}": found[name] if own == "all" else copies.total(name, own) for own in wanted
                    }
                if defined and name in copies.parts | copies.traits:
                    found |= {copies.name(name, place): self._quantity(name, place) for place in copies.places}
        return {name: str(node) for name, node in found.items()}

    def _compartments(self) -> dict[str, str]:
        copies, groups, found = self.copies, self._groups, dict[str, Node]()
        for name, node in self._written.initial.items():
            found |= {copies.name(name, place): copies.part(node, place) for place in copies.places}
            for places, value in groups.entries(groups.compartments.get(name, {})):
                whole = sum(copies.shares[place] for place in places)
                with located(f"model.groups.compartments.{name}"):
                    for place in places:
                        share = [number(copies.shares[place] / whole)] * (len(places) > 1)
                        found[copies.name(name, place)] = multiplied([*share, parse(value)])
        return {name: str(node) for name, node in found.items()}

    def _transfers(self) -> dict[str, Transfer]:
        copies = self.copies
        found = {name: own for name, own in self._stated.transfers.items() if self._of_one_group(own)}
        for name, (at, amount, route) in self._written.impulses.items():
            for place in copies.places:
                source, to = (end and copies.name(end, place) for end in route)
                when, part = str(copies.whole(at, place)), str(copies.pooled(copies.part(amount, place)))
                found[copies.name(name, place)] = Transfer(at=when, amount=part, source=source, to=to)
        return found

    def _wording(self, known: Collection[str], parameters: Collection[str]) -> tuple[dict[str, str], dict[str, str]]:
        descriptions, actions = {SHIELDED: "shielding"}, {SHIELDED: "cut contacts by {percent}"}
        for setting in self._groups.contacts:
            descriptions[closure(setting)] = f"{setting} closure"
            actions[closure(setting)] = f"cut {setting} contacts by {{percent}}"
        labels = {own: own for own in self._groups.ranges} | {suffix_of(own): own for own in self._groups.labels}

        def spread(table: Mapping[str, str], form: str, kept: Collection[str]) -> dict[str, str]:
            own = {f"{n}_{suffix}": form.format(table[n], label) for n in table for suffix, label in labels.items()}
            return {name: text for name, text in {**own, **table}.items() if name in kept}

        return (
            spread(descriptions | self._stated.descriptions, "{}, {}", known),
            spread(actions | self._stated.actions, "{} in the group {}", parameters),
        )


def _following(first: set[str], needs: Mapping[str, list[str]]) -> set[str]:
    """These names, and all that depend on them."""
    found = set(first)
    while more := {name for name, used in needs.items() if name not in found and found.intersection(used)}:
        found |= more
    return found


def _counts(node: Node, written: Dynamics) -> Iterator[str]:
    """The names that stand by themselves in a number of people."""
    if node.op == "name" and node.name in written.quantities and node.name not in written.routes:
        yield from _counts(written.quantities[node.name], written)
    elif node.op == "name":
        yield node.name
    elif node.op in ("+", "neg", "min", "max", "where"):
        for operand in node.args:
            yield from _counts(operand, written)
    elif node.op in ("*", "/") and written.initial.keys().isdisjoint(used := names(node)) and len(used) == 1:
        yield from () if used[0] in written.quantities else used
