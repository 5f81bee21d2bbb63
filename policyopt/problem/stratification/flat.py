"""A model with groups, written out as an ordinary one."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.dynamics import Dynamics, parse_model, uses
from policyopt.problem.compiled.groups import Copies, Flat, names_and_subjects, product_of
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.parser import NAME, parse
from policyopt.problem.expressions.tree import Node, names, number
from policyopt.problem.graph import closure
from policyopt.problem.schema.bands import suffix_of
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model, Transfer
from policyopt.problem.stratification.mixing import SHIELDED, Mixing, closure_lever
from policyopt.problem.stratification.values import group_parameters, split, with_group_parameters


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

    def __init__(self, model: Model, groups: Groups, calendar: Calendar, words: Iterable[str]) -> None:
        self._model, self._groups, self._calendar = model, groups, calendar
        self._parameters = with_group_parameters(model, groups)
        self._spans = groups.spans()
        self._taken = {*self._parameters, *groups.parameters, *model.compartments, *model.definitions, *model.flows}
        tables = model.model_dump(mode="json", exclude={"groups", "title"}, warnings=False)
        model_words = {*words_in(tables), *words_in([*groups.parameters.values(), *groups.compartments.values()])}
        self._words = model_words.union(words)
        self._suffixed = {word: pair for word in sorted(self._words) if (pair := split(word, self._taken, self._spans))}
        """For each word such as v_old, its plain name and its suffix."""
        self._single_group = self._parse_single_group(model_words)
        self.copies = self._build_copies()
        self._check_names()
        self._mixing = Mixing(self._single_group, groups, self.copies)

    def _parse_single_group(self, words: Collection[str]) -> Dynamics:
        """The model of one group, with stand-ins for what only groups define. Its mistakes are found here."""
        stand_ins = [*self._groups.parameters, *(word for word in self._suffixed if word in words)]
        parameters = {**{name: 0.5 for name in stand_ins if name not in self._parameters}, **self._parameters}
        transfers = {
            name: transfer for name, transfer in self._model.transfers.items() if not self._names_a_group(transfer)
        }
        return parse_model(self._model.replace(groups=None, parameters=parameters, transfers=transfers), self._calendar)

    def _names_a_group(self, transfer: Transfer) -> bool:
        return transfer.source in self._suffixed or transfer.to in self._suffixed

    def _build_copies(self) -> Copies:
        """Find which names add up over groups, and which have a value of their own in each."""
        single_group, groups = self._single_group, self._groups
        named_by_group = {
            name for name, suffix in self._suffixed.values() if name in self._parameters and suffix != "all"
        }
        by_group = {*groups.parameters, *named_by_group}
        self._refuse_head_counts(by_group)
        needs = {name: uses(formula) for name, formula in single_group.parameters.items()}
        needs |= {name: list(names_and_subjects(node)) for name, node in single_group.quantities.items()}
        for name, values in groups.parameters.items():
            with located(f"model.groups.parameters.{name}"):
                needs[name] += [used for _, value in groups.entries(values) for used in names(parse(value))]
        extensive = _with_dependents({*single_group.initial, *single_group.routes}, needs)
        sizes = groups.sizes()
        return Copies(
            suffixes=list(map(suffix_of, groups.labels)),
            shares=[size / sum(sizes) for size in sizes],
            spans=self._spans,
            compartments=list(single_group.initial),
            extensive=frozenset(extensive),
            traits=frozenset(_with_dependents(by_group, needs) - extensive),
        )

    def _refuse_head_counts(self, by_group: set[str]) -> None:
        """Refuse a number of people that differs by group: a scale copy would shrink what was meant for one group
        alone.
        """
        single_group = self._single_group
        for node in (*single_group.initial.values(), *(single_group.quantities[flow] for flow in single_group.routes)):
            if counts := by_group.intersection(_head_counts(node, single_group)):
                name = min(counts)
                raise ProblemError(
                    f"{name} is a number of people, which the groups share by their size; let a value per head differ "
                    f'by group, as in {name} = "per_head * N", or give initial values in model.groups.compartments',
                    f"model.groups.parameters.{name}" if name in self._groups.parameters else "model.groups",
                )
        if closures := by_group.intersection(map(closure_lever, self._groups.contacts)):
            raise ProblemError(
                f"{min(closures)} acts on a whole setting; for a group's contacts, use {SHIELDED}", "model.groups"
            )

    def _check_names(self) -> None:
        """Refuse unknown and unused names in the groups' tables, and names that the flat model would need twice."""
        groups, copies, scope = self._groups, self.copies, self._single_group.scope
        for key in ("susceptibility", "infectiousness", "compartments"):
            with located(f"model.groups.{key}"):
                for name in getattr(groups, key):
                    scope.require(name, "compartment" if key == "compartments" else "parameter")
        used = {*self._words, *self._parameters, *(name for name, _ in self._suffixed.values())}
        if unused := groups.parameters.keys() - used:
            name = min(unused)
            cause = f"nothing uses this {unknown('parameter', name, self._parameters)}"
            raise ProblemError(cause, f"model.groups.parameters.{name}")
        generated = [f"{name}_{suffix}" for name in sorted(copies.extensive | copies.traits) for suffix in self._spans]
        if clashes := self._taken.intersection(generated):
            raise ProblemError(
                f"{min(clashes)} is also the name of a group's own value; rename it or the group", "model.groups"
            )
        for name, given in self._parameters.items():
            if isinstance(given, History) and copies.traits.intersection(uses(self._single_group.parameters[name])):
                raise ProblemError(
                    "a history is the same for all groups; multiply it by a parameter that differs",
                    f"model.parameters.{name}",
                )

    def flat_model(self) -> Model:
        """The model with a compartment, flow and equation for each group."""
        model, single_group, copies = self._model, self._single_group, self.copies
        flows: dict[str, str] = {}
        equations: dict[str, str] = {}
        for name, route in single_group.routes.items():
            for group in copies.places:
                source, target = (copies.name(end, group) if end else "" for end in route)
                with located(f"model.flows.{name}"):
                    flows[copies.name(name, group)] = f"{source} -> {target}: {self._quantity(name, group)}"
        for name in model.equations:
            for group in copies.places:
                equations[copies.name(name, group)] = str(copies.share_of(single_group.rates[name], group))
        parameters = self._flat_parameters()
        definitions = self._definitions()
        compartments = self._compartments()
        descriptions, actions = self._wording({*parameters, *definitions, *compartments, *flows}, parameters)
        return Model(
            title=model.title,
            parameters=parameters,
            compartments=compartments,
            definitions=definitions,
            flows=flows,
            equations=equations,
            transfers=self._transfers(),
            infected=[copies.name(name, group) for name in model.infected for group in copies.places],
            descriptions=descriptions,
            actions=actions,
        )

    def _flat_parameters(self) -> dict[str, float | str | History]:
        """The parameters, with one for each group where they differ. The plain one stays only if those use it."""
        flat = dict(self._parameters)
        for name in self._single_group.parameters:
            if name in self.copies.traits:
                by_group = group_parameters(name, flat.get(name), self._groups, self.copies)
                if not any(name in names(node) for node in by_group.values()):
                    flat.pop(name, None)
                flat |= {key: node.value if node.op == "number" else str(node) for key, node in by_group.items()}
        return flat

    def _quantity(self, name: str, group: int) -> Node:
        """One group's formula for a definition or a flow."""
        node = self._single_group.quantities[name]
        if name in self._mixing.mixed:
            return self.copies.pooled(self._mixing.share_of(node, group))
        if name in self.copies.extensive:
            return self.copies.pooled(self.copies.share_of(node, group))
        return self.copies.pooled(self.copies.scaled_up(node, group))

    def _definitions(self) -> dict[str, str]:
        """Each plain name as a total over all groups, the totals over ranges, and each group's own definitions."""
        copies = self.copies
        formulas: dict[str, Node] = {}
        for name in (*self._single_group.initial, *self._single_group.quantities):
            with located(f"model.definitions.{name}"):
                defined = name in self._model.definitions
                by_formula = defined and name not in self._mixing.mixed
                formulas[name] = (
                    copies.pooled(self._single_group.quantities[name]) if by_formula else copies.total(name)
                )
                if name in copies.extensive:
                    formulas |= {f"{name}_{suffix}": copies.total(name, suffix) for suffix in self._groups.ranges}
                    if f"{name}_all" in self._suffixed:
                        formulas[f"{name}_all"] = formulas[name]
                if defined and name in copies.extensive | copies.traits:
                    formulas |= {copies.name(name, group): self._quantity(name, group) for group in copies.places}
        return {name: str(node) for name, node in formulas.items()}

    def _compartments(self) -> dict[str, str]:
        """Each group's initial values. One that is given for several groups is shared by their size."""
        copies, groups = self.copies, self._groups
        initial: dict[str, Node] = {}
        for name, node in self._single_group.initial.items():
            initial |= {copies.name(name, group): copies.share_of(node, group) for group in copies.places}
            for members, value in groups.entries(groups.compartments.get(name, {})):
                total_share = sum(copies.shares[group] for group in members)
                with located(f"model.groups.compartments.{name}"):
                    for group in members:
                        share = [number(copies.shares[group] / total_share)] if len(members) > 1 else []
                        initial[copies.name(name, group)] = product_of([*share, parse(value)])
        return {name: str(node) for name, node in initial.items()}

    def _transfers(self) -> dict[str, Transfer]:
        """A transfer that names a group stays as it is. Any other is shared among the groups."""
        copies = self.copies
        transfers = {
            name: transfer for name, transfer in self._model.transfers.items() if self._names_a_group(transfer)
        }
        for name, (at, amount, route) in self._single_group.impulses.items():
            for group in copies.places:
                source, to = (end and copies.name(end, group) for end in route)
                when = str(copies.scaled_up(at, group))
                group_amount = str(copies.pooled(copies.share_of(amount, group)))
                transfers[copies.name(name, group)] = Transfer(at=when, amount=group_amount, source=source, to=to)
        return transfers

    def _wording(self, known: Collection[str], parameters: Collection[str]) -> tuple[dict[str, str], dict[str, str]]:
        """The descriptions and actions of the flat model, each with its group's label."""
        descriptions = {SHIELDED: "shielding"}
        actions = {SHIELDED: "cut contacts by {percent}"}
        for setting in self._groups.contacts:
            descriptions[closure_lever(setting)] = f"{setting} closure"
            actions[closure_lever(setting)] = f"cut {setting} contacts by {{percent}}"
        labels = {name: name for name in self._groups.ranges}
        labels |= {suffix_of(label): label for label in self._groups.labels}

        def with_labels(table: Mapping[str, str], form: str, kept: Collection[str]) -> dict[str, str]:
            suffixed = {
                f"{name}_{suffix}": form.format(table[name], label)
                for name in table
                for suffix, label in labels.items()
            }
            return {name: text for name, text in {**suffixed, **table}.items() if name in kept}

        return (
            with_labels(descriptions | self._model.descriptions, "{}, {}", known),
            with_labels(actions | self._model.actions, "{} in the group {}", parameters),
        )


def _with_dependents(roots: set[str], needs: Mapping[str, list[str]]) -> set[str]:
    """These names, and all that depend on them."""
    users: dict[str, list[str]] = defaultdict(list)
    for name, used in needs.items():
        for dependency in used:
            users[dependency].append(name)
    return set(closure(roots, users.__getitem__))


def _head_counts(node: Node, single_group: Dynamics) -> Iterator[str]:
    """The names that stand by themselves in a number of people."""
    if node.op == "name" and node.name in single_group.quantities and node.name not in single_group.routes:
        yield from _head_counts(single_group.quantities[node.name], single_group)
    elif node.op == "name":
        yield node.name
    elif node.op in ("+", "neg", "min", "max", "where"):
        for operand in node.args:
            yield from _head_counts(operand, single_group)
    elif node.op in ("*", "/"):
        used = names(node)
        if len(used) == 1 and used[0] not in single_group.initial and used[0] not in single_group.quantities:
            yield used[0]
