"""When a trigger on time turns true. Times and conditions stay expressions, so they follow changed parameters."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from policyopt.io.sbml.algebra import (
    FALSE,
    ONE,
    TIME,
    ZERO,
    add,
    all_of,
    any_of,
    compare,
    divide,
    equal,
    multiply,
    negative,
    opposite,
    subtract,
)
from policyopt.io.sbml.draft import Draft
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import COMPARISONS, Node, names, rewrite, walk

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SEEN_FROM = {"before": {">=": ">", "<": "<="}, "at": {}, "after": {">": ">=", "<=": "<"}}
_ONLY_TIMED = "an event must be triggered by time and constants alone"


class Rise(NamedTuple):
    """A time at which a trigger turns true, if the condition `provided` on constants holds."""

    time: Node
    just_after: bool
    """As for `time > 5`, which comes after `time >= 5`."""
    provided: Node


class Trigger:
    """An event's trigger, with each comparison solved for time. `thresholds` are the times that it compares with."""

    def __init__(self, condition: Node, draft: Draft) -> None:
        condition = draft.with_clocks_as_time(condition)
        reached = draft.reach(condition)
        if draft.is_dynamic(condition):
            states = ", ".join(sorted(reached & draft.states)) or "a rate or a delayed value"
            raise ProblemError(
                f"state-triggered events are not supported, and this one watches {states}; "
                "remove it from the file, and state it as a measure with `when`"
            )
        if changed := reached & draft.assigned:
            raise ProblemError(f"its trigger uses {min(changed)}, which an event changes; {_ONLY_TIMED}")
        self.condition = rewrite(draft.substituted(condition, {"t": TIME}), lambda part: _solve_for_time(part, draft))
        self.thresholds = list(dict.fromkeys(part.args[1] for part in walk(self.condition) if _is_timed(part)))

    def holds(self, side: Literal["before", "at", "after"], time: Node) -> Node:
        """The condition under which the trigger is true just before, at, or just after a time."""

        def visit(part: Node) -> Node:
            if _is_timed(part):
                return compare(time, _SEEN_FROM[side].get(part.op, part.op), part.args[1])
            if part.op in ("and", "or"):
                operands = map(visit, part.args)
                return all_of(operands) if part.op == "and" else any_of(operands)
            return part

        return visit(self.condition)

    def rises(self, true_before_start: bool) -> Iterator[Rise]:
        """Every time at which it may turn from false to true."""
        candidates = [] if true_before_start else [Rise(ZERO, False, self.holds("at", ZERO))]
        for position, threshold in enumerate(self.thresholds):
            first = all_of(opposite(equal(threshold, earlier)) for earlier in self.thresholds[:position])
            before, at, after = (
                self.holds("before", threshold),
                self.holds("at", threshold),
                self.holds("after", threshold),
            )
            candidates.append(
                Rise(threshold, False, _all([first, compare(threshold, ">", ZERO), opposite(before), at]))
            )
            candidates.append(Rise(threshold, True, _all([first, compare(threshold, ">=", ZERO), opposite(at), after])))
        return (rise for rise in candidates if rise.provided != FALSE)

    def lasts(self, start: Node, end: Node) -> Node:
        """Whether it stays true from one time to another, once true."""
        return all_of(
            any_of([compare(threshold, early, start), compare(threshold, late, end), self.holds(side, threshold)])
            for threshold in self.thresholds
            for side, early, late in _WITHIN
        )


_WITHIN: tuple[tuple[Literal["at", "after"], str, str], ...] = (("at", "<=", ">"), ("after", "<", ">="))


def _all(conditions: list[Node]) -> Node:
    """`all_of`, which also sees that a condition and its opposite cannot both hold."""
    joined = all_of(conditions)
    parts = joined.args if joined.op == "and" else ()
    return FALSE if any(opposite(part) in parts for part in parts) else joined


def _is_timed(node: Node) -> bool:
    return node.op in COMPARISONS and node.args[0] == TIME


def _solve_for_time(node: Node, draft: Draft) -> Node:
    """Rewrite a comparison that is linear in time as one of `t` with a constant."""
    if node.op not in COMPARISONS or "t" not in names(node):
        return node
    slope, offset = _linear_coefficients(subtract(*node.args))
    if not draft.value(slope):
        raise ProblemError(f"the trigger {node} cannot be solved for time; write it as time > a constant")
    rising = draft.value(slope) > 0
    threshold = divide(negative(offset), slope) if rising else divide(offset, negative(slope))
    # Both are kept for a slope with parameters, since other values may change its sign.
    return any_of(
        all_of([compare(slope, sign, ZERO), Node(op, (TIME, threshold))])
        for sign, op in ((">", node.op), ("<", _MIRRORED[node.op]))
    )


def _linear_coefficients(node: Node) -> tuple[Node, Node]:
    """The slope and offset of an expression that is linear in time."""
    if "t" not in names(node):
        return ZERO, node
    if node == TIME:
        return ONE, ZERO
    if node.op in ("+", "neg", "*", "/"):
        slopes, offsets = zip(*map(_linear_coefficients, node.args), strict=True)
        if node.op == "+":
            return add(*slopes), add(*offsets)
        if node.op == "neg":
            return negative(slopes[0]), negative(offsets[0])
        if slopes[1] == ZERO:
            scale = multiply if node.op == "*" else divide
            return scale(slopes[0], offsets[1]), scale(offsets[0], offsets[1])
        if slopes[0] == ZERO and node.op == "*":
            return multiply(offsets[0], slopes[1]), multiply(offsets[0], offsets[1])
    raise ProblemError(f"its trigger uses {node}, which is not linear in time; write it as time > a constant")
