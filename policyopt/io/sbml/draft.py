"""A model on its way from SBML, before each quantity is known to be a parameter, compartment or definition."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from policyopt.io.sbml.algebra import TIME, ZERO, add, multiply
from policyopt.io.sbml.mathml import Reader, check_size
from policyopt.problem.compiled import Route
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import RESERVED, Node, evaluate, named, names, rewrite, walk
from policyopt.problem.graph import closure

KEPT_NAMES = (*RESERVED, "today")
"""Names with a meaning of their own in a problem's expressions."""


@dataclass
class Draft:
    """The quantities, formulas and flows read so far. The readers of each part of SBML add to it."""

    reader: Reader
    taken: set[str]
    symbols: dict[str, Node] = field(default_factory=dict)
    """What each SBML id stands for in a formula."""
    starts: dict[str, Node] = field(default_factory=dict)
    """The first value of each quantity that has no formula."""
    formulas: dict[str, Node] = field(default_factory=dict)
    """Assignment rules, concentrations and the rates of reactions: true at all times."""
    equations: dict[str, Node] = field(default_factory=dict)
    states: set[str] = field(default_factory=set)
    """Those of `starts` that become compartments."""
    assigned: set[str] = field(default_factory=set)
    """Those of `starts` that events change."""
    volumes: dict[str, Node] = field(default_factory=dict)
    """For each species that stands for a concentration, the size of its SBML compartment."""
    amounts: dict[str, str] = field(default_factory=dict)
    """For those of `volumes` that are worked out from an amount, its name."""
    reactions: set[str] = field(default_factory=set)
    routes: dict[str, Route] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)
    initials: dict[str, Node] = field(default_factory=dict)
    """The parameter that keeps the first value of a changing quantity, where another needs it."""

    def fresh(self, wanted: str) -> str:
        """Reserve an unused name: `wanted`, with as many underscores after it as that takes."""
        while wanted in self.taken or wanted in KEPT_NAMES:
            wanted += "_"
        self.taken.add(wanted)
        return wanted

    def parameter(self, wanted: str, value: Node) -> Node:
        """Add a quantity with this first value, and return its name as a tree."""
        name = self.fresh(wanted)
        self.starts[name] = value
        return named(name)

    def reach(self, node: Node) -> set[str]:
        """The names in an expression, and in the formulas of those in turn."""
        return set(closure(names(node), lambda name: names(self.formulas[name]) if name in self.formulas else ()))

    def written_with(self, node: Node) -> Iterable[Node]:
        """Every part of an expression and of the formulas behind it."""
        for tree in (node, *(self.formulas[name] for name in sorted(self.reach(node) & self.formulas.keys()))):
            yield from walk(tree)

    def is_dynamic(self, node: Node) -> bool:
        """Whether it is more than an expression of parameters and time."""
        return any(
            part.op in ("rate", "delayed") or part.name in self.states or part.name in self.reactions
            for part in self.written_with(node)
        )

    def is_constant(self, node: Node) -> bool:
        return not self.is_dynamic(node) and self.reach(node).isdisjoint({"t", *self.assigned})

    def substituted(self, node: Node, values: Mapping[str, Node]) -> Node:
        """The tree with names replaced, also inside the formulas and reactions that it uses."""
        replacements = dict(values)

        def change(part: Node) -> Node:
            if part.op != "name":
                return part
            if part.name not in replacements:
                reached = self.reach(part)
                affected = part.name in self.formulas and not reached.isdisjoint({*values, *self.reactions})
                replacements[part.name] = check_size(rewrite(self.formulas[part.name], change)) if affected else part
            return replacements[part.name]

        return check_size(rewrite(node, change))

    def with_clocks_as_time(self, node: Node) -> Node:
        """The tree with each clock written in terms of `t`.

        A quantity whose rate rule is a plain number, and which no event sets, only tells the time.
        """
        rates = {
            name: self.equations[name] for name in sorted(self.reach(node) & self.equations.keys() - self.assigned)
        }
        clocks = {
            name: add(self._initial(name), multiply(rate, TIME))
            for name, rate in rates.items()
            if rate.op == "number" and rate != ZERO
        }
        return self.substituted(node, clocks) if clocks else node

    def at_start(self, node: Node) -> Node:
        """An expression of constant parameters for its value at time 0, before any event."""
        if any(part.op in ("rate", "delayed") for part in self.written_with(node)):
            raise ProblemError("an initial value that uses rateOf or delay is not supported")
        changing = sorted(self.reach(node) & (self.states | self.assigned))
        return self.substituted(node, {"t": ZERO} | {name: self._initial(name) for name in changing})

    def _initial(self, name: str) -> Node:
        """The parameter that holds a quantity's first value, which is added on first use."""
        if name not in self.initials:
            self.initials[name] = self.parameter(f"{name}_initial", self.starts[name])
            self.starts[name] = self.initials[name]
        return self.initials[name]

    def value(self, constant: Node) -> float:
        """The number that a constant expression comes to with the file's own values."""
        known: dict[str, float] = {}

        def value_of(node: Node) -> float:
            for name in names(node):
                if name not in known:
                    known[name] = value_of(self.formulas[name] if name in self.formulas else self.starts[name])
            return evaluate(node, known)

        return value_of(constant)
