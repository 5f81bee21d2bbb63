"""Species, parameters and SBML compartments, with the rules and initial assignments that give their values."""

import math
from collections import Counter
from collections.abc import Iterable

import libsbml

from policyopt.io.sbml.algebra import ONE, divide, multiply
from policyopt.io.sbml.document import Element, label
from policyopt.io.sbml.draft import KEPT_NAMES, Draft
from policyopt.io.sbml.mathml import Reader
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.tree import Node, named, number

UNSET = Node("unset")
"""The value of a quantity for which the file gives no finite number."""


def number_or_unset(value: float, is_set: bool) -> Node:
    return number(value) if is_set and math.isfinite(value) else UNSET


def has_symbol(reference: Element) -> bool:
    """Whether the id of a reactant or product stands for its stoichiometry."""
    return bool(reference.getLevel() >= 3 and reference.isSetId())


def describe(draft: Draft, name: str, element: Element) -> None:
    """Keep an element's name as its description, if that says more than its id."""
    text = " ".join(element.getName().split())
    if text not in ("", name, element.getId()):
        draft.descriptions[name] = text


def read_quantities(model: Element) -> Draft:
    """Begin a draft with every quantity of a model."""
    reactions = list(model.getListOfReactions())
    references = [
        reference
        for reaction in reactions
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    sizes = list(model.getListOfCompartments())
    species = list(model.getListOfSpecies())
    others = [*model.getListOfParameters(), *filter(has_symbol, references)]
    ids = [element.getId() for element in (*sizes, *species, *others, *reactions)]
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise ProblemError(f"two elements have the id {repeated[0]}")
    draft = Draft(Reader(model), set(ids))
    draft.symbols = {name: named(draft.fresh(name) if name in KEPT_NAMES else name) for name in ids}
    values = _ValueReader(model, draft, [element.getId() for element in (*sizes, *species, *others)])
    # A fixed size of 1 is left out, so that its species are plain compartments.
    plain = {size.getId() for size in sizes if _number(size) == ONE} - values.targets
    draft.symbols |= dict.fromkeys(plain, ONE)
    for element in species:
        values.read_species(element, [size.getId() for size in sizes])
    for element in (*others, *sizes):
        if element.getId() not in plain:
            values.read(element, _number(element))
    return draft


def _number(element: Element) -> Node:
    if isinstance(element, libsbml.Compartment):
        return number_or_unset(element.getSize(), True) if element.isSetSize() else ONE
    if isinstance(element, libsbml.SpeciesReference):
        return number_or_unset(element.getStoichiometry(), element.isSetStoichiometry())
    return number_or_unset(element.getValue(), element.isSetValue())


def _by_target(elements: Iterable[Element], ids: list[str]) -> dict[str, Element]:
    """Rules or assignments, by the id that each sets."""
    by_id = {}
    for element in elements:
        if element.getId() not in ids:
            raise ProblemError(unknown("id", element.getId(), ids), label(element))
        if element.getId() in by_id:
            raise ProblemError("the file has two of these", label(element))
        by_id[element.getId()] = element
    return by_id


class _ValueReader:
    """Gives each quantity of a draft its formula, or its first value and rate rule."""

    def __init__(self, model: Element, draft: Draft, ids: list[str]) -> None:
        self.draft = draft
        self.rules = _by_target(model.getListOfRules(), ids)
        self.initial = _by_target(model.getListOfInitialAssignments(), ids)
        self.targets = {*self.rules, *self.initial}
        for event in model.getListOfEvents():
            self.targets |= _by_target(event.getListOfEventAssignments(), ids).keys()

    def _formula(self, element: Element) -> Node:
        with located(label(element)):
            return self.draft.reader.number(element, self.draft.symbols)

    def read(self, element: Element, given: Node) -> str:
        """Add one quantity, whose value is `given` unless a rule or initial assignment sets it. Returns its name."""
        draft, key = self.draft, element.getId()
        name, rule = draft.symbols[key].name, self.rules.get(key)
        describe(draft, name, element)
        if rule is not None and rule.isAssignment():
            draft.formulas[name] = self._formula(rule)
            return name
        draft.starts[name] = self._formula(self.initial[key]) if key in self.initial else given
        if rule is not None:
            draft.equations[name] = self._formula(rule)
            draft.states.add(name)
        return name

    def read_species(self, species: Element, compartments: list[str]) -> None:
        """Add a species, as an amount or a concentration. One that reactions may change becomes a state."""
        draft, key, compartment = self.draft, species.getId(), species.getCompartment()
        if compartment not in compartments:
            raise ProblemError(unknown("compartment", compartment, compartments), label(species))
        size = draft.symbols[compartment]
        pointlike = species.getModel().getCompartment(compartment).getSpatialDimensionsAsDouble() == 0
        volume = ONE if species.getHasOnlySubstanceUnits() or pointlike else size
        if species.isSetInitialConcentration():
            given = multiply(number_or_unset(species.getInitialConcentration(), True), size if volume == ONE else ONE)
        else:
            given = divide(number_or_unset(species.getInitialAmount(), species.isSetInitialAmount()), volume)
        name = self.read(species, given)
        if volume != ONE:
            draft.volumes[name] = volume
        if key in self.rules:
            return
        fixed = species.getBoundaryCondition() or species.getConstant()
        if volume != ONE and (not fixed or compartment in self.targets):
            name = self._held_as_amount(name, volume)
        if not fixed:
            draft.states.add(name)

    def _held_as_amount(self, name: str, volume: Node) -> str:
        """Give a concentration an amount to be worked out from, and return that name.

        Reactions move amounts, and a change of volume leaves them as they are.
        """
        draft = self.draft
        first = draft.starts.pop(name)
        cancels = first.op == "/" and first.args[1] == volume
        amount = draft.parameter(f"{name}_amount", first.args[0] if cancels else multiply(first, volume))
        draft.formulas[name] = divide(amount, volume)
        draft.amounts[name] = amount.name
        draft.descriptions[amount.name] = f"amount of {draft.descriptions.get(name, name)}"
        return amount.name
