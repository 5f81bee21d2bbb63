"""A measure in words: its rule with the chosen numbers, and its rounds."""

import math
from collections.abc import Mapping
from contextlib import suppress

from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, number, rewrite
from policyopt.problem.schema.model import Model
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import Action, actions_of
from policyopt.results.result import Switch

_MOST_ROUNDS = 12
_RELATIONS = {
    ">=": "is at least",
    ">": "is at least",
    "<=": "is at most",
    "<": "is at most",
    "rises": "rises through",
    "falls": "falls through",
}
_FOLDED = ("+", "neg", "*", "/", "^", "exp", "log", "sqrt", "sin", "cos", "abs", "min", "max")
_LENGTHS = {
    "ramp": "phased in over {}",
    "lag": "beginning {} after the trigger",
    "review": "reviewed every {}",
    "min_on": "on for at least {}",
    "min_off": "off for at least {}",
}


class MeasureWords:
    def __init__(self, compiled: CompiledProblem, model: Model, decisions: Mapping[str, float], clock: Clock) -> None:
        self.actions, self.clock = actions_of(compiled, model), clock
        constants = {name: compiled.constants[name] for name in compiled.dynamics.scope.constants}
        moved = _moved_by_levers(compiled)
        self.base = {**constants, **decisions}
        # In a condition a name has its actual value, so one that the policy moves stays a name.
        self.steady = {name: value for name, value in self.base.items() if name not in moved}

    def lines(self, rule: MeasureSpec, switches: list[Switch]) -> list[str]:
        rounds = [switch for switch in switches if switch.measure == rule.name]
        timing = rule.timing(self.base)
        details = [text.format(self.clock.length(timing[key])) for key, text in _LENGTHS.items() if timing.get(key)]
        if len(rounds) == 1 and not (rule.when or rule.until or "every" in timing):
            return [", ".join([f"{self.effect(rule)} {self._round(rounds[0])}", *details])]
        schedule = self._schedule(rule, timing)
        return [
            ", ".join([f"{self.effect(rule)} {schedule[0]}", *schedule[1:], *details]),
            *self._rounds(rounds),
        ]

    def effect(self, rule: MeasureSpec) -> str:
        parts = [self._setting(self.actions[lever], node) for lever, node in rule.set.items()]
        parts += [self._scaling(self.actions[lever], node) for lever, node in rule.scale.items()]
        if rule.route and rule.amount:
            amount = _shown(_folded(rule.amount, self.steady))
            parts.append(f"isolate {amount} (moved from {rule.route.source} to {rule.route.target})")
        return listed(parts)

    def _setting(self, action: Action, node: Node) -> str:
        node = _folded(node, self.base)
        if node.op != "number":
            return f"set {action.label} to {_shown(node)}"
        if action.base and not action.is_worded(node.value):
            return f"{action.words(node.value)} (normally {figure(action.base, 4)})"
        return action.words(node.value)

    def _scaling(self, action: Action, node: Node) -> str:
        node = _folded(node, self.base)
        if node.op == "number" and 0 <= node.value <= 1:
            return f"reduce {action.label} by {percent(1 - node.value)}"
        return f"multiply {action.label} by {_shown(node)}"

    def _schedule(self, rule: MeasureSpec, timing: Mapping[str, float]) -> list[str]:
        clock, most = self.clock, timing["rounds"]
        parts = [f"{'when' if most == 1 else 'whenever'} {self._condition(rule.when)}"] if rule.when else []
        if timing["start"] or not rule.when:
            parts.append(f"from {clock.at(timing['start'])}")
        if rule.until:
            parts.append(f"until {self._condition(rule.until)}")
        if "duration" in timing:
            parts.append(f"for {'at most ' * bool(rule.until)}{clock.length(timing['duration'])}")
        if "every" in timing:
            parts.append(f"again every {clock.length(timing['every'])}")
        if math.isfinite(most) and most != 1:
            parts.append(f"at most {counted(most, 'round')}")
        return parts

    def _condition(self, node: Node) -> str:
        if node.op in ("and", "or"):
            parts = (f"({self._condition(a)})" if a.op == "or" else self._condition(a) for a in node.args)
            return f" {node.op} ".join(parts)
        left, right = (_shown(_folded(side, self.steady)) for side in node.args)
        return f"{left} {_RELATIONS[node.op]} {right}"

    def _round(self, switch: Switch) -> str:
        return f"{self.clock.span(switch.on, switch.off)}, {self.clock.length(switch.off - switch.on)} in all"

    def _rounds(self, rounds: list[Switch]) -> list[str]:
        if not rounds:
            return ["it never begins"]
        if len(rounds) == 1:
            return [f"1 round, {self._round(rounds[0])}"]
        total = self.clock.length(sum(switch.off - switch.on for switch in rounds))
        lines = [f"  {self.clock.span(switch.on, switch.off)}" for switch in rounds]
        if len(lines) > _MOST_ROUNDS:
            skipped = lines[_MOST_ROUNDS - 2 : -1]
            lines[_MOST_ROUNDS - 2 : -1] = [f"  ({len(skipped)} more; --out and --json give them all)"]
        return [f"{counted(len(rounds), 'round')}, {total} in all:", *lines]


def _moved_by_levers(compiled: CompiledProblem) -> set[str]:
    needs, moved = compiled.dynamics.needs(through_delays=True), set(compiled.levers)
    while more := {name for name, used in needs.items() if moved.intersection(used)} - moved:
        moved |= more
    return moved


def _folded(node: Node, values: Mapping[str, float]) -> Node:
    """The expression with all arithmetic on known values done."""

    def fold(part: Node) -> Node:
        if part.op == "name" and part.name in values:
            return number(values[part.name])
        if part.op in _FOLDED and all(operand.op == "number" for operand in part.args):
            # A branch of `where` that is never taken may have no value.
            with suppress(ProblemError):
                return number(evaluate(part, {}))
        return part

    return rewrite(node, fold)


def _shown(node: Node) -> str:
    if node.op == "number":
        return figure(node.value)
    return str(rewrite(node, _rounded))


def _rounded(node: Node) -> Node:
    if node.op != "number":
        return node
    size = number(float(f"{abs(node.value):.5g}"))
    return Node("neg", (size,)) if node.value < 0 else size
