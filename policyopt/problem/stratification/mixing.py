"""New infections in one group, caused by the infected of all."""

from collections.abc import Collection

from policyopt.problem.compiled.dynamics import Dynamics
from policyopt.problem.compiled.groups import Copies, added, factors, multiplied
from policyopt.problem.compiled.infected import infected_compartments, transmission_flows
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, named, names, number, rewrite
from policyopt.problem.schema.groups import Groups

SHIELDED = "shielded"


def closure(setting: str) -> str:
    return f"closed_{setting}"


def contact_matrices(groups: Groups) -> dict[str, list[list[float]]]:
    """As the model uses them: reciprocal if asked, and scaled unless transmission is per contact."""
    # Imported here, since reading a problem without groups should not wait for NumPy.
    import numpy as np

    sizes = np.array(groups.sizes())[:, None]
    matrices = {setting: np.array(matrix) for setting, matrix in groups.contacts.items()}
    if groups.reciprocal:
        matrices = {setting: (sizes * own + (sizes * own).T) / (2 * sizes) for setting, own in matrices.items()}
    largest = np.abs(np.linalg.eigvals(np.sum(list(matrices.values()), axis=0))).max()
    if not largest > 0:
        raise ProblemError("these contacts cannot pass an infection on; are they all 0?", "model.groups.contacts")
    return {setting: (own / (1 if groups.per_contact else largest)).tolist() for setting, own in matrices.items()}


class Mixing:
    """Finds the factor of a rate that stands for the infected, and sums it over the groups that are met."""

    def __init__(self, written: Dynamics, groups: Groups, copies: Copies) -> None:
        self._groups, self._copies, self._matrices = groups, copies, contact_matrices(groups)
        self._definitions = {name: node for name, node in written.quantities.items() if name not in written.routes}
        self._infected = infected_compartments(written)
        flows = transmission_flows(written)
        if not flows:
            raise ProblemError(
                "found no flow of new infections for the contacts to act on; write infection as a flow, "
                "not in equations, and list model.infected",
                "model.groups",
            )
        self._sources = {written.routes[flow].source or "" for flow in flows}.difference(self._infected)
        self.mixed = set(flows)
        """The flows of new infections, and the definitions through which they are written."""
        for flow in flows:
            self._find_mixed(written.quantities[flow])

    def part(self, node: Node, place: int) -> Node:
        """A group's part of one of the `mixed` quantities."""
        copies = self._copies
        if not self._holds(node, self._infected) or node.name in self.mixed:
            return copies.part(node, place)
        if node.op in ("+", "neg", "min", "max"):
            return node._replace(args=tuple(self.part(operand, place) for operand in node.args))
        if node.op == "where":
            test, *branches = node.args
            return node._replace(args=(copies.whole(test, place), *(self.part(own, place) for own in branches)))
        if node.op == "delayed":
            return node._replace(args=(self.part(node.args[0], place), copies.whole(node.args[1], place)))
        return self._product(node, place)

    def _product(self, node: Node, place: int) -> Node:
        copies, (above, below) = self._copies, factors(node)
        carrier, *others = [factor for factor in above if self._holds(factor, self._infected)]
        nested = self._holds(carrier, self._sources)
        if others or (nested and carrier == node):
            raise ProblemError(
                f"cannot tell which part of {node} stands for the people met; write the rate as susceptibles times "
                f"infected, and any other effect of the infected with their total, as in {self._infected[-1]}_all"
            )
        above.remove(carrier)
        if nested:
            self._refuse_infectiousness(above + below)
            inner = [*(copies.whole(factor, place) for factor in above), self.part(carrier, place)]
            return multiplied(inner, (copies.whole(factor, place) for factor in below))
        self._require_sides(carrier)
        theirs = [factor for factor in above if self._of_the_infected(factor)]
        among = [factor for factor in below if copies.has_parts(factor) or self._of_the_infected(factor)]
        own = multiplied((f for f in above if f not in theirs), (f for f in below if f not in among))
        met = self._written_out(multiplied([*theirs, carrier], among))
        terms = (
            multiplied([contacts, self._as_met(met, place, other)])
            for other in copies.places
            if (contacts := self._contacts(place, other))
        )
        return multiplied([copies.part(own, place), self._unshielded(place), added(terms)])

    def _as_met(self, node: Node, place: int, other: int) -> Node:
        def leaf(part: Node) -> Node:
            own = part.name in self._copies.traits and part.name not in self._groups.infectiousness
            return self._copies.leaf(part, place if own else other)

        return multiplied([self._unshielded(other), rewrite(node, leaf)])

    def _contacts(self, place: int, other: int) -> Node | None:
        terms = [
            multiplied([number(matrix[place][other]), _rest(named(closure(setting)))])
            for setting, matrix in self._matrices.items()
            if matrix[place][other]
        ]
        return added(terms) if terms else None

    def _unshielded(self, place: int) -> Node:
        return _rest(self._copies.leaf(named(SHIELDED), place))

    def _written_out(self, node: Node) -> Node:
        """Without the definitions that hold a group's own values, since each of those belongs to one side."""

        def opened(part: Node) -> Node:
            if part.op != "name" or part.name not in self._definitions or part.name in self._groups.infectiousness:
                return part
            return self._written_out(self._definitions[part.name]) if self._traits(part) else part

        return rewrite(node, opened)

    def _traits(self, node: Node) -> frozenset[str]:
        return self._copies.traits.intersection(self._behind(node))

    def _behind(self, node: Node) -> set[str]:
        """The names in an expression, and in the definitions that it names."""
        found, pending = set(), names(node)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += names(self._definitions[name]) if name in self._definitions else []
        return found

    def _of_the_infected(self, node: Node) -> bool:
        return not self._behind(node).isdisjoint(self._groups.infectiousness)

    def _require_sides(self, carrier: Node) -> None:
        stated = {*self._groups.susceptibility, *self._groups.infectiousness, *self._definitions}
        for name in sorted(self._traits(carrier) - stated):
            raise ProblemError(
                f"{name} differs by group, and here it could be that of either person in a contact; "
                "list it under model.groups.susceptibility or model.groups.infectiousness"
            )

    def _refuse_infectiousness(self, outside: list[Node]) -> None:
        for factor in filter(self._of_the_infected, outside):
            raise ProblemError(f"{factor} belongs to the infected, so write it in the same product as they are")

    def _holds(self, node: Node, compartments: Collection[str]) -> bool:
        """Whether one of them stands above the line."""
        if node.op == "name" and node.name in self._definitions:
            return self._holds(self._definitions[node.name], compartments)
        operands = {"/": node.args[:1], "where": node.args[1:]}.get(node.op, node.args)
        return (node.op == "name" and node.name in compartments) or any(self._holds(n, compartments) for n in operands)

    def _find_mixed(self, node: Node) -> None:
        if not (self._holds(node, self._infected) and self._holds(node, self._sources)):
            return
        if node.op == "name":
            self.mixed.add(node.name)
            self._find_mixed(self._definitions[node.name])
        for operand in factors(node)[0] if node.op in ("*", "/") else node.args:
            self._find_mixed(operand)


def _rest(share: Node) -> Node:
    return Node("+", (number(1), Node("neg", (share,))))
