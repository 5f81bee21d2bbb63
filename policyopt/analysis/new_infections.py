"""The split of the infected compartments' rates into new infections and all other transitions.

These are the F and V of van den Driessche and Watmough (Mathematical Biosciences, 2002). The equations alone do not
determine the split, so it is read from the flows, or else from the form of each term.

Each new infection is multiplied by `MARK`, also where a delay repeats it as a recovery. What only dilutes or limits a
contact, such as a denominator, is wrapped in "frozen": it keeps its actual value as the cases are varied.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from policyopt.problem.compiled import Dynamics, in_order
from policyopt.problem.expressions.tree import Node, named, number, walk

MARK = Node("mark")

_MOST_TERMS = 5_000
_ONE = number(1)


class _Term(NamedTuple):
    """A signed product: one term of a rate that has been multiplied out."""

    positive: bool = True
    coefficients: tuple[Node, ...] = ()
    people: tuple[Node, ...] = ()
    """Compartments, and other factors that vary with them."""
    pools: tuple[Node, ...] = ()
    """Susceptibles written as those who are left, as in 1 - I."""
    new: bool = False
    repeated: bool = False
    """It repeats new infections of one delay ago, which carry the mark already."""

    @property
    def is_contact(self) -> bool:
        """Whether it is a product of two populations, as in mass action."""
        return len(self.people) + len(self.pools) > 1

    @property
    def is_past(self) -> bool:
        """Whether all its people are delayed."""
        return bool(self.people) and all(factor.op == "delayed" for factor in self.people)

    @property
    def factors(self) -> tuple[Node, ...]:
        return tuple(sorted((*self.coefficients, *self.people, *self.pools)))

    def times(self, other: "_Term") -> "_Term":
        parts = self.coefficients + other.coefficients, self.people + other.people, self.pools + other.pools
        return _Term(self.positive == other.positive, *parts, self.new or other.new, self.repeated or other.repeated)

    def marked(self, new: bool = True) -> "_Term":
        """The term as a new infection if `new`, unless it repeats one."""
        return self._replace(new=True) if new and not self.repeated else self

    def node(self) -> Node:
        factors = [*self.coefficients, *self.people, *self.pools]
        if self.new:
            factors.append(MARK)
        product = reduce(lambda left, right: Node("*", (left, right)), factors or [_ONE])
        return product if self.positive else Node("neg", (product,))


def _total(terms: Iterable[_Term]) -> Node:
    return Node("+", tuple(term.node() for term in terms) or (number(0),))


def _unmarked(node: Node) -> Node:
    """An ordinary expression again, without marks or frozen parts."""
    if node.op in ("mark", "frozen"):
        return node.args[0] if node.args else _ONE
    return node._replace(args=tuple(map(_unmarked, node.args)))


class NewInfections:
    """Finds the new infections in a model. `rates` has each infected compartment's rate with them marked."""

    def __init__(self, dynamics: Dynamics, infected: Sequence[str]) -> None:
        self._model, self._infected = dynamics, infected
        self._known: dict[str, list[_Term]] = {}
        self._varying = set(dynamics.initial)
        for name in in_order(dynamics.needs(through_delays=False), "model.definitions"):
            if name in dynamics.quantities and self._varies(dynamics.quantities[name]):
                self._varying.add(name)
        terms = {name: list(self._terms(dynamics.rates[name])) for name in infected}
        self._mark_equations(terms)
        self.rates = {name: _total(rate) for name, rate in terms.items()}
        gains = [term for rate in terms.values() for term in rate if term.positive]
        fresh = [term for term in gains if term.new and not term.is_past]
        fresh = fresh or [term for term in gains if term.new or term.repeated]
        self.incidence = _unmarked(_total(fresh)) if fresh else None
        """The rate of new infections, as an ordinary expression; None if there are none."""

    def _mark_equations(self, terms: dict[str, list[_Term]]) -> None:
        """Mark the new infections of the compartments that are given by equations, and not by flows.

        They are the contacts that no other infected compartment loses, or failing any, all such gains.
        """
        routed = {name for route in self._model.routes.values() for name in route}
        losers = {term.factors: name for name, rate in terms.items() for term in rate if not term.positive}

        def is_gain(term: _Term, name: str) -> bool:
            return term.positive and losers.get(term.factors, name) == name

        written = [name for name in terms if name not in routed]
        for name in written:
            contacts = [term.is_contact and (is_gain(term, name) or term.is_past) for term in terms[name]]
            for index, term in enumerate(terms[name]):
                # A gain in proportion to the infected, where people also arrive by contact, is vertical transmission.
                vertical = any(contacts) and is_gain(term, name) and term.people == (named(name),)
                terms[name][index] = term.marked(contacts[index] or vertical)
        if not any(term.new or term.repeated for rate in terms.values() for term in rate):
            for name in written:
                terms[name] = [term.marked(is_gain(term, name) and bool(term.people)) for term in terms[name]]

    def _flow(self, name: str, terms: list[_Term]) -> list[_Term]:
        """Mark the new infections in a flow: what enters the infected compartments from outside them."""
        source, target = self._model.routes[name]
        if target not in self._infected or source in self._infected:
            return [term.marked(term.is_contact and term.is_past) for term in terms]
        # What the infected shed into a reservoir is no new case, but what is born infected is.
        routes = self._model.routes.values()
        holds_people = any(target in route and None not in route for route in routes)
        alone = all(route.source is None or None in route for route in routes if route.target in self._infected)
        direct = source is not None or holds_people or (alone and len(self._infected) == 1)
        return [term.marked(direct or term.is_contact) for term in terms]

    def _varies(self, node: Node) -> bool:
        return any(part.op in ("rate", "delayed") or part.name in self._varying for part in walk(node))

    def _freeze(self, node: Node) -> Node:
        return Node("frozen", (node,)) if self._varies(node) else node

    def _terms(self, node: Node) -> list[_Term]:
        """Multiply an expression out."""
        if node.op == "neg":
            return [term._replace(positive=not term.positive) for term in self._terms(node.args[0])]
        if node.op in ("*", "/"):
            return self._product(node)
        if not self._varies(node):
            return [_Term(coefficients=(node,))]
        if node.op == "+":
            return self._sum(node)
        if node.op == "name" and node.name in self._model.quantities:
            return self._named(node.name)
        if node.op == "where":
            sides = (_ONE, number(0)), (number(0), _ONE)
            indicators = (_Term(coefficients=(self._freeze(Node("where", (node.args[0], *side))),)) for side in sides)
            branches = zip(indicators, map(self._terms, node.args[1:]), strict=True)
            return [indicator.times(term) for indicator, branch in branches for term in branch]
        if node.op == "delayed":
            return [self._delayed(node)]
        return [_Term(people=(node,))]

    def _delayed(self, node: Node) -> _Term:
        if not self._varies(node.args[0]):
            return _Term(coefficients=(node,))
        subject = [term.marked(term.is_contact and term.positive) for term in self._terms(node.args[0])]
        past = Node("delayed", (_total(subject), node.args[1]))
        return _Term(people=(past,), repeated=any(term.new or term.repeated for term in subject))

    def _named(self, name: str) -> list[_Term]:
        if name not in self._known:
            self._known[name] = [_Term(people=(named(name),))]  # for a formula that names its own past
            terms = self._terms(self._model.quantities[name])
            self._known[name] = self._flow(name, terms) if name in self._model.routes else terms
        return self._known[name]

    def _sum(self, node: Node) -> list[_Term]:
        terms = [term for part in node.args for term in self._terms(part)]
        return terms if len(terms) <= _MOST_TERMS else [_Term(people=(node,))]

    def _factor(self, node: Node) -> list[_Term]:
        """The terms of one factor of a product. A difference such as 1 - I stays whole, as a pool."""
        terms = self._terms(node)
        fixed = [term for term in terms if not term.people and not term.pools]
        rest = [term for term in terms if term.people or term.pools]
        if not rest or any(term.positive for term in rest) or not any(term.positive for term in fixed):
            return terms
        if not all(term.positive for term in fixed) and any(term.coefficients for term in rest):
            return terms  # a net growth rate, as in I * (b - g - b * I)
        # 1 - exp(-I) vanishes with the cases, so it has to vary with them.
        vanishes = any(factor.op in ("exp", "^") for term in rest for factor in term.people)
        return [_Term(people=(node,)) if vanishes else _Term(pools=(self._freeze(node),))]

    def _product(self, node: Node) -> list[_Term]:
        left = self._factor(node.args[0])
        if node.op == "/":
            divisor = _Term(coefficients=(self._freeze(Node("/", (_ONE, node.args[1]))),))
            return [term.times(divisor) for term in left]
        right = self._factor(node.args[1])
        if len(left) * len(right) > _MOST_TERMS:
            right = [_Term(people=(node.args[1],))]
        return [part for first in left for second in right for part in self._split(first.times(second))]

    def _split(self, term: _Term) -> list[_Term]:
        """Split a term whose coefficient is a net rate: (b - g) * I is a gain and a loss, (1 - u) * b * I one gain."""
        if len(term.people) != 1 or term.pools or len(term.coefficients) != 1 or term.coefficients[0].op != "+":
            return [term]
        parts = [part for summand in term.coefficients[0].args for part in self._terms(summand)]
        if term.people[0].name not in self._infected or any(part.coefficients == (_ONE,) for part in parts):
            return [term]
        return [term._replace(coefficients=()).times(part) for part in parts]
