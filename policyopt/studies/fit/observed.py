"""The observation model: whether a column is a level, the counts in each period, or a running total, and of what."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from policyopt.problem.compiled import CompiledProblem, Dynamics
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, names, number, rewrite, walk

Reading = Literal["level", "new", "total"]

_COUNTING = re.compile(r"\b(new|total|integral)\s*\(")
_ZERO = number(0)


class Observation(NamedTuple):
    """What one column observes.

    That is the `level` at an instant, plus the `rate` integrated over a row's period (new) or from time 0 (total).
    """

    text: str
    reading: Reading
    level: Node
    rate: Node
    assumed: bool = False
    """Whether it was a bare flow, taken for new counts."""


def parse_observed(text: str, compiled: CompiledProblem) -> Observation:
    """Parse an expression that may hold new(...) or total(...). A bare flow is taken for new counts."""
    model = compiled.dynamics
    words = set(_COUNTING.findall(text))
    if "new" in words and len(words) > 1:
        raise ProblemError("a column holds new counts or a running total, not both; keep new(...) or total(...)")
    level, rate = _split_level_and_rate(parse(_COUNTING.sub("integral(", text)), model)
    scope = model.scope.with_decisions(compiled.decisions)
    level, rate = (scope.dynamic(str(part), "") for part in (level, rate))
    if words:
        return Observation(text, "new" if "new" in words else "total", level, rate)
    if _is_flow(level, model):
        return Observation(text, "new", _ZERO, level, assumed=True)
    return Observation(text, "level", level, _ZERO)


def rewrite_observation(text: str, change: Callable[[Node], Node]) -> str:
    """Apply `change` to an observed expression, whose factors are first moved inside new(...) or total(...)."""
    word = next(iter(_COUNTING.findall(text)), "")
    node = parse(_COUNTING.sub("integral(", text))
    return str(change(rewrite(node, _move_factors_inside))).replace("integral(", f"{word}(")


def _move_factors_inside(node: Node) -> Node:
    if node.op not in ("*", "/") or all(operand.op != "integral" for operand in node.args):
        return node
    operands = tuple(operand.args[0] if _has_integral(operand) else operand for operand in node.args)
    return Node("integral", (node._replace(args=operands),))


def _has_integral(node: Node) -> bool:
    return any(part.op == "integral" for part in walk(node))


def _split_level_and_rate(node: Node, model: Dynamics) -> tuple[Node, Node]:
    """The part outside every integral, and the integrand with its factors moved inside."""
    if not _has_integral(node):
        return node, _ZERO
    if node.op == "integral":
        _refuse_stock(node.args[0], model)
        return _ZERO, node.args[0]
    if node.op in ("+", "neg"):
        levels, rates = zip(*(_split_level_and_rate(term, model) for term in node.args), strict=True)
        return Node(node.op, levels), Node(node.op, rates)
    index = next(index for index, operand in enumerate(node.args) if _has_integral(operand))
    if node.op == "*" or (node.op == "/" and index == 0):
        before, after = node.args[:index], node.args[index + 1 :]
        if all(_is_constant_factor(operand, model) for operand in (*before, *after)):
            level, rate = (
                Node(node.op, (*before, part, *after)) for part in _split_level_and_rate(node.args[index], model)
            )
            return level, rate
    raise ProblemError("new(...) and total(...) can only be added up or scaled by parameters; move the rest inside")


def _refuse_stock(subject: Node, model: Dynamics) -> None:
    """Refuse to count a compartment or a sum of them, whose integral would be person-time and not people."""
    terms = subject.args if subject.op == "+" else (subject,)
    groups = model.scope.groups
    is_stock = groups.copies.is_sum_of_compartments if groups else model.initial.__contains__
    if all(term.op == "name" and is_stock(term.name) for term in terms):
        stock = terms[0].name
        compartments = names(model.quantities[stock]) if stock in model.quantities else [stock]
        inflows = [name for name, route in model.routes.items() if route.target in compartments]
        example = inflows[0] if inflows else f"rate({stock})"
        raise ProblemError(
            f"{stock} is a compartment, but new(...) and total(...) count a flow, such as "
            f"{example}; for the number in it, write {subject} alone"
        )


def _is_constant_factor(node: Node, model: Dynamics) -> bool:
    """Whether it is free of the state and of integrals, so that it can move inside an integral."""
    varying = {*model.initial, *model.quantities} - model.scope.constants
    return not varying.intersection(names(node)) and not any(part.op in ("integral", "rate") for part in walk(node))


def _is_flow(node: Node, model: Dynamics, within: tuple[str, ...] = ()) -> bool:
    """Whether it is a sum of flows, each perhaps scaled or delayed. A delay may lead back to a name it is `within`."""
    if node.op == "name":
        if node.name in model.routes:
            return True
        if node.name not in model.quantities or node.name in within:
            return False
        return _is_flow(model.quantities[node.name], model, (*within, node.name))
    if node.op == "+":
        return all(_is_flow(term, model, within) for term in node.args)
    varying = [operand for operand in node.args if not _is_constant_factor(operand, model)]
    scaled = node.op == "*" or (node.op in ("/", "delayed") and varying == [node.args[0]])
    return scaled and len(varying) == 1 and _is_flow(varying[0], model, within)
