"""The fate of a rule over a grid of its two thresholds, by the fast evaluator."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from policyopt.analysis.next_generation import Generations, Undefined
from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.compiled.plan import Plan, Range
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import SolverError
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, evaluate, named, names, walk
from policyopt.problem.progress import Progress
from policyopt.results.result import Switch
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.analysis.analysis import Ending, FateMap
from policyopt.studies.analysis.runs import without_end
from policyopt.studies.analysis.verdict import Judge, Seen

DEFAULT_SIZE = 12

_SLOW = f"it would be slow for this model; ask for it with --map {DEFAULT_SIZE}"
_ON, _OFF = "on level", "off level"
_TOLERANCE, _REPEATS_WITHIN = 1e-7, 1e-3
_UNASKED_WORK = 2e9
"""Instructions: a second or two, once compiled."""


class _Threshold(NamedTuple):
    """A condition that compares `subject` with a constant `level`, and holds at or `above` it."""

    condition: Node
    subject: Node
    level: Node
    above: bool

    def at(self, name: str) -> Node:
        return self.condition._replace(
            args=tuple(named(name) if own is self.level else own for own in self.condition.args)
        )


def _threshold(condition: Node | None, compiled: CompiledProblem) -> _Threshold:
    constants = compiled.dynamics.scope.constants - set(compiled.levers) | compiled.decisions.keys()
    if condition is not None and condition.op in COMPARISONS + CROSSINGS:
        above = condition.op in (">=", ">", "rises")
        for side in (1, 0):
            level = condition.args[side]
            if constants.issuperset(names(level)) and all(own.op not in ("rate", "delayed") for own in walk(level)):
                return _Threshold(condition, condition.args[1 - side], level, above == bool(side))
    raise Undefined("it takes a measure whose when and until each compare one quantity with a fixed level")


def _levels(
    threshold: _Threshold, compiled: CompiledProblem, plan: Plan, spread: tuple[float, float], size: int
) -> list[float]:
    """Across the range of its decisions if those are free, and otherwise round its value."""
    free = [name for name in names(threshold.level) if name in compiled.free_decisions]
    values = {**compiled.constants, **plan.decisions}
    corners = product(*(compiled.decisions[name][:2] for name in free))
    found = [evaluate(threshold.level, values | dict(zip(free, corner, strict=True))) for corner in corners]
    low, high = (min(found), max(found)) if free else sorted(found[0] * factor for factor in spread)
    if low == high:
        raise Undefined(f"the level in {threshold.condition} suggests no range; make it a decision")
    levels: list[float] = (np.geomspace if low * high > 0 else np.linspace)(low, high, size).tolist()
    return levels


def _with_free_levels(
    compiled: CompiledProblem, plan: Plan, rule: MeasureSpec, when: _Threshold, until: _Threshold
) -> CompiledProblem:
    changed = replace(rule, when=when.at(_ON), until=until.at(_OFF))
    rules = tuple(changed if own is rule else own for own in compiled.measures)
    used = {name for own in rules for node in (*own.formulas(), *own.numbers.values()) for name in names(node)}
    if free := [*compiled.free_controls, *(name for name in compiled.free_decisions if name in used)]:
        raise Undefined(f"besides its thresholds, the policy leaves {', '.join(free)} free; fix decisions with --set")
    decisions = {name: Range(value, value) for name, value in plan.decisions.items()}
    return replace(compiled, measures=rules, decisions=decisions | dict.fromkeys((_ON, _OFF), Range(0.0, 1.0)))


class _Runs:
    def __init__(self, judge: Judge, plan: Plan, measure: str) -> None:
        self._judge, self._plan, self._measure = judge, plan, measure
        self._evaluators: dict[float, CasadiSimulator] = {}
        self._lengths = list(judge.lengths())
        self.work = 0

    def ending(self, levels: Mapping[str, float]) -> Ending | None:
        found = None
        for length in self._lengths:
            if length not in self._evaluators:
                time_on = Node("days_on", name=self._measure)
                self._evaluators[length] = CasadiSimulator(without_end(self._judge.compiled, length, time_on))
            simulator = self._evaluators[length]
            try:
                plan = replace(self._plan, decisions={**self._plan.decisions, **levels})
                outcome = simulator.evaluate(plan, _TOLERANCE, trace=True)
            except SolverError:
                raise Undefined("the model is too stiff for so many long runs") from None
            self.work += simulator.work(outcome)
            if not outcome.feasible:
                break
            verdict = self._judge(self._seen(outcome), _REPEATS_WITHIN)
            found = verdict.ending
            if verdict.final:
                break
        return found

    def _seen(self, outcome: Evaluation) -> Seen:
        assert outcome.trace is not None
        count, times = self._judge.field.count, np.append(outcome.trace.starts, outcome.end)
        states = outcome.trace.at(times)[0]
        on = outcome.trace["dense"].reshape(len(times) - 1, 4, -1)[:, 0, count] > 0.5
        edges = times[np.flatnonzero(np.diff(on, prepend=False, append=False))].reshape(-1, 2).tolist()
        switches = [Switch(measure=self._measure, on=start, off=end) for start, end in edges]
        return Seen(times, states, switches, outcome.end)


def fate_map(
    compiled: CompiledProblem, plan: Plan, generations: Generations, size: int | None, progress: Progress
) -> FateMap:
    """With no `size` given, a map that would be slow is left out."""
    rule, *others = (own for own in compiled.measures if own.when or own.until)
    if others:
        raise Undefined("the policy has more than one switching measure")
    when, until = _threshold(rule.when, compiled), _threshold(rule.until, compiled)
    if size is None and generations.field.delayed:
        raise Undefined(_SLOW)
    ons = _levels(when, compiled, plan, (1 / 4, 4), size or DEFAULT_SIZE)
    offs = _levels(until, compiled, plan, (1 / 8, 8), size or DEFAULT_SIZE)
    runs = _Runs(Judge(_with_free_levels(compiled, plan, rule, when, until), plan, generations), plan, rule.name)
    endings: list[list[Ending | None]] = []
    for off in offs:
        progress(f"mapping fates: row {len(endings) + 1} of {len(offs)}")
        endings.append([])
        for on in ons:
            overlap = when.subject == until.subject and when.above != until.above and (off >= on) == when.above
            endings[-1].append(None if overlap else runs.ending({_ON: on, _OFF: off}))
            cells = sum(map(len, endings))
            if size is None and runs.work * len(ons) * len(offs) > _UNASKED_WORK * max(cells, 3):
                raise Undefined(_SLOW)
    values = {**compiled.constants, **plan.decisions}
    fixed = not any(name in compiled.free_decisions for own in (when, until) for name in names(own.level))
    own = (evaluate(when.level, values), evaluate(until.level, values)) if fixed else None
    return FateMap(when=str(when.subject), until=str(until.subject), on=ons, off=offs, endings=endings, own=own)
