"""What a compiled problem keeps of its groups: the flat model, and how an expression reads by group and pooled.

Each group is a scale copy of the model: its rates are those of a whole population like itself, times its share.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, named, number, rewrite, walk
from policyopt.problem.schema.model import Model
from policyopt.problem.totals import LEVER_TOTALS, TRAJECTORY_TOTALS

_TRANSPARENT = ("+", "neg", "and", "or", *COMPARISONS, *CROSSINGS, *TRAJECTORY_TOTALS)
"""The operations that are pooled by pooling each of their operands."""


def sum_of(terms: Iterable[Node]) -> Node:
    """The tree of a sum, which is 0 for no terms."""
    operands = tuple(terms)
    if not operands:
        return number(0)
    return operands[0] if len(operands) == 1 else Node("+", operands)


def product_of(numerator: Iterable[Node], denominator: Iterable[Node] = ()) -> Node:
    """The tree of a product of factors, divided by others."""
    top = reduce(lambda left, right: Node("*", (left, right)), list(numerator) or [number(1)])
    return reduce(lambda left, right: Node("/", (left, right)), denominator, top)


def factors(node: Node) -> tuple[list[Node], list[Node]]:
    """Split a product or quotient into the factors of its numerator and those of its denominator."""
    if node.op not in ("*", "/"):
        return [node], []
    left_numerator, left_denominator = factors(node.args[0])
    right_numerator, right_denominator = factors(node.args[1])
    if node.op == "*":
        return left_numerator + right_numerator, left_denominator + right_denominator
    return left_numerator + right_denominator, left_denominator + right_numerator


def names_and_subjects(node: Node) -> Iterator[str]:
    """The names in a tree, with those that `rate` and the totals of a lever take."""
    return (part.name for part in walk(node) if part.op in ("name", "rate", *LEVER_TOTALS))


@dataclass(frozen=True)
class Copies:
    """Rewrites expressions of the written model for one group, or for all together. A group is given by its index."""

    suffixes: list[str]
    shares: list[float]
    """Each group's share of the population."""
    spans: dict[str, list[int]]
    """The groups that each suffix stands for: "all", the ranges and the single groups."""
    compartments: list[str]
    """As the user wrote them, without suffixes."""
    extensive: frozenset[str]
    """The names that add up over groups: compartments, flows, and definitions of those."""
    traits: frozenset[str]
    """The names of which each group has its own value: some parameters, and definitions of those alone."""

    @property
    def places(self) -> range:
        """The indices of the groups."""
        return range(len(self.shares))

    def name(self, plain: str, group: int) -> str:
        return f"{plain}_{self.suffixes[group]}"

    def scaled_up(self, node: Node, group: int) -> Node:
        """The value in a whole population like this group."""
        return rewrite(node, lambda leaf: self.leaf(leaf, group))

    def leaf(self, node: Node, group: int) -> Node:
        """One node of `scaled_up`: a group's own name, divided by its share if the quantity is extensive."""
        if node.op not in ("name", "rate", *LEVER_TOTALS):
            return node
        renamed = node._replace(name=self.name(node.name, group))
        if node.name in self.extensive:
            return Node("/", (renamed, number(self.shares[group])))
        return renamed if node.name in self.traits else node

    def share_of(self, node: Node, group: int) -> Node:
        """The group's share of `scaled_up`, with the share cancelled where it can be."""
        if node.op in ("name", "rate") and node.name in self.extensive:
            return node._replace(name=self.name(node.name, group))
        if node.op in ("+", "neg", "min", "max"):
            return node._replace(args=tuple(self.share_of(operand, group) for operand in node.args))
        if node.op == "delayed":
            return node._replace(args=(self.share_of(node.args[0], group), self.scaled_up(node.args[1], group)))
        if node == number(0):
            return node
        numerator, denominator = factors(node)
        copied = [self.scaled_up(factor, group) for factor in numerator]
        scaled = [index for index, factor in enumerate(numerator) if factor != node and self.is_extensive(factor)]
        if scaled:
            copied[scaled[0]] = self.share_of(numerator[scaled[0]], group)
        else:
            copied.insert(0, number(self.shares[group]))
        return product_of(copied, (self.scaled_up(factor, group) for factor in denominator))

    def is_extensive(self, node: Node) -> bool:
        """Whether it names anything that adds up over groups."""
        return not self.extensive.isdisjoint(names_and_subjects(node))

    def pooled(self, node: Node) -> Node:
        """The expression for the whole population. A product with a group's own value is formed group by group."""
        return rewrite(self._pooled(node), self._expand_rate)

    def _pooled(self, node: Node) -> Node:
        """Find the outermost products of a group's own value with people, and sum each over the groups."""
        if self.traits.isdisjoint(names_and_subjects(node)):
            return node
        has_totals = any(part.op in TRAJECTORY_TOTALS for part in walk(node))
        numerator, denominator = factors(node)
        weighted = node.op in ("*", "/") and any(map(self._is_unweighted, numerator + denominator))
        if weighted and has_totals:
            trait = min(self.traits.intersection(names_and_subjects(node)))
            raise ProblemError(
                f"{trait} differs by group, so it cannot multiply a total; "
                "move it inside the brackets, as in integral(risk * infection)"
            )
        partial_sum = next(filter(self._is_partial_sum, numerator), None) if weighted else None
        if partial_sum and not self.is_extensive(node):
            numerator.remove(partial_sum)
            terms = []
            for group in self.places:
                if term := self._terms_in_group(partial_sum, group):
                    terms.append(self.share_of(product_of([*numerator, term], denominator), group))
            return sum_of(terms)
        if node.op not in _TRANSPARENT and not has_totals and (weighted or not self.is_extensive(node)):
            return sum_of(self.share_of(node, group) for group in self.places)
        return node._replace(args=tuple(map(self._pooled, node.args)))

    @cached_property
    def _partial_sums(self) -> dict[str, tuple[str, list[int]]]:
        """For a name such as I_old: I, and the groups of the old."""
        partial = {suffix: members for suffix, members in self.spans.items() if suffix != "all"}
        return {
            f"{plain}_{suffix}": (plain, members) for plain in self.extensive for suffix, members in partial.items()
        }

    def _is_partial_sum(self, node: Node) -> bool:
        """Whether it adds up the people of certain groups, whose own values then multiply it."""
        if node.op in ("+", "neg", "delayed"):
            return all(map(self._is_partial_sum, node.args[:1] if node.op == "delayed" else node.args))
        return node.op in ("name", "rate") and node.name in self._partial_sums

    def _terms_in_group(self, node: Node, group: int) -> Node | None:
        """The terms of such a sum that take in this group, by their plain names."""
        if not node.args:
            plain, members = self._partial_sums[node.name]
            return node._replace(name=plain) if group in members else None
        if node.op == "+":
            terms = list(filter(None, (self._terms_in_group(term, group) for term in node.args)))
            return sum_of(terms) if terms else None
        inner = self._terms_in_group(node.args[0], group)
        return inner and node._replace(args=(inner, *node.args[1:]))

    def _is_unweighted(self, node: Node) -> bool:
        """Whether it holds a group's own value that does not yet multiply any people."""
        if node.op in TRAJECTORY_TOTALS or (node.op in ("*", "/") and self.is_extensive(node)):
            return False
        return (not node.args and node.name in self.traits) or any(map(self._is_unweighted, node.args))

    def _expand_rate(self, node: Node) -> Node:
        """Write the rate of a sum over groups, which is no compartment, as the sum of the groups' rates."""
        if node.op != "rate":
            return node
        for plain in self.compartments:
            for suffix, members in self.spans.items():
                if node.name == f"{plain}_{suffix}" or (node.name, suffix) == (plain, "all"):
                    return sum_of(node._replace(name=self.name(plain, group)) for group in members)
        return node

    def total(self, plain: str, suffix: str = "all") -> Node:
        """The sum of a quantity over the groups of a span."""
        return sum_of(named(self.name(plain, group)) for group in self.spans[suffix])

    def plain_names(self, names: Iterable[str]) -> list[str]:
        """The plain names behind the groups' compartments."""
        plain = {
            self.name(compartment, group): compartment for compartment in self.compartments for group in self.places
        }
        return list(dict.fromkeys(plain.get(name, name) for name in names))

    def is_sum_of_compartments(self, name: str) -> bool:
        """Whether it is a compartment of the written model, with or without the suffix of a span."""
        return any(name in (plain, *(f"{plain}_{suffix}" for suffix in self.spans)) for plain in self.compartments)


@dataclass(frozen=True, eq=False)
class Flat:
    """A model with groups, written out as an ordinary one. `stratification.flat.flatten` builds it."""

    model: Model
    """It has a compartment for each group, and no `groups` table."""
    copies: Copies
