"""The conditions of `when`, `until` and `stop_when`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from policyopt.problem.errors import RunError
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, walk
from policyopt.simulation.reference.state import State
from policyopt.simulation.reference.system import System


@dataclass(eq=False)
class Threshold:
    """One comparison or crossing. It is reached where `gap` is not negative."""

    node: Node
    gap: int
    level: int
    reached: bool = False
    """Its side during the present stretch."""
    armed: bool = False
    """Whether it has just been watched, for some time, without being reached."""
    closing: bool = False
    """Whether the gap was closing when last seen."""


class Condition:
    def __init__(self, system: System, node: Node, key: str, own_names: Mapping[str, int] = {}) -> None:
        self.node, self.key = node, key
        self.thresholds: dict[Node, Threshold] = {}
        for part in walk(node, stop_at=(*COMPARISONS, *CROSSINGS)):
            if part.op not in ("and", "or"):
                value, level = (system.term(side, own_names=own_names) for side in part.args)
                high, low = (value, level) if part.op in (">", ">=", "rises") else (level, value)
                self.thresholds[part] = Threshold(part, system.graph.apply("-", high, low), level)
        self.gaps = tuple(threshold.gap for threshold in self.thresholds.values())

    def holds(self, state: State) -> bool:
        """Whether it is true at some time within the present instant."""
        met = {}
        sides = zip(self.thresholds.values(), state.values(self.gaps), state.values_ahead(self.gaps), strict=True)
        for threshold, now, ahead in sides:
            if math.isnan(now):
                raise RunError(f"{threshold.node} has no value at time {state.time:.6g}", self.key)
            met[threshold] = (now >= 0 or ahead >= 0) and (threshold.armed or threshold.node.op not in CROSSINGS)
        return self._given(self.node, met.__getitem__)

    def take_sides(self, state: State) -> None:
        for threshold, gap in zip(self.thresholds.values(), state.values_ahead(self.gaps), strict=True):
            threshold.reached = gap >= 0

    def disarm(self) -> None:
        for threshold in self.thresholds.values():
            threshold.armed = threshold.closing = False

    def hangs_on(self, threshold: Threshold) -> bool:
        """Whether reaching this threshold would make the whole condition true."""
        return self._given(self.node, lambda own: own is threshold or (own.reached and own.node.op not in CROSSINGS))

    def _given(self, node: Node, met: Callable[[Threshold], bool]) -> bool:
        if node in self.thresholds:
            return met(self.thresholds[node])
        return (all if node.op == "and" else any)(self._given(part, met) for part in node.args)
