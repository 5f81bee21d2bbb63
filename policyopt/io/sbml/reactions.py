"""Reactions as flows. One that is not a plain move from one species to another becomes several."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

from policyopt.io.sbml.algebra import ONE, multiply
from policyopt.io.sbml.document import Element, label
from policyopt.io.sbml.draft import Draft
from policyopt.io.sbml.quantities import UNSET, describe, has_symbol, number_or_unset
from policyopt.problem.compiled import Route
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.tree import Node, named, number


def read_reactions(model: Element, draft: Draft) -> None:
    """Add the rate of each reaction to the draft, and a flow for each move that it makes."""
    for reaction in model.getListOfReactions():
        with located(label(reaction)):
            name = draft.symbols[reaction.getId()].name
            draft.formulas[name] = _kinetic_law(reaction.getKineticLaw(), name, draft)
            draft.reactions.add(name)
            describe(draft, name, reaction)
            for route, share in _moves(reaction, draft):
                if share == ONE and name not in draft.routes:
                    draft.routes[name] = route
                    continue
                part = draft.fresh("_".join(filter(None, (name, *route))))
                draft.formulas[part], draft.routes[part] = multiply(share, named(name)), route
                draft.reactions.add(part)


def _kinetic_law(law: Element, reaction: str, draft: Draft) -> Node:
    """A reaction's rate. Its local parameters become parameters of the model, named after the reaction."""
    local = {}
    for parameter in law.getListOfLocalParameters() if law.getLevel() >= 3 else law.getListOfParameters():
        value = number_or_unset(parameter.getValue(), parameter.isSetValue())
        local[parameter.getId()] = draft.parameter(f"{reaction}_{parameter.getId()}", value)
        describe(draft, local[parameter.getId()].name, parameter)
    return draft.reader.number(law, draft.symbols | local)


def _moves(reaction: Element, draft: Draft) -> Iterator[tuple[Route, Node]]:
    """Each route, with what it carries for one unit of the reaction's rate."""
    model = reaction.getModel()
    net: dict[Node, dict[str, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in side:
            species = model.getSpecies(reference.getSpecies())
            if species is None:
                raise ProblemError(unknown("species", reference.getSpecies(), draft.symbols))
            if species.getBoundaryCondition():
                continue
            name = draft.symbols[species.getId()].name
            name = draft.amounts.get(name, name)
            if name not in draft.states or name in draft.equations:
                raise ProblemError(f"it changes {species.getId()}, which is constant or has a rule")
            count, factor = _stoichiometry(reference, draft), _conversion(species, draft)
            if count.op == "number":
                net[factor][name] += sign * Fraction(repr(count.value))  # so that 0.3 and 0.7 make 1
            else:
                net[multiply(count, factor)][name] += sign
    for factor, changes in net.items():
        for route, share in _pair_changes(changes):
            yield route, multiply(number(float(share)), factor)


def _stoichiometry(reference: Element, draft: Draft) -> Node:
    """How many of a species a reaction takes or gives: a number where it is constant."""
    if reference.isSetStoichiometryMath():
        return draft.reader.number(reference.getStoichiometryMath(), draft.symbols)
    count = number_or_unset(reference.getStoichiometry() / reference.getDenominator(), True)
    if has_symbol(reference):
        symbol = draft.symbols[reference.getId()]
        if draft.starts.get(symbol.name) != count or symbol.name in draft.states or not reference.getConstant():
            return symbol
        # A plain number pairs with the other side. It is no parameter then, as changing it would do nothing.
        draft.formulas[symbol.name] = draft.starts.pop(symbol.name)
        draft.reactions.add(symbol.name)
    if count == UNSET:
        raise ProblemError(f"the stoichiometry of {reference.getSpecies()} is not given")
    return count


def _conversion(species: Element, draft: Draft) -> Node:
    factor = species.getConversionFactor() or species.getModel().getConversionFactor()
    if factor and factor not in draft.symbols:
        raise ProblemError(unknown("conversion factor", factor, draft.symbols))
    return draft.symbols[factor] if factor else ONE


def _pair_changes(changes: Mapping[str, Fraction]) -> Iterator[tuple[Route, Fraction]]:
    """Losses matched with gains in the file's order. What is left over has one side only."""
    gains = {name: change for name, change in changes.items() if change > 0}
    for source, loss in ((name, -change) for name, change in changes.items() if change < 0):
        for target, gain in gains.items():
            if moved := min(loss, gain):
                yield Route(source, target), moved
                loss, gains[target] = loss - moved, gain - moved
        if loss:
            yield Route(source, None), loss
    yield from ((Route(None, target), gain) for target, gain in gains.items() if gain)
