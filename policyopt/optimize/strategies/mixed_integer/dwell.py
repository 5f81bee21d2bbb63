"""Dwell rules: which free controls are mixed-integer, and what their stretches must obey."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from policyopt.optimize.strategies.mixed_integer.regimes import Jump, jumps_of, regimes
from policyopt.problem.compiled import SAME_VALUE, CompiledProblem, ControlBounds, Schedule, uses
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node
from policyopt.problem.graph import closure
from policyopt.problem.totals import LEVER_TOTALS

_ROUNDING = 1e-12
"""The share of the horizon by which a stretch may fall short of its hold."""


@dataclass(frozen=True)
class DwellRule:
    """The levels, minimum dwell time and most changes of one mixed-integer control.

    Attributes:
        base: The value that doing nothing keeps. None where that is not one known number, so no stretch is exempt.
        opening: The value just before the start, where it is known.
        charged: Whether a cost or a constraint counts its changes.
        counted: Whether one counts its changes or its active days.
        jumps: The values at which a `where` makes a cost or the model jump.
    """

    name: str
    bounds: ControlBounds
    horizon: float
    base: float | None
    opening: float | None
    charged: bool
    jumps: tuple[Jump, ...] = ()
    counted: bool = False

    @property
    def piecewise_constant(self) -> bool:
        """Whether each stretch has one value. If not, all that is discrete is the regime that it is in."""
        return bool(self.bounds.levels) or self.limits_changes

    @property
    def is_discrete(self) -> bool:
        """Whether a gradient cannot see all that there is to choose."""
        return self.piecewise_constant or bool(self.jumps) or self.counted

    @property
    def switches_freely(self) -> bool:
        """Whether nothing that the user stated limits how often it switches between its levels."""
        return bool(self.bounds.levels) and not (self.bounds.step or self.limits_changes)

    @property
    def limits_changes(self) -> bool:
        """Whether a hold, a count or a cost bears on its changes."""
        return bool(self.bounds.min_hold) or self.bounds.max_changes is not None or self.charged

    @property
    def hold(self) -> float:
        """The minimum dwell time, less what rounding may take off it."""
        return self.bounds.min_hold - _ROUNDING * self.horizon

    @property
    def resting_value(self) -> float:
        """The allowed value nearest to the opening one."""
        return min(max(self.opening or 0.0, self.bounds.low), self.bounds.high)

    @cached_property
    def regimes(self) -> tuple[tuple[float, float], ...]:
        """The intervals of its range between the jumps."""
        return regimes(self.jumps, self.bounds)

    def changes(self, values: Sequence[float]) -> int:
        """The changes in stretches of these values. Leaving the opening value is one."""
        return len(values) - 1 if values[0] == self.opening else len(values)

    def min_lengths(self, values: Sequence[float]) -> list[float]:
        """The least length of each stretch. One at the base value may be short at either end of the run."""
        lengths = [self.bounds.min_hold] * len(values)
        for end in (0, -1):
            if values[end] == self.base:
                lengths[end] = 0.0
        return lengths

    def allows(self, stretches: Schedule) -> bool:
        """Whether a schedule, whose pieces are its stretches, obeys the rule."""
        most, rounding = self.bounds.max_changes, _ROUNDING * self.horizon
        if most is not None and self.changes(stretches.values) > most:
            return False
        spans = zip(pairwise(stretches.times), self.min_lengths(stretches.values), strict=True)
        return not self.bounds.min_hold or all(end - begin >= least - rounding for (begin, end), least in spans)


def dwell_rules(compiled: CompiledProblem) -> list[DwellRule]:
    """A rule for each free control with a discrete structure. No free decision may shape those controls."""
    rules = []
    for name in compiled.free_controls:
        rule = rule_of(compiled, name)
        if rule.is_discrete:
            _require_a_schedule(rule, f"policies.{compiled.policy}.controls.{name}")
            rules.append(rule)
    return rules


def rule_of(compiled: CompiledProblem, name: str) -> DwellRule:
    """The rule of any free control, which may allow every schedule."""
    bounds, sources = compiled.control_bounds(name, compiled.plan().decisions), _sources(compiled, name)
    known = sources.isdisjoint(compiled.decisions)
    steady = all(isinstance(compiled.dynamics.parameters.get(source), Node) for source in sources)
    base = compiled.constants[name]
    base = next((level for level in bounds.levels if abs(level - base) <= SAME_VALUE * abs(base)), base)
    opening = base if known and (steady or not bounds.start) else None
    counts = counting_totals(compiled, [name])
    charged = any(total.op == "changes" for total in counts)
    jumps = tuple(jumps_of(compiled, name, bounds))
    return DwellRule(
        name, bounds, compiled.horizon, base if known and steady else None, opening, charged, jumps, bool(counts)
    )


def counting_totals(compiled: CompiledProblem, controls: Collection[str]) -> list[Node]:
    """The `changes` and `days_active` terms that depend on these controls."""
    totals = (total for total in compiled.totals if total.op in LEVER_TOTALS)
    return [total for total in totals if not _sources(compiled, total.name).isdisjoint(controls)]


def _sources(compiled: CompiledProblem, parameter: str) -> set[str]:
    """A parameter, and every name that its value comes from."""
    formulas = compiled.dynamics.parameters
    return set(closure([parameter], lambda name: uses(formulas[name]) if name in formulas else ()))


def _require_a_schedule(rule: DwellRule, key: str) -> None:
    """Refuse a rule that no schedule obeys. If any does, a constant one does."""
    bounds = rule.bounds
    values = bounds.levels or [rule.resting_value]
    if any(rule.allows(Schedule((bounds.start, rule.horizon), (value,))) for value in values):
        return
    remedy = "or allow the parameter's base value"
    if bounds.min_hold > rule.horizon - bounds.start:
        cause = f"no value can be held for {bounds.min_hold:g} between the start and the horizon; shorten it, {remedy}"
        raise ProblemError(cause, f"{key}.min_hold")
    raise ProblemError(f"leaving the base value is already one change; allow one, {remedy}", f"{key}.max_changes")
