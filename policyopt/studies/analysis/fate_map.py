"""The fate of a switching rule over a grid of its two thresholds, by the CasADi simulator."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from policyopt.analysis.next_generation import NextGeneration, Undefined
from policyopt.problem.compiled import CompiledProblem, MeasureSpec, Plan, Range
from policyopt.problem.errors import SolverError
from policyopt.problem.expressions.tree import COMPARISONS, CROSSINGS, Node, evaluate, named, names, walk
from policyopt.problem.progress import Progress
from policyopt.results.result import Switch
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.analysis.analysis import Ending, FateMap
from policyopt.studies.analysis.attractor import COARSE_CYCLE_TOLERANCE, AttractorClassifier, LongRun
from policyopt.studies.analysis.runs import with_horizon

DEFAULT_SIZE = 12

_SLOW = f"it would be slow for this model; ask for it with --map {DEFAULT_SIZE}"
_ON, _OFF = "on level", "off level"
_INTEGRATION_TOLERANCE = 1e-7
_DEFAULT_WORK_LIMIT = 2e9
"""The instructions allowed for a map that was not asked for: a second or two, once compiled."""


class _Threshold(NamedTuple):
    """A condition that compares `subject` with a constant `level`, and holds at or `above` it."""

    condition: Node
    subject: Node
    level: Node
    above: bool

    def at(self, name: str) -> Node:
        """The condition, with this name in place of its level."""
        sides = tuple(named(name) if side is self.level else side for side in self.condition.args)
        return self.condition._replace(args=sides)


def _threshold(condition: Node | None, compiled: CompiledProblem) -> _Threshold:
    """Read a condition as a threshold. Raises Undefined if neither side is a constant level."""
    constants = compiled.dynamics.scope.constants - set(compiled.levers) | compiled.decisions.keys()

    def is_constant(node: Node) -> bool:
        return constants.issuperset(names(node)) and all(part.op not in ("rate", "delayed") for part in walk(node))

    if condition is not None and condition.op in COMPARISONS + CROSSINGS:
        left, right = condition.args
        greater = condition.op in (">=", ">", "rises")
        if is_constant(right):
            return _Threshold(condition, left, right, above=greater)
        if is_constant(left):
            return _Threshold(condition, right, left, above=not greater)
    raise Undefined("it takes a measure whose when and until each compare one quantity with a fixed level")


def _levels(
    threshold: _Threshold, compiled: CompiledProblem, plan: Plan, spread: tuple[float, float], size: int
) -> list[float]:
    """The grid of one threshold: across the range of its decisions if those are free, or else round its value."""
    free = [name for name in names(threshold.level) if name in compiled.free_decisions]
    values = {**compiled.constants, **plan.decisions}
    corners = product(*(compiled.decisions[name][:2] for name in free))
    extremes = [evaluate(threshold.level, values | dict(zip(free, corner, strict=True))) for corner in corners]
    low, high = (min(extremes), max(extremes)) if free else sorted(extremes[0] * factor for factor in spread)
    if low == high:
        raise Undefined(f"the level in {threshold.condition} suggests no range; make it a decision")
    levels = np.geomspace(low, high, size) if low * high > 0 else np.linspace(low, high, size)
    return [float(level) for level in levels]


def _with_free_levels(
    compiled: CompiledProblem, plan: Plan, spec: MeasureSpec, when: _Threshold, until: _Threshold
) -> CompiledProblem:
    """The compiled problem with the measure's two levels as its only free decisions."""
    changed = replace(spec, when=when.at(_ON), until=until.at(_OFF))
    specs = tuple(changed if other is spec else other for other in compiled.measures)
    used = {name for each in specs for node in (*each.formulas(), *each.numbers.values()) for name in names(node)}
    if free := [*compiled.free_controls, *(name for name in compiled.free_decisions if name in used)]:
        raise Undefined(f"besides its thresholds, the policy leaves {', '.join(free)} free; fix decisions with --set")
    decisions = {name: Range(value, value) for name, value in plan.decisions.items()}
    return replace(compiled, measures=specs, decisions=decisions | dict.fromkeys((_ON, _OFF), Range(0.0, 1.0)))


def _overlap(when: _Threshold, on: float, until: _Threshold, off: float) -> bool:
    """Whether both conditions hold on a common range at these levels, so that the rule has no hysteresis."""
    if when.subject != until.subject or when.above == until.above:
        return False
    return off >= on if when.above else off < on


class _Runs:
    """Simulates a rule at any two levels, with one simulator for each length of run. `work` adds up the cost."""

    def __init__(self, classifier: AttractorClassifier, plan: Plan, measure: str) -> None:
        self._classifier, self._plan, self._measure = classifier, plan, measure
        self._simulators: dict[float, CasadiSimulator] = {}
        self._lengths = list(classifier.run_lengths())
        self.work = 0

    def ending(self, levels: Mapping[str, float]) -> Ending | None:
        """The fate at these levels, or None if the rule cannot be run."""
        ending = None
        for length in self._lengths:
            if length not in self._simulators:
                time_on = Node("days_on", name=self._measure)
                self._simulators[length] = CasadiSimulator(with_horizon(self._classifier.compiled, length, time_on))
            simulator = self._simulators[length]
            try:
                plan = replace(self._plan, decisions={**self._plan.decisions, **levels})
                evaluation = simulator.evaluate(plan, _INTEGRATION_TOLERANCE, trace=True)
            except SolverError:
                raise Undefined("the model is too stiff for so many long runs") from None
            self.work += simulator.work(evaluation)
            if not evaluation.feasible:
                break
            attractor = self._classifier.classify(self._long_run(evaluation), COARSE_CYCLE_TOLERANCE)
            ending = attractor.ending
            if attractor.is_settled:
                break
        return ending

    def _long_run(self, evaluation: Evaluation) -> LongRun:
        """The states and rounds of a traced run. The first accumulator is the time on, so it tells the rounds."""
        assert evaluation.trace is not None
        times = np.append(evaluation.trace.starts, evaluation.end)
        states = evaluation.trace.at(times)[0]
        on = evaluation.trace.initial_integrands()[:, 0] > 0.5
        edges = times[np.flatnonzero(np.diff(on, prepend=False, append=False))].reshape(-1, 2).tolist()
        switches = [Switch(measure=self._measure, on=start, off=end) for start, end in edges]
        return LongRun(times, states, switches, evaluation.end)


def fate_map(
    compiled: CompiledProblem, plan: Plan, ngm: NextGeneration, size: int | None, progress: Progress
) -> FateMap:
    """The fate of a policy's switching rule on a grid of `size` by `size` thresholds.

    With no `size` given, a map that would be slow is left out. Raises Undefined with the reason.
    """
    spec, *others = (measure for measure in compiled.measures if measure.when or measure.until)
    if others:
        raise Undefined("the policy has more than one switching measure")
    when, until = _threshold(spec.when, compiled), _threshold(spec.until, compiled)
    if size is None and ngm.field.delayed:
        raise Undefined(_SLOW)
    ons = _levels(when, compiled, plan, (1 / 4, 4), size or DEFAULT_SIZE)
    offs = _levels(until, compiled, plan, (1 / 8, 8), size or DEFAULT_SIZE)
    runs = _Runs(AttractorClassifier(_with_free_levels(compiled, plan, spec, when, until), plan, ngm), plan, spec.name)
    endings: list[list[Ending | None]] = []
    for off in offs:
        progress(f"mapping fates: row {len(endings) + 1} of {len(offs)}")
        endings.append([])
        for on in ons:
            endings[-1].append(None if _overlap(when, on, until, off) else runs.ending({_ON: on, _OFF: off}))
            cells = sum(map(len, endings))
            if size is None and runs.work * len(ons) * len(offs) > _DEFAULT_WORK_LIMIT * max(cells, 3):
                raise Undefined(_SLOW)
    values = {**compiled.constants, **plan.decisions}
    fixed = not any(name in compiled.free_decisions for name in (*names(when.level), *names(until.level)))
    marker = (evaluate(when.level, values), evaluate(until.level, values)) if fixed else None
    return FateMap(when=str(when.subject), until=str(until.subject), on=ons, off=offs, endings=endings, own=marker)
