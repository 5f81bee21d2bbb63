"""Which free controls come in stretches, and the rules that their stretches obey."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from policyopt.problem.compiled.dynamics import uses
from policyopt.problem.compiled.plan import ControlBounds, Schedule
from policyopt.problem.compiled.problem import SAME_VALUE, CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.problem.totals import LEVER_TOTALS

_ROUNDING = 1e-12
"""The share of the horizon by which a stretch may fall short of its hold."""


@dataclass(frozen=True)
class Dwell:
    name: str
    bounds: ControlBounds
    horizon: float
    base: float | None
    """The value that doing nothing keeps. None where that is not one known number, so no stretch is exempt."""
    opening: float | None
    """The value just before the start, where it is known."""
    charged: bool
    """Whether a cost or a constraint counts its changes."""

    @property
    def flat(self) -> bool:
        """Whether each stretch has one value. If not, all that is discrete is when the control is at its base."""
        own = self.bounds
        return bool(own.levels or own.min_hold or own.max_changes is not None or self.charged)

    @property
    def unbridled(self) -> bool:
        """Whether nothing that the user stated limits how often it switches between its levels."""
        own = self.bounds
        return bool(own.levels) and not (own.step or own.min_hold or own.max_changes is not None or self.charged)

    @property
    def hold(self) -> float:
        return self.bounds.min_hold - _ROUNDING * self.horizon

    def changes(self, values: Sequence[float]) -> int:
        return len(values) - (values[0] == self.opening)

    def shortest(self, values: Sequence[float]) -> list[float]:
        """The least length of each stretch."""
        lengths = [self.bounds.min_hold] * len(values)
        for end in (0, -1):
            if values[end] == self.base:
                lengths[end] = 0.0
        return lengths

    def allows(self, stretches: Schedule) -> bool:
        most, rounding = self.bounds.max_changes, _ROUNDING * self.horizon
        if most is not None and self.changes(stretches.values) > most:
            return False
        spans = zip(pairwise(stretches.times), self.shortest(stretches.values), strict=True)
        return not self.bounds.min_hold or all(end - begin >= least - rounding for (begin, end), least in spans)


def dwells_of(compiled: CompiledProblem) -> list[Dwell]:
    """One for each free control with a discrete structure. No free decision may shape those controls."""
    decisions, dwells = compiled.plan().decisions, []
    for name in compiled.free_controls:
        bounds, counts = compiled.control_bounds(name, decisions), {total.op for total in counting(compiled, [name])}
        sources = _sources(compiled, name)
        known = sources.isdisjoint(compiled.decisions)
        steady = all(isinstance(compiled.dynamics.parameters.get(source), Node) for source in sources)
        base = compiled.constants[name]
        base = next((level for level in bounds.levels if abs(level - base) <= SAME_VALUE * abs(base)), base)
        opening = base if known and (steady or not bounds.start) else None
        dwell = Dwell(name, bounds, compiled.horizon, base if known and steady else None, opening, "changes" in counts)
        if dwell.flat or counts:
            _require_a_schedule(dwell, f"policies.{compiled.policy}.controls.{name}")
            dwells.append(dwell)
    return dwells


def counting(compiled: CompiledProblem, controls: Collection[str]) -> list[Node]:
    """The `changes` and `days_active` terms that depend on these controls."""
    totals = (total for total in compiled.totals if total.op in LEVER_TOTALS)
    return [total for total in totals if not _sources(compiled, total.name).isdisjoint(controls)]


def _sources(compiled: CompiledProblem, parameter: str) -> set[str]:
    """A parameter, and every name that its value comes from."""
    formulas, found, waiting = compiled.dynamics.parameters, set(), [parameter]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += uses(formulas[name]) if name in formulas else ()
    return found


def _require_a_schedule(dwell: Dwell, key: str) -> None:
    """If any schedule obeys the rules, a constant one does."""
    own = dwell.bounds
    values = own.levels or [min(max(dwell.opening or 0.0, own.low), own.high)]
    if any(dwell.allows(Schedule((own.start, dwell.horizon), (value,))) for value in values):
        return
    remedy = "or allow the parameter's base value"
    if own.min_hold > dwell.horizon - own.start:
        cause = f"no value can be held for {own.min_hold:g} between the start and the horizon; shorten it, {remedy}"
        raise ProblemError(cause, f"{key}.min_hold")
    raise ProblemError(f"leaving the base value is already one change; allow one, {remedy}", f"{key}.max_changes")
