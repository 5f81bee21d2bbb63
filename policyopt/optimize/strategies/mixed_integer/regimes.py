"""The regimes of a control: the intervals of its range within which no comparison in a `where` changes its truth."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policyopt.problem.compiled import CompiledProblem, ControlBounds, trees, uses
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import COMPARISONS, Node, evaluate, names, walk
from policyopt.problem.graph import closure

_SAMPLES = 33
_OPEN_END = 2e-7
"""How far a regime keeps from a threshold that it does not include, as a share of the control's range."""


class Jump(NamedTuple):
    """A value of a control at which a comparison changes: the nearest values that are taken on either side."""

    comparison: Node
    below: float
    above: float
    holds_above: bool


def jumps_of(compiled: CompiledProblem, control: str, bounds: ControlBounds) -> list[Jump]:
    """The jumps in the model and the totals that lie at one value of a control, whatever the state.

    Those that move with the state are events of the run, which the local solvers locate.
    """
    formulas = compiled.dynamics.formulas()
    expressions = [*(tree for formula in formulas.values() for tree in trees(formula)), *compiled.goals()]
    comparisons = dict.fromkeys(part for tree in expressions for part in walk(tree) if part.op in COMPARISONS)
    jumps = []
    for comparison in comparisons:
        sources = list(closure(uses(comparison), lambda name: uses(formulas[name]) if name in formulas else ()))
        if control in sources:
            # A delay, a rate or a total has no value outside a run.
            with suppress(KeyError, ProblemError):
                one, other = (_jumps(comparison, _truth(compiled, comparison, control, x), bounds) for x in (0.3, 0.7))
                jumps += [jump for jump in one if jump in other]
    return jumps


def regimes(jumps: Sequence[Jump], bounds: ControlBounds) -> tuple[tuple[float, float], ...]:
    """The closed intervals between the jumps, in order."""
    lows = sorted({bounds.low, *(jump.above for jump in jumps)})
    highs = sorted({bounds.high, *(jump.below for jump in jumps)})
    return tuple((low, next(high for high in highs if high >= low)) for low in lows)


def _truth(compiled: CompiledProblem, comparison: Node, control: str, share: float) -> Callable[[float], bool]:
    """A comparison as a function of the control, at an arbitrary time and state that `share` tells apart."""
    model = compiled.dynamics
    initial = model.initial_values()
    state = {name: share * (value + share * sum(initial.values()) / len(initial)) for name, value in initial.items()}
    known = {**compiled.constants, **compiled.plan().decisions, **state, "t": share * compiled.horizon}
    formulas = {name: formula for name, formula in model.formulas().items() if isinstance(formula, Node)}

    def value_of(node: Node, given: Mapping[str, float]) -> float:
        values = {}
        for name in names(node):
            values[name] = given[name] if name in given or name not in formulas else value_of(formulas[name], given)
        return evaluate(node, values)

    given = {name: value for name, value in known.items() if name not in formulas or not names(formulas[name])}
    return lambda value: bool(value_of(comparison, given | {control: value}))


def _jumps(comparison: Node, truth: Callable[[float], bool], bounds: ControlBounds) -> list[Jump]:
    """Each change of truth between evenly spread values, located by bisection."""
    jumps, span = [], bounds.high - bounds.low
    for low, high in pairwise(np.linspace(bounds.low, bounds.high, _SAMPLES).tolist()):
        holds_above = truth(high)
        if truth(low) == holds_above:
            continue
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (low, middle) if truth(middle) == holds_above else (middle, high)
        threshold = min(max(round(low, 11 - int(np.log10(span))), bounds.low), bounds.high)
        if truth(threshold) == holds_above:
            jumps.append(Jump(comparison, max(threshold - _OPEN_END * span, bounds.low), threshold, holds_above))
        else:
            jumps.append(Jump(comparison, threshold, min(threshold + _OPEN_END * span, bounds.high), holds_above))
    return jumps
