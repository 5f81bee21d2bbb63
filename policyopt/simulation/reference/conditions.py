"""The conditions of `when`, `until` and `stop_when`, as Boolean combinations of thresholds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from policyopt.problem.errors import RunError
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, walk
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import System


@dataclass(eq=False)
class Threshold:
    """One comparison or crossing. It is reached where its event indicator is not negative."""

    node: Node
    indicator: int
    level: int
    reached: bool = False
    """Its side during the present segment."""
    armed: bool = False
    """Whether it has just been watched, for some time, without being reached."""
    closing: bool = False
    """Whether the indicator was rising towards zero at the end of the latest panel."""


class Condition:
    """A condition and its thresholds. `key` locates it in the problem file."""

    def __init__(self, system: System, node: Node, key: str, local_names: Mapping[str, int] = {}) -> None:
        self.node, self.key = node, key
        self.thresholds: dict[Node, Threshold] = {}
        for part in walk(node, stop_at=(*COMPARISONS, *CROSSINGS)):
            if part.op not in ("and", "or"):
                value, level = (system.term(side, local_names=local_names) for side in part.args)
                high, low = (value, level) if part.op in (">", ">=", "rises") else (level, value)
                self.thresholds[part] = Threshold(part, system.graph.apply("-", high, low), level)
        self.indicators = tuple(threshold.indicator for threshold in self.thresholds.values())

    def holds(self, state: State) -> bool:
        """Whether the condition is true at some time within the present instant."""
        met = {}
        present, following = state.values(self.indicators), state.values_ahead(self.indicators)
        for threshold, now, ahead in zip(self.thresholds.values(), present, following, strict=True):
            if math.isnan(now):
                raise RunError(f"{threshold.node} has no value at time {state.time:.6g}", self.key)
            met[threshold] = (now >= 0 or ahead >= 0) and (threshold.armed or threshold.node.op not in CROSSINGS)
        return self._evaluate(self.node, met.__getitem__)

    def record_sides(self, state: State) -> None:
        """Record which thresholds are reached as a segment begins."""
        for threshold, indicator in zip(self.thresholds.values(), state.values_ahead(self.indicators), strict=True):
            threshold.reached = indicator >= 0

    def disarm(self) -> None:
        """Forget the approach to each threshold, so that a crossing needs a new one."""
        for threshold in self.thresholds.values():
            threshold.armed = threshold.closing = False

    def hinges_on(self, threshold: Threshold) -> bool:
        """Whether reaching this threshold would make the whole condition true."""
        return self._evaluate(self.node, lambda t: t is threshold or (t.reached and t.node.op not in CROSSINGS))

    def _evaluate(self, node: Node, met: Callable[[Threshold], bool]) -> bool:
        """Evaluate the `and` and `or` of a condition, given which thresholds are met."""
        if node in self.thresholds:
            return met(self.thresholds[node])
        parts = (self._evaluate(part, met) for part in node.args)
        return all(parts) if node.op == "and" else any(parts)
