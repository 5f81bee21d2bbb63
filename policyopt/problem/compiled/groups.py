"""An expression of the written model as it reads for one group, and for all of them together.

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


def added(terms: Iterable[Node]) -> Node:
    parts = tuple(terms)
    return Node("+", parts) if parts[1:] else parts[0] if parts else number(0)


def multiplied(above: Iterable[Node], below: Iterable[Node] = ()) -> Node:
    top = reduce(lambda left, right: Node("*", (left, right)), list(above) or [number(1)])
    return reduce(lambda left, right: Node("/", (left, right)), below, top)


def factors(node: Node) -> tuple[list[Node], list[Node]]:
    """Those above the line, and those below it."""
    if node.op not in ("*", "/"):
        return [node], []
    (above, below), second = factors(node.args[0]), factors(node.args[1])
    up, down = second if node.op == "*" else second[::-1]
    return above + up, below + down


def mentioned(node: Node) -> Iterator[str]:
    return (part.name for part in walk(node) if part.op in ("name", "rate", *LEVER_TOTALS))


@dataclass(frozen=True)
class Copies:
    suffixes: list[str]
    shares: list[float]
    spans: dict[str, list[int]]
    compartments: list[str]
    parts: frozenset[str]
    """The names of which each group has a part: compartments, flows, and definitions of those."""
    traits: frozenset[str]
    """The names of which each group has its own value: some parameters, and definitions of those alone."""

    @property
    def places(self) -> range:
        return range(len(self.shares))

    def name(self, plain: str, place: int) -> str:
        return f"{plain}_{self.suffixes[place]}"

    def whole(self, node: Node, place: int) -> Node:
        """The value in a whole population like this group."""
        return rewrite(node, lambda leaf: self.leaf(leaf, place))

    def leaf(self, node: Node, place: int) -> Node:
        if node.op not in ("name", "rate", *LEVER_TOTALS):
            return node
        own = node._replace(name=self.name(node.name, place))
        if node.name in self.parts:
            return Node("/", (own, number(self.shares[place])))
        return own if node.name in self.traits else node

    def part(self, node: Node, place: int) -> Node:
        """The group's share of `whole`, with the share cancelled where it can be."""
        if node.op in ("name", "rate") and node.name in self.parts:
            return node._replace(name=self.name(node.name, place))
        if node.op in ("+", "neg", "min", "max"):
            return node._replace(args=tuple(self.part(operand, place) for operand in node.args))
        if node.op == "delayed":
            return node._replace(args=(self.part(node.args[0], place), self.whole(node.args[1], place)))
        if node == number(0):
            return node
        above, below = factors(node)
        copied = [self.whole(factor, place) for factor in above]
        scaled = [index for index, factor in enumerate(above) if factor != node and self.has_parts(factor)]
        if scaled:
            copied[scaled[0]] = self.part(above[scaled[0]], place)
        else:
            copied.insert(0, number(self.shares[place]))
        return multiplied(copied, (self.whole(factor, place) for factor in below))

    def has_parts(self, node: Node) -> bool:
        return not self.parts.isdisjoint(mentioned(node))

    def pooled(self, node: Node) -> Node:
        """For the whole population. A product with a group's own value in it is formed group by group."""
        return rewrite(self._pooled(node), self._rate_of_a_total)

    def _pooled(self, node: Node) -> Node:
        if self.traits.isdisjoint(mentioned(node)):
            return node
        totals = any(part.op in TRAJECTORY_TOTALS for part in walk(node))
        above, below = factors(node)
        weighted = node.op in ("*", "/") and any(map(self._is_loose, above + below))
        if weighted and totals:
            raise ProblemError(
                f"{min(self.traits.intersection(mentioned(node)))} differs by group, so it cannot multiply a total; "
                "move it inside the brackets, as in integral(risk * infection)"
            )
        if weighted and not self.has_parts(node) and (counted := next(filter(self._counts_some, above), None)):
            rest = above[: (at := above.index(counted))] + above[at + 1 :]
            within = ((place, self._within(counted, place)) for place in self.places)
            return added(self.part(multiplied([*rest, own], below), place) for place, own in within if own)
        if node.op not in _TRANSPARENT and not totals and (weighted or not self.has_parts(node)):
            return added(self.part(node, place) for place in self.places)
        return node._replace(args=tuple(map(self._pooled, node.args)))

    @cached_property
    def _of_some(self) -> dict[str, tuple[str, list[int]]]:
        """For a name such as I_old: I, and the places of the old."""
        some = {suffix: places for suffix, places in self.spans.items() if suffix != "all"}
        return {f"{plain}_{suffix}": (plain, places) for plain in self.parts for suffix, places in some.items()}

    def _counts_some(self, node: Node) -> bool:
        """Whether it adds up the people of certain groups, whose own values then multiply it."""
        if node.op in ("+", "neg", "delayed"):
            return all(map(self._counts_some, node.args[:1] if node.op == "delayed" else node.args))
        return node.op in ("name", "rate") and node.name in self._of_some

    def _within(self, node: Node, place: int) -> Node | None:
        """The terms of such a sum that take in this group, by their plain names."""
        if not node.args:
            plain, places = self._of_some[node.name]
            return node._replace(name=plain) if place in places else None
        if node.op == "+":
            terms = [own for term in node.args if (own := self._within(term, place))]
            return added(terms) if terms else None
        inner = self._within(node.args[0], place)
        return inner and node._replace(args=(inner, *node.args[1:]))

    def _is_loose(self, node: Node) -> bool:
        """Whether it holds a group's own value that does not yet multiply any people."""
        if node.op in TRAJECTORY_TOTALS or (node.op in ("*", "/") and self.has_parts(node)):
            return False
        return (not node.args and node.name in self.traits) or any(map(self._is_loose, node.args))

    def _rate_of_a_total(self, node: Node) -> Node:
        for plain in self.compartments if node.op == "rate" else ():
            for suffix, places in self.spans.items():
                if node.name == f"{plain}_{suffix}" or (node.name, suffix) == (plain, "all"):
                    return added(node._replace(name=self.name(plain, place)) for place in places)
        return node

    def total(self, plain: str, suffix: str = "all") -> Node:
        return added(named(self.name(plain, place)) for place in self.spans[suffix])

    def gathered(self, names: Iterable[str]) -> list[str]:
        """The plain names behind the groups' compartments."""
        plain = {self.name(own, place): own for own in self.compartments for place in self.places}
        return list(dict.fromkeys(plain.get(name, name) for name in names))

    def is_sum_of_compartments(self, name: str) -> bool:
        return any(name in (own, *(f"{own}_{suffix}" for suffix in self.spans)) for own in self.compartments)


@dataclass(frozen=True, eq=False)
class Flat:
    """A model with groups, written out as an ordinary one. `stratification.flat.flatten` builds it."""

    model: Model
    """It has a compartment for each group, and no `groups` table."""
    copies: Copies
