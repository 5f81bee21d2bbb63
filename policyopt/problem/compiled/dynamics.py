"""A model parsed and checked: what both simulators start from."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from policyopt.problem import limits
from policyopt.problem.calendar import Calendar
from policyopt.problem.compiled.scope import Scope
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.parser import NAME, parse
from policyopt.problem.expressions.tree import RESERVED, Node, evaluate, height, named, names, number, walk
from policyopt.problem.schema.model import History, Model

_FLOW = re.compile(rf"\s*(?:({NAME})\s*)?(?:->|→)\s*(?:({NAME})\s*)?:(.*)", re.DOTALL)


class Pieces(NamedTuple):
    """`values[i]` holds from `changes[i - 1]` up to `changes[i]`; the first and last pieces have no end."""

    changes: tuple[Node, ...]
    values: tuple[Node, ...]


class Route(NamedTuple):
    """The compartments between which people move. None is the outside, as for births and deaths."""

    source: str | None
    target: str | None


class Impulse(NamedTuple):
    """A model's transfer: `amount`, evaluated just before `at`, moves along the route."""

    at: Node
    amount: Node
    route: Route


@dataclass(frozen=True)
class Dynamics:
    """A model's formulas as expression trees, with the scope that they were parsed in."""

    scope: Scope
    parameters: dict[str, Node | Pieces]
    """Each comes after those that it names."""
    initial: dict[str, Node]
    quantities: dict[str, Node]
    """Definitions, and the rates of flows."""
    routes: dict[str, Route]
    rates: dict[str, Node]
    """The right-hand side of every compartment."""
    impulses: dict[str, Impulse]
    infected: tuple[str, ...] = ()
    """As the model declares them; `infected_compartments` infers them otherwise."""

    def base_values(self, time: float = 0.0) -> dict[str, float]:
        """Every parameter at its base value, every definition of constants alone, and `t`."""
        values = {"t": time}
        for name, formula in self.parameters.items():
            with located(f"model.parameters.{name}"):
                if isinstance(formula, Pieces):
                    changes = [evaluate(change, values) for change in formula.changes]
                    formula = formula.values[bisect_right(changes, time)]
                values[name] = evaluate(formula, values)
        constant = {name: node for name, node in self.quantities.items() if name in self.scope.constants}
        for name in in_order({name: names(node) for name, node in constant.items()}, "model.definitions"):
            with located(f"model.definitions.{name}"):
                values[name] = evaluate(constant[name], values)
        return values

    def constant_value(self, source: str | float, values: Mapping[str, float]) -> float:
        """Parse an expression of constants, and evaluate it with these values."""
        return evaluate(self.scope.constant(source, ""), values)

    def initial_values(self) -> dict[str, float]:
        """The initial value of each compartment, from the base values at time 0."""
        values = self.base_values()
        initial = {}
        for name, formula in self.initial.items():
            with located(f"model.compartments.{name}"):
                initial[name] = evaluate(formula, values)
                if initial[name] < 0:
                    raise ProblemError(f"an initial value cannot be negative; found {initial[name]:g}")
        return initial

    def formulas(self) -> dict[str, Node | Pieces]:
        """The formula of each parameter, quantity and "rate(X)"."""
        rates = {f"rate({name})": node for name, node in self.rates.items()}
        return {**self.parameters, **self.quantities, **rates}

    def needs(self, *, through_delays: bool) -> dict[str, list[str]]:
        """For each parameter, quantity and "rate(X)", what its formula uses."""
        formulas = self.formulas()
        return {name: uses(formula, through_delays=through_delays) for name, formula in formulas.items()}


def trees(formula: Node | Pieces) -> tuple[Node, ...]:
    """The expression trees of a formula: itself, or the times and values of a history."""
    return (*formula.changes, *formula.values) if isinstance(formula, Pieces) else (formula,)


def uses(formula: Node | Pieces, *, through_delays: bool = True) -> list[str]:
    """The names in a formula, with "rate(X)" for each rate."""
    parts = (part for tree in trees(formula) for part in walk(tree, () if through_delays else ("delayed",)))
    return list(dict.fromkeys(str(part) for part in parts if part.op in ("name", "rate")))


def in_order(needs: Mapping[str, Iterable[str]], key: str) -> list[str]:
    """Sort the keys of `needs` topologically, each after those that it needs. A circle is an error at `key`."""
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        steps = error.args[1][::-1]
        circle = " -> ".join(steps if len(steps) <= 12 else [*steps[:10], "...", steps[-1]])
        raise ProblemError(f"circular definition: {circle}; none may depend on itself", key) from None


def check_name(name: str, taken: Mapping[str, str], key: str) -> None:
    """Refuse a new name that is malformed, reserved or taken."""
    if not re.fullmatch(NAME, name):
        raise ProblemError("a name has letters, digits and underscores, and starts with a letter", key)
    if name in RESERVED:
        raise ProblemError(f"{name} is reserved; choose another name", key)
    if name in taken:
        raise ProblemError(f"{name} is already a {taken[name]}; a name stands for one thing only", key)


def parse_model(model: Model, calendar: Calendar) -> Dynamics:
    """Parse and check a model that has no groups."""
    kinds = _kinds(model)
    # Which parameters are constant is known only once they are read.
    scope = Scope(calendar, kinds, frozenset(model.parameters))
    parameters = _parse_parameters(model, scope)
    scope = Scope(calendar, kinds, _constants(model, parameters))
    quantities = {name: scope.dynamic(text, f"model.definitions.{name}") for name, text in model.definitions.items()}
    routes = {}
    for name, text in model.flows.items():
        with located(f"model.flows.{name}"):
            match = _FLOW.fullmatch(text)
            if not match:
                raise ProblemError(f'expected "FROM -> TO: rate", not {text[:80]!r}')
            routes[name] = _parse_route(match[1], match[2], scope)
            quantities[name] = scope.dynamic(match[3].strip(), "")
    impulses = {}
    for name, transfer in model.transfers.items():
        key = f"model.transfers.{name}"
        with located(key):
            at = scope.constant(transfer.at, f"{key}.at", date=True)
            amount = scope.dynamic(transfer.amount, f"{key}.amount")
            impulses[name] = Impulse(at, amount, _parse_route(transfer.source, transfer.to, scope))
    initial = _parse_initial(model, scope)
    rates = _right_hand_sides(model, routes, scope)
    infected = tuple(dict.fromkeys(model.infected))
    dynamics = Dynamics(scope, parameters, initial, quantities, routes, rates, impulses, infected)
    _check_nesting(dynamics)
    _check_values(dynamics)
    _check_histories(model, dynamics)
    _check_annotations(model, scope)
    return dynamics


def _kinds(model: Model) -> dict[str, str]:
    """The kind of every name in a model, after checking the names and how many there are."""
    if not 1 <= len(model.compartments) <= limits.COMPARTMENTS:
        raise ProblemError(
            f"a model has from 1 to {limits.COMPARTMENTS} compartments; found {len(model.compartments)}",
            "model.compartments",
        )
    if len(model.parameters) + len(model.definitions) + len(model.flows) > limits.NAMES:
        raise ProblemError(f"a model has at most {limits.NAMES} parameters, definitions and flows", "model")
    if len(model.transfers) > limits.TRANSFERS:
        raise ProblemError(
            f"a model has at most {limits.TRANSFERS:,} transfers; use a flow whose rate is a history", "model.transfers"
        )
    kinds: dict[str, str] = {}
    for kind in ("parameter", "compartment", "definition", "flow"):
        for name in getattr(model, f"{kind}s"):
            check_name(name, kinds, f"model.{kind}s.{name}")
            kinds[name] = kind
    return kinds


def _parse_parameters(model: Model, scope: Scope) -> dict[str, Node | Pieces]:
    """The formula of each parameter, in an order in which they can be evaluated."""
    parsed: dict[str, Node | Pieces] = {}
    for name, given in model.parameters.items():
        key = f"model.parameters.{name}"
        if isinstance(given, History):
            times = given.times[: len(given.values)]
            changes = [scope.constant(time, f"{key}.times", date=True) for time in times][1:]
            values = [scope.static(value, f"{key}.values") for value in given.values]
            parsed[name] = Pieces(tuple(changes), tuple(values))
        else:
            parsed[name] = scope.static(given, key)
    order = in_order({name: uses(formula) for name, formula in parsed.items()}, "model.parameters")
    return {name: parsed[name] for name in order}


def _constants(model: Model, parameters: Mapping[str, Node | Pieces]) -> frozenset[str]:
    """The parameters and definitions that depend on neither time nor the state."""
    constants: set[str] = set()
    for name, formula in parameters.items():
        if isinstance(formula, Node) and constants.issuperset(uses(formula)):
            constants.add(name)
    needs = {}
    for name, text in model.definitions.items():
        with located(f"model.definitions.{name}"):
            if not any(part.op == "delayed" for part in walk(parse(text))):
                needs[name] = uses(parse(text))
    for name in in_order(needs, "model.definitions"):
        if constants.issuperset(needs[name]):
            constants.add(name)
    return frozenset(constants)


def _parse_initial(model: Model, scope: Scope) -> dict[str, Node]:
    at_start = Scope(scope.calendar, scope.kinds, scope.constants.union(model.parameters))
    return {name: at_start.constant(given, f"model.compartments.{name}") for name, given in model.compartments.items()}


def _parse_route(source: str | None, target: str | None, scope: Scope) -> Route:
    if source == target:
        raise ProblemError("name two different compartments, or one alone for births or deaths")
    for name in filter(None, (source, target)):
        scope.require(name, "compartment")
    return Route(source, target)


def _right_hand_sides(model: Model, routes: Mapping[str, Route], scope: Scope) -> dict[str, Node]:
    """The derivative of each compartment: its inflows less its outflows, or its equation."""
    if not routes and not model.equations:
        raise ProblemError("a model needs flows or equations", "model")
    terms: dict[str, list[Node]] = {name: [] for name in model.compartments}
    for name, (source, target) in routes.items():
        if source:
            terms[source].append(Node("neg", (named(name),)))
        if target:
            terms[target].append(named(name))
    rates = {name: Node("+", tuple(parts)) if parts else number(0) for name, parts in terms.items()}
    for name, text in model.equations.items():
        with located(f"model.equations.{name}"):
            scope.require(name, "compartment")
            if terms[name]:
                raise ProblemError(f"{name} has both flows and an equation; keep one of the two")
            rates[name] = scope.dynamic(text, "")
    return rates


def _check_values(dynamics: Dynamics) -> None:
    """Refuse negative initial values, and transfers before time 0."""
    dynamics.initial_values()
    values = dynamics.base_values()
    for name, impulse in dynamics.impulses.items():
        with located(f"model.transfers.{name}.at"):
            if evaluate(impulse.at, values) < 0:
                raise ProblemError("a transfer cannot come before time 0")


def _check_histories(model: Model, dynamics: Dynamics) -> None:
    """Check the order of each history's times, and that its constant values are finite."""
    scope, values = dynamics.scope, dynamics.base_values()
    for name, given in model.parameters.items():
        if not isinstance(given, History):
            continue
        with located(f"model.parameters.{name}.times"):
            check_times([evaluate(scope.constant(time, "", date=True), values) for time in given.times])
        with located(f"model.parameters.{name}.values"):
            for piece in trees(dynamics.parameters[name]):
                if scope.constants.issuperset(names(piece)):
                    evaluate(piece, values)


def _check_nesting(dynamics: Dynamics) -> None:
    """Refuse a formula that, written out, is too deep for the recursive walks over it."""
    formulas = dynamics.formulas()
    heights: dict[str, int] = {}
    for name in in_order(dynamics.needs(through_delays=False), "model.definitions"):
        heights[name] = max(height(tree, heights) for tree in trees(formulas[name]))
        if heights[name] > limits.DEFINITION_DEPTH:
            kind = dynamics.scope.kinds.get(name)
            raise ProblemError(
                f"with its names written out, {name} nests more than {limits.DEFINITION_DEPTH} deep; "
                "shorten the chain of definitions behind it",
                f"model.{kind}s.{name}" if kind else "model",
            )


def check_times(times: Sequence[float]) -> None:
    """Refuse the times of a history or a schedule if they decrease, or are too many."""
    if len(times) > limits.TIMES:
        raise ProblemError(f"there may be {limits.TIMES:,} times at most; join neighbouring pieces")
    for earlier, later in pairwise(times):
        if later < earlier:
            raise ProblemError(f"times must increase; found {later:g} after {earlier:g}")


def _check_annotations(model: Model, scope: Scope) -> None:
    """Check that descriptions, actions and the list of the infected name things that exist."""
    for name in model.descriptions:
        if name not in scope.kinds:
            raise ProblemError(unknown("name", name, scope.kinds), f"model.descriptions.{name}")
    for name in model.actions:
        with located(f"model.actions.{name}"):
            scope.require(name, "parameter")
    for name in model.infected:
        with located("model.infected"):
            scope.require(name, "compartment")
