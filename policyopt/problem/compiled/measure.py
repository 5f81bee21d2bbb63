"""A measure parsed and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from policyopt.problem.compiled.dynamics import Route
from policyopt.problem.compiled.scope import Scope
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import CROSSINGS, Node, evaluate, walk
from policyopt.problem.schema.policy import Measure

_LENGTHS = ("duration", "every", "ramp", "lag", "review", "min_on", "min_off")


@dataclass(frozen=True)
class MeasureSpec:
    """A `Measure` with its keys parsed into expression trees."""

    name: str
    set: dict[str, Node]
    scale: dict[str, Node]
    route: Route | None
    """Where `isolate` moves `amount`."""
    amount: Node | None
    when: Node | None
    until: Node | None
    ramp_shape: str
    numbers: dict[str, Node]
    """`start`, `priority`, and those given of `rounds` and the lengths of time. All are constant in a run."""

    def timing(self, values: Mapping[str, float]) -> dict[str, float]:
        """The checked values of `numbers`, with `rounds` at its default where it is not given."""
        repeats = self.when is not None or "every" in self.numbers
        timing = {"rounds": math.inf if repeats else 1.0}
        for key, node in self.numbers.items():
            timing[key] = check_number(key, evaluate(node, values))
        return timing

    def formulas(self) -> list[Node]:
        """The expressions that are evaluated along the run."""
        optional = (self.amount, self.when, self.until)
        return [*self.set.values(), *self.scale.values(), *(node for node in optional if node is not None)]


def check_number(key: str, value: float) -> float:
    """Return the value of a key such as `duration` or `step`, or refuse one that this key cannot have."""
    if key in ("every", "review", "step") and value <= 0:
        raise ProblemError(f"{key} must be positive; found {value:g}")
    if key != "priority" and value < 0:
        raise ProblemError(f"{key} cannot be negative; found {value:g}")
    if key in ("rounds", "max_changes") and value != round(value):
        raise ProblemError(f"{key} must be a whole number; found {value:g}")
    return value


def parse_measure(name: str, measure: Measure, scope: Scope, key: str) -> MeasureSpec:
    """Parse a measure, allowing `nth` and `elapsed` in the keys in which they have a meaning."""

    def levers(table: str) -> dict[str, Node]:
        parsed = {}
        for lever, text in getattr(measure, table).items():
            with located(f"{key}.{table}.{lever}"):
                scope.require(lever, "parameter")
                parsed[lever] = scope.dynamic(text, "", also=("nth", "elapsed"))
        return parsed

    def condition(which: str, *also: str) -> Node | None:
        if (text := getattr(measure, which)) is None:
            return None
        node = scope.condition(text, f"{key}.{which}", also=also)
        if measure.review is not None and any(part.op in CROSSINGS for part in walk(node)):
            raise ProblemError(
                "a crossing lasts an instant, so a review would never see it; use >= or <=", f"{key}.{which}"
            )
        return node

    numbers = {
        number: scope.constant(given, f"{key}.{number}", date=number == "start")
        for number in ("start", "priority", "rounds", *_LENGTHS)
        if (given := getattr(measure, number)) is not None
    }
    route = amount = None
    if isolation := measure.isolate:
        with located(f"{key}.isolate"):
            scope.require(isolation.source, "compartment")
            scope.require(isolation.to, "compartment")
            if isolation.source == isolation.to:
                raise ProblemError("from and to must be different compartments")
        route = Route(isolation.source, isolation.to)
        amount = scope.dynamic(isolation.amount, f"{key}.isolate.amount", also=("nth",))
    when = condition("when", "nth")
    until = condition("until", "nth", "elapsed")
    return MeasureSpec(name, levers("set"), levers("scale"), route, amount, when, until, measure.ramp_shape, numbers)
