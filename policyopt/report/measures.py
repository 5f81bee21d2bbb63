"""A measure in words: what it does and when, with the chosen numbers, and its rounds."""

import math
from collections.abc import Mapping
from contextlib import suppress

from policyopt.problem.compiled import CompiledProblem, MeasureSpec
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, number, rewrite
from policyopt.problem.graph import closure
from policyopt.problem.schema.model import Model
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import Action, actions_of
from policyopt.report.document import Paragraph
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
_ARITHMETIC = ("+", "neg", "*", "/", "^", "exp", "log", "sqrt", "sin", "cos", "abs", "min", "max")
_LENGTHS = {
    "ramp": "phased in over {}",
    "lag": "beginning {} after the trigger",
    "review": "reviewed every {}",
    "min_on": "on for at least {}",
    "min_off": "off for at least {}",
}


class MeasureWords:
    """Puts a policy's measures into words, with its decisions filled in."""

    def __init__(self, compiled: CompiledProblem, model: Model, decisions: Mapping[str, float], clock: Clock) -> None:
        self.actions = actions_of(compiled, model)
        self.clock = clock
        constants = {name: compiled.constants[name] for name in compiled.dynamics.scope.constants}
        moved = _moved_by_levers(compiled)
        self.base = {**constants, **decisions}
        # In a condition a name has its actual value, so one that the policy moves stays a name.
        self.steady = {name: value for name, value in self.base.items() if name not in moved}

    def lines(self, measure: MeasureSpec, rounds: list[Switch]) -> list[Paragraph]:
        """The measure's instruction, then its rounds unless the instruction dates them."""
        instruction = Paragraph(self.instruction(measure, rounds))
        return [instruction] if self.is_one_off(measure, rounds) else [instruction, *self._rounds(rounds)]

    def is_one_off(self, measure: MeasureSpec, rounds: list[Switch]) -> bool:
        """Whether the measure has one round, at times fixed in advance."""
        return len(rounds) == 1 and not (measure.when or measure.until or "every" in measure.timing(self.base))

    def instruction(self, measure: MeasureSpec, rounds: list[Switch]) -> str:
        """What the measure does, and when."""
        timing = measure.timing(self.base)
        details = [text.format(self.clock.length(timing[key])) for key, text in _LENGTHS.items() if timing.get(key)]
        schedule = [self._round(rounds[0])] if self.is_one_off(measure, rounds) else self._schedule(measure, timing)
        return f"{self.effect(measure)} {', '.join([*schedule, *details])}"

    def effect(self, measure: MeasureSpec) -> str:
        """What the measure does while it is on."""
        parts = [self._setting(self.actions[lever], node) for lever, node in measure.set.items()]
        parts += [self._scaling(self.actions[lever], node) for lever, node in measure.scale.items()]
        if measure.route and measure.amount:
            amount = _formula_words(_fold_constants(measure.amount, self.steady))
            parts.append(f"isolate {amount} (moved from {measure.route.source} to {measure.route.target})")
        return listed(parts)

    def _setting(self, action: Action, node: Node) -> str:
        """Setting a lever, in words. A bare number is followed by the lever's usual value."""
        node = _fold_constants(node, self.base)
        if node.op != "number":
            return f"set {action.label} to {_formula_words(node)}"
        if action.base and not action.is_worded(node.value):
            return f"{action.words(node.value)} (normally {figure(action.base, 4)})"
        return action.words(node.value)

    def _scaling(self, action: Action, node: Node) -> str:
        node = _fold_constants(node, self.base)
        if node.op == "number" and 0 <= node.value <= 1:
            return f"reduce {action.label} by {percent(1 - node.value)}"
        return f"multiply {action.label} by {_formula_words(node)}"

    def _schedule(self, measure: MeasureSpec, timing: Mapping[str, float]) -> list[str]:
        """The clauses that say when the measure begins, ends and repeats."""
        clock = self.clock
        most = timing["rounds"]
        parts = [f"{'when' if most == 1 else 'whenever'} {self._condition(measure.when)}"] if measure.when else []
        if timing["start"] or not measure.when:
            parts.append(f"from {clock.at(timing['start'])}")
        if measure.until:
            parts.append(f"until {self._condition(measure.until)}")
        if "duration" in timing:
            duration = clock.length(timing["duration"])
            parts.append(f"for at most {duration}" if measure.until else f"for {duration}")
        if "every" in timing:
            parts.append(f"again every {clock.length(timing['every'])}")
        if math.isfinite(most) and most != 1:
            parts.append(f"at most {counted(most, 'round')}")
        return parts

    def _condition(self, node: Node) -> str:
        if node.op in ("and", "or"):
            parts = (f"({self._condition(term)})" if term.op == "or" else self._condition(term) for term in node.args)
            return f" {node.op} ".join(parts)
        left, right = (_formula_words(_fold_constants(side, self.steady)) for side in node.args)
        return f"{left} {_RELATIONS[node.op]} {right}"

    def _round(self, switch: Switch) -> str:
        return f"{self.clock.span(switch.on, switch.off)}, {self.clock.length(switch.off - switch.on)} in all"

    def _rounds(self, rounds: list[Switch]) -> list[Paragraph]:
        """How many rounds there are, then their times. Of many, the first few and the last are listed."""
        if not rounds:
            return [Paragraph("it never begins")]
        if len(rounds) == 1:
            return [Paragraph(f"1 round, {self._round(rounds[0])}")]
        total = self.clock.length(sum(switch.off - switch.on for switch in rounds))
        spans = [self.clock.span(switch.on, switch.off) for switch in rounds]
        if len(spans) > _MOST_ROUNDS:
            skipped = spans[_MOST_ROUNDS - 2 : -1]
            spans[_MOST_ROUNDS - 2 : -1] = [f"({len(skipped)} more; --out and --json give them all)"]
        count = Paragraph(f"{counted(len(rounds), 'round')}, {total} in all:")
        return [count, *(Paragraph(span, depth=1) for span in spans)]


def _moved_by_levers(compiled: CompiledProblem) -> set[str]:
    """The levers, and every name whose formula depends on one."""
    needs = compiled.dynamics.needs(through_delays=True)
    return set(closure(compiled.levers, lambda moved: [name for name, used in needs.items() if moved in used]))


def _fold_constants(node: Node, values: Mapping[str, float]) -> Node:
    """The expression with all arithmetic on known values done."""

    def fold(part: Node) -> Node:
        if part.op == "name" and part.name in values:
            return number(values[part.name])
        if part.op in _ARITHMETIC and all(operand.op == "number" for operand in part.args):
            # A branch of `where` that is never taken may have no value.
            with suppress(ProblemError):
                return number(evaluate(part, {}))
        return part

    return rewrite(node, fold)


def _formula_words(node: Node) -> str:
    if node.op == "number":
        return figure(node.value)
    return str(rewrite(node, _round_number))


def _round_number(node: Node) -> Node:
    """A number to five digits, with any sign as an operation. Any other node stays as it is."""
    if node.op != "number":
        return node
    size = number(float(f"{abs(node.value):.5g}"))
    return Node("neg", (size,)) if node.value < 0 else size
