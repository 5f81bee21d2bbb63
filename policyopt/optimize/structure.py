"""The structural properties of a problem by which strategies and local solvers are chosen."""

from policyopt.problem.compiled import CompiledProblem, Pieces, trees
from policyopt.problem.expressions.tree import names, walk

_SEASONAL_PIECES = 4
"""A history with fewer pieces cannot rise and fall again."""


def has_choices(compiled: CompiledProblem) -> bool:
    """Whether the policy leaves any decision or control free."""
    return bool(compiled.free_controls or compiled.free_decisions)


def has_state_events(compiled: CompiledProblem) -> bool:
    """Whether a condition on the state begins or ends a measure, or stops the run."""
    return bool(compiled.stop_when) or any(measure.when or measure.until for measure in compiled.measures)


def has_moving_events(compiled: CompiledProblem) -> bool:
    """Whether the time of some event depends on the plan."""
    timing = {name for measure in compiled.measures for node in measure.numbers.values() for name in names(node)}
    return has_state_events(compiled) or not timing.isdisjoint(compiled.free_decisions)


def is_forced(compiled: CompiledProblem) -> bool:
    """Whether the model has seasons, as a periodic function or a long history.

    Each choice of waves to allow may then be an optimum.
    """
    formulas = compiled.dynamics.formulas().values()
    parts = (part for formula in formulas for tree in trees(formula) for part in walk(tree))
    histories = (formula for formula in formulas if isinstance(formula, Pieces))
    return any(part.op in ("sin", "cos") for part in parts) or any(len(h.values) >= _SEASONAL_PIECES for h in histories)


def outer_decisions(compiled: CompiledProblem) -> list[str]:
    """The decisions that shape the problem itself, so that each of their values needs a solve of its own.

    They are those in a free control's keys or in a priority and, beside a free control, the discrete ones.
    """
    shaping = [node for name in compiled.free_controls for node in compiled.controls[name].formulas()]
    shaping += [measure.numbers["priority"] for measure in compiled.measures]
    used = {name for node in shaping for name in names(node)}
    return [
        name
        for name in compiled.free_decisions
        if name in used or (compiled.free_controls and not compiled.decisions[name].continuous)
    ]
