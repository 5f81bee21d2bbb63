"""The rates of the infected compartments, rewritten so that new infections can be told from all else.

Each new infection is multiplied by `MARK`, also where a delay repeats it as a recovery. What only dilutes or
limits a contact, such as a denominator, is wrapped in "held": it keeps its actual value as the cases are varied.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from policyopt.problem.compiled.dynamics import Dynamics, in_order
from policyopt.problem.expressions.tree import Node, named, number, walk

MARK = Node("mark")

_MOST_TERMS = 5_000
_ONE = number(1)


class _Term(NamedTuple):
    positive: bool = True
    coefficients: tuple[Node, ...] = ()
    people: tuple[Node, ...] = ()
    """Compartments, and other factors that vary with them."""
    pools: tuple[Node, ...] = ()
    """Those who are left, as in 1 - I."""
    new: bool = False
    echo: bool = False
    """It repeats new infections of one delay ago, which carry the mark already."""

    @property
    def is_contact(self) -> bool:
        return len(self.people) + len(self.pools) > 1

    @property
    def factors(self) -> tuple[Node, ...]:
        return tuple(sorted((*self.coefficients, *self.people, *self.pools)))

    def times(self, other: "_Term") -> "_Term":
        parts = self.coefficients + other.coefficients, self.people + other.people, self.pools + other.pools
        return _Term(self.positive == other.positive, *parts, self.new or other.new, self.echo or other.echo)

    def marked(self, new: bool = True) -> "_Term":
        return self._replace(new=True) if new and not self.echo else self

    def node(self) -> Node:
        factors = (*self.coefficients, *self.people, *self.pools, *[MARK] * self.new) or (_ONE,)
        product = reduce(lambda left, right: Node("*", (left, right)), factors)
        return product if self.positive else Node("neg", (product,))


def _total(terms: Iterable[_Term]) -> Node:
    return Node("+", tuple(term.node() for term in terms) or (number(0),))


def _negated(terms: Iterable[_Term]) -> list[_Term]:
    return [term._replace(positive=not term.positive) for term in terms]


def _unmarked(node: Node) -> Node:
    if node.op in ("mark", "held"):
        return node.args[0] if node.args else _ONE
    return node._replace(args=tuple(map(_unmarked, node.args)))


class Contacts:
    def __init__(self, dynamics: Dynamics, infected: Sequence[str]) -> None:
        self._model, self._infected = dynamics, infected
        self._known: dict[str, list[_Term]] = {}
        self._varying = set(dynamics.initial)
        for name in in_order(dynamics.needs(through_delays=False), "model.definitions"):
            if name in dynamics.quantities and self._varies(dynamics.quantities[name]):
                self._varying.add(name)
        terms = {name: self._terms(dynamics.rates[name]) for name in infected}
        self._mark_equations(terms)
        self.rates = {name: _total(own) for name, own in terms.items()}
        gains = [term for own in terms.values() for term in own if term.positive]
        fresh = [term for term in gains if term.new and not self._is_past(term)]
        fresh = fresh or [term for term in gains if term.new or term.echo]
        self.incidence = _unmarked(_total(fresh)) if fresh else None
        """The rate of new infections, as an ordinary expression; None if there are none."""

    def _mark_equations(self, terms: dict[str, list[_Term]]) -> None:
        routed = {name for route in self._model.routes.values() for name in route}
        losers = {term.factors: name for name, own in terms.items() for term in own if not term.positive}

        def is_gain(term: _Term, name: str) -> bool:
            return term.positive and losers.get(term.factors, name) == name

        written = [name for name in terms if name not in routed]
        for name in written:
            contacts = [own.is_contact and (is_gain(own, name) or self._is_past(own)) for own in terms[name]]
            # A gain in proportion to the infected, where people also arrive by contact, is infection at birth.
            born = any(contacts) and named(name)
            terms[name] = [
                own.marked(contact or (is_gain(own, name) and own.people == (born,)))
                for own, contact in zip(terms[name], contacts, strict=True)
            ]
        if not any(term.new or term.echo for own in terms.values() for term in own):
            for name in written:
                terms[name] = [own.marked(is_gain(own, name) and bool(own.people)) for own in terms[name]]

    def _flow(self, name: str, terms: list[_Term]) -> list[_Term]:
        source, target = self._model.routes[name]
        if target not in self._infected or source in self._infected:
            return [term.marked(term.is_contact and self._is_past(term)) for term in terms]
        # What the infected shed into a reservoir is no new case, but what is born infected is.
        routes = self._model.routes.values()
        holds_people = any(target in route and None not in route for route in routes)
        alone = all(route.source is None or None in route for route in routes if route.target in self._infected)
        direct = source is not None or holds_people or (alone and len(self._infected) == 1)
        return [term.marked(direct or term.is_contact) for term in terms]

    @staticmethod
    def _is_past(term: _Term) -> bool:
        return bool(term.people) and all(factor.op == "delayed" for factor in term.people)

    def _varies(self, node: Node) -> bool:
        return any(part.op in ("rate", "delayed") or part.name in self._varying for part in walk(node))

    def _held(self, node: Node) -> Node:
        return Node("held", (node,)) if self._varies(node) else node

    def _terms(self, node: Node) -> list[_Term]:
        if node.op == "neg":
            return _negated(self._terms(node.args[0]))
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
            gates = (_Term(coefficients=(self._held(Node("where", (node.args[0], *side))),)) for side in sides)
            return [
                gate.times(own) for gate, part in zip(gates, node.args[1:], strict=True) for own in self._terms(part)
            ]
        if node.op == "delayed":
            return [self._delayed(node)]
        return [_Term(people=(node,))]

    def _delayed(self, node: Node) -> _Term:
        if not self._varies(node.args[0]):
            return _Term(coefficients=(node,))
        subject = [term.marked(term.is_contact and term.positive) for term in self._terms(node.args[0])]
        past = Node("delayed", (_total(subject), node.args[1]))
        return _Term(people=(past,), echo=any(term.new or term.echo for term in subject))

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
        terms = self._terms(node)
        fixed = [term for term in terms if not term.people and not term.pools]
        rest = [term for term in terms if term.people or term.pools]
        if not rest or any(term.positive for term in rest) or not any(term.positive for term in fixed):
            return terms
        if not all(term.positive for term in fixed) and any(term.coefficients for term in rest):
            return terms  # a net growth rate, as in I * (b - g - b * I)
        # 1 - exp(-I) vanishes with the cases, so it has to vary with them.
        vanishes = any(factor.op in ("exp", "^") for term in rest for factor in term.people)
        return [_Term(people=(node,)) if vanishes else _Term(pools=(self._held(node),))]

    def _product(self, node: Node) -> list[_Term]:
        left = self._factor(node.args[0])
        if node.op == "/":
            divisor = _Term(coefficients=(self._held(Node("/", (_ONE, node.args[1]))),))
            return [term.times(divisor) for term in left]
        right = self._factor(node.args[1])
        if len(left) * len(right) > _MOST_TERMS:
            right = [_Term(people=(node.args[1],))]
        return [part for first in left for second in right for part in self._split(first.times(second))]

    def _split(self, term: _Term) -> list[_Term]:
        """(b - g) * I is a gain and a loss, whereas (1 - u) * b * I is one gain."""
        if len(term.people) != 1 or term.pools or len(term.coefficients) != 1 or term.coefficients[0].op != "+":
            return [term]
        parts = [own for part in term.coefficients[0].args for own in self._terms(part)]
        if term.people[0].name not in self._infected or any(own.coefficients == (_ONE,) for own in parts):
            return [term]
        return [term._replace(coefficients=()).times(own) for own in parts]
