"""The force of infection: new infections in one group, caused by the infected of all through the contact matrices."""

from collections.abc import Collection

from policyopt.problem.compiled.dynamics import Dynamics
from policyopt.problem.compiled.groups import Copies, factors, product_of, sum_of
from policyopt.problem.compiled.infected import infected_compartments, transmission_flows
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, named, names, number, rewrite
from policyopt.problem.graph import closure
from policyopt.problem.schema.groups import Groups

SHIELDED = "shielded"


def closure_lever(setting: str) -> str:
    """The name of the parameter by which a setting's contacts are cut."""
    return f"closed_{setting}"


def contact_matrices(groups: Groups) -> dict[str, list[list[float]]]:
    """The contact matrices as the model uses them.

    They are made reciprocal if asked, and scaled to a spectral radius of 1 unless transmission is per contact.
    """
    # Imported here, since reading a problem without groups should not wait for NumPy.
    import numpy as np

    sizes = np.array(groups.sizes())[:, None]
    matrices = {setting: np.array(matrix) for setting, matrix in groups.contacts.items()}
    if groups.reciprocal:
        matrices = {
            setting: (sizes * matrix + (sizes * matrix).T) / (2 * sizes) for setting, matrix in matrices.items()
        }
    spectral_radius = np.abs(np.linalg.eigvals(np.sum(list(matrices.values()), axis=0))).max()
    if not spectral_radius > 0:
        raise ProblemError("these contacts cannot pass an infection on; are they all 0?", "model.groups.contacts")
    return {
        setting: (matrix / (1 if groups.per_contact else spectral_radius)).tolist()
        for setting, matrix in matrices.items()
    }


class Mixing:
    """Finds the factor of a rate that stands for the infected, and sums it over the groups that are met."""

    def __init__(self, single_group: Dynamics, groups: Groups, copies: Copies) -> None:
        self._groups, self._copies, self._matrices = groups, copies, contact_matrices(groups)
        self._definitions = {
            name: node for name, node in single_group.quantities.items() if name not in single_group.routes
        }
        self._infected = infected_compartments(single_group)
        flows = transmission_flows(single_group)
        if not flows:
            raise ProblemError(
                "found no flow of new infections for the contacts to act on; write infection as a flow, "
                "not in equations, and list model.infected",
                "model.groups",
            )
        self._sources = {single_group.routes[flow].source or "" for flow in flows}.difference(self._infected)
        self.mixed = set(flows)
        """The flows of new infections, and the definitions through which they are written."""
        for flow in flows:
            self._find_mixed(single_group.quantities[flow])

    def share_of(self, node: Node, group: int) -> Node:
        """A group's part of one of the `mixed` quantities."""
        copies = self._copies
        if not self._in_numerator(node, self._infected) or node.name in self.mixed:
            return copies.share_of(node, group)
        if node.op in ("+", "neg", "min", "max"):
            return node._replace(args=tuple(self.share_of(operand, group) for operand in node.args))
        if node.op == "where":
            test, *branches = node.args
            return node._replace(
                args=(copies.scaled_up(test, group), *(self.share_of(branch, group) for branch in branches))
            )
        if node.op == "delayed":
            return node._replace(args=(self.share_of(node.args[0], group), copies.scaled_up(node.args[1], group)))
        return self._product(node, group)

    def _product(self, node: Node, group: int) -> Node:
        """Write a rate of infection as the susceptibles' factors times the sum of the infected's over all groups."""
        copies = self._copies
        numerator, denominator = factors(node)
        infected_factor, *others = [factor for factor in numerator if self._in_numerator(factor, self._infected)]
        nested = self._in_numerator(infected_factor, self._sources)
        if others or (nested and infected_factor == node):
            raise ProblemError(
                f"cannot tell which part of {node} stands for the people met; write the rate as susceptibles times "
                f"infected, and any other effect of the infected with their total, as in {self._infected[-1]}_all"
            )
        numerator.remove(infected_factor)
        if nested:
            self._refuse_infectiousness(numerator + denominator)
            inner = [*(copies.scaled_up(factor, group) for factor in numerator), self.share_of(infected_factor, group)]
            return product_of(inner, (copies.scaled_up(factor, group) for factor in denominator))
        self._require_side_of_contact(infected_factor)
        infectiousness = [factor for factor in numerator if self._uses_infectiousness(factor)]
        mixing_population = [
            factor for factor in denominator if copies.is_extensive(factor) or self._uses_infectiousness(factor)
        ]
        susceptible_side = product_of(
            (factor for factor in numerator if factor not in infectiousness),
            (factor for factor in denominator if factor not in mixing_population),
        )
        infected_side = self._inline_definitions(product_of([*infectiousness, infected_factor], mixing_population))
        terms = (
            product_of([contacts, self._as_contact(infected_side, group, other)])
            for other in copies.places
            if (contacts := self._contacts(group, other))
        )
        return product_of([copies.share_of(susceptible_side, group), self._unshielded(group), sum_of(terms)])

    def _as_contact(self, node: Node, group: int, other: int) -> Node:
        """The infected's factors in the group `other`, as `group` meets them.

        A parameter that differs by group is that of `group`, unless it is listed as infectiousness.
        """

        def leaf(part: Node) -> Node:
            of_susceptible = part.name in self._copies.traits and part.name not in self._groups.infectiousness
            return self._copies.leaf(part, group if of_susceptible else other)

        return product_of([self._unshielded(other), rewrite(node, leaf)])

    def _contacts(self, group: int, other: int) -> Node | None:
        """The entry of the contact matrix, summed over settings with their closures. None where it is 0."""
        terms = [
            product_of([number(matrix[group][other]), _complement(named(closure_lever(setting)))])
            for setting, matrix in self._matrices.items()
            if matrix[group][other]
        ]
        return sum_of(terms) if terms else None

    def _unshielded(self, group: int) -> Node:
        return _complement(self._copies.leaf(named(SHIELDED), group))

    def _inline_definitions(self, node: Node) -> Node:
        """Write out the definitions that hold a group's own values, since each such value belongs to one side."""

        def inline(part: Node) -> Node:
            if part.op != "name" or part.name not in self._definitions or part.name in self._groups.infectiousness:
                return part
            return self._inline_definitions(self._definitions[part.name]) if self._traits(part) else part

        return rewrite(node, inline)

    def _traits(self, node: Node) -> frozenset[str]:
        return self._copies.traits.intersection(self._dependencies(node))

    def _dependencies(self, node: Node) -> set[str]:
        """The names in an expression, and in the definitions that it names."""
        definitions = self._definitions
        return set(closure(names(node), lambda name: names(definitions[name]) if name in definitions else ()))

    def _uses_infectiousness(self, node: Node) -> bool:
        return not self._dependencies(node).isdisjoint(self._groups.infectiousness)

    def _require_side_of_contact(self, infected_factor: Node) -> None:
        declared = {*self._groups.susceptibility, *self._groups.infectiousness, *self._definitions}
        if undeclared := self._traits(infected_factor) - declared:
            raise ProblemError(
                f"{min(undeclared)} differs by group, and here it could be that of either person in a contact; "
                "list it under model.groups.susceptibility or model.groups.infectiousness"
            )

    def _refuse_infectiousness(self, outside: list[Node]) -> None:
        if factor := next(filter(self._uses_infectiousness, outside), None):
            raise ProblemError(f"{factor} belongs to the infected, so write it in the same product as they are")

    def _in_numerator(self, node: Node, compartments: Collection[str]) -> bool:
        """Whether one of these compartments occurs other than in a denominator or a condition."""
        if node.op == "name":
            if node.name in self._definitions:
                return self._in_numerator(self._definitions[node.name], compartments)
            return node.name in compartments
        operands = {"/": node.args[:1], "where": node.args[1:]}.get(node.op, node.args)
        return any(self._in_numerator(operand, compartments) for operand in operands)

    def _find_mixed(self, node: Node) -> None:
        """Add to `mixed` the definitions below a node that hold both the susceptibles and the infected."""
        if not (self._in_numerator(node, self._infected) and self._in_numerator(node, self._sources)):
            return
        if node.op == "name":
            self.mixed.add(node.name)
            self._find_mixed(self._definitions[node.name])
        for operand in factors(node)[0] if node.op in ("*", "/") else node.args:
            self._find_mixed(operand)


def _complement(share: Node) -> Node:
    return Node("+", (number(1), Node("neg", (share,))))
