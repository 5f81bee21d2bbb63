"""The inputs that have been applied, written into the model as the history of each lever."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from policyopt.problem.compiled import CompiledProblem, Pieces, Schedule
from policyopt.problem.expressions.tree import Node, evaluate, number


def with_history(compiled: CompiledProblem, applied: Mapping[str, Schedule]) -> CompiledProblem:
    """The problem in which each lever's base value follows what has been applied."""
    model = compiled.dynamics
    histories = {
        lever: _overlay(model.parameters[lever], schedule, compiled.constants)
        for lever, schedule in applied.items()
        if schedule.values
    }
    scope = replace(model.scope, constants=model.scope.constants - histories.keys())
    return replace(compiled, dynamics=replace(model, scope=scope, parameters={**model.parameters, **histories}))


def _overlay(base: Node | Pieces, schedule: Schedule, constants: Mapping[str, float]) -> Pieces:
    """A parameter that follows the schedule while that lasts, and its base value before and after."""
    base = base if isinstance(base, Pieces) else Pieces((), (base,))
    times = np.array([evaluate(change, constants) for change in base.changes])
    before, after = (int(np.searchsorted(times, end, "right")) for end in (schedule.times[0], schedule.times[-1]))
    return Pieces(
        (*base.changes[:before], *map(number, schedule.times), *base.changes[after:]),
        (*base.values[: before + 1], *map(number, schedule.values), *base.values[after:]),
    )
