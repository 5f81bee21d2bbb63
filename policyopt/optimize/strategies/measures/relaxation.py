"""Starts from a relaxed problem, in which controls take the place of the dated measures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.initial_guesses import initial_guesses, merit
from policyopt.optimize.strategies.measures.rounding import spells_near
from policyopt.optimize.strategies.measures.settings import Measures
from policyopt.optimize.strategies.mixed_integer.beam import beam_search
from policyopt.optimize.strategies.mixed_integer.dwell import rule_of
from policyopt.optimize.strategies.mixed_integer.grid import control_grid
from policyopt.optimize.structure import has_state_events
from policyopt.optimize.thresholds import is_large
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, ControlSpec, Plan, Schedule, totals_in, with_fixed
from policyopt.problem.expressions.tree import Node, named, names, number, rewrite
from policyopt.problem.latin_hypercube import latin_hypercube
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import Simulator

_STARTS = 2
_CELLS = 90
_SAMPLES = 64
_LEVELS = 4
"""Of a free strength in a beam search, besides the base value."""
_BEAM_EFFORT = 0.5


class _Lever(NamedTuple):
    """A lever that like measures move. Its intensity is 0 at the `base` value, and 1 at the `full` one."""

    name: str
    key: str
    """Of its setting."""
    base: float
    full: float
    weakest: float
    """The least intensity that a measure can have."""

    def setting(self, intensity: float) -> float:
        """The setting that gives this intensity."""
        value = self.base + intensity * (self.full - self.base)
        return value / self.base if self.key.startswith("scale") else value

    def intensities(self, schedule: Schedule, times: Array) -> Array:
        """The mean intensity of a schedule between each two times."""
        values = np.array(schedules.resampled(schedule, times).values)
        return np.asarray((values - self.base) / (self.full - self.base))

    def intensity(self) -> Node:
        """Its intensity, as an expression."""
        return Node("/", (Node("+", (named(self.name), number(-self.base))), number(self.full - self.base)))


class Relaxation:
    """Gives plans whose like dated measures imitate a schedule. All else is as in the `known` plan.

    It gives none if those measures do anything but hold levers at constant values.

    Attributes:
        objective: Of the free-form schedule, once that is found. It is a local optimum, so a guide and not a bound.
    """

    def __init__(self, simulator: Simulator, measures: Measures, known: Plan, options: SolveOptions) -> None:
        self._simulator, self._measures, self._known, self._options = simulator, measures, known, options
        self._random = np.random.default_rng(options.seed)
        groups = ([name for name in measures.movable if measures.are_alike(name, first)] for first in measures.movable)
        self._group: list[str] = max(groups, key=len, default=[])
        applies = len(self._group) > 1 and not (is_large(simulator) or has_state_events(simulator.compiled))
        self._levers = _levers(measures, self._group, self._random) if applies else []
        self.objective = -math.inf
        self._times = np.linspace(0, simulator.compiled.horizon, _CELLS + 1)

    def free_form(self) -> list[Plan]:
        """Two roundings of the best schedule that a local solve finds, with any values at any times."""
        if not self._levers:
            return []
        self._options.progress("solving the relaxed problem")
        self._options.methods_run.append("relaxation and rounding")
        ranges = {lever.name: sorted((lever.base, lever.full)) for lever in self._levers}
        relaxed = self._with_controls(
            {name: ControlSpec({"min": number(low), "max": number(high)}, {}) for name, (low, high) in ranges.items()}
        )
        coarse = LocalOptions(self._options.tolerance, coarse=True, exploratory=True)
        guesses = initial_guesses(relaxed, self._known.decisions, self._random)[:_STARTS]
        optimum = min((improve(relaxed, guess.plan, coarse).evaluation for guess in guesses), key=merit)
        self.objective = optimum.objective
        return self._roundings([optimum.plan], [True, False])

    def stepped(self, seed: int) -> list[Plan]:
        """The roundings of a beam search's plans, on a few levels and with about as many changes as the measures make.

        Unlike a free-form optimum, those show which waves to meet when there are too few measures for all. Each
        `seed` gives an independent search, and a later one is wider.
        """
        if len(self._levers) != 1:
            return []
        (lever,), horizon = self._levers, self._simulator.compiled.horizon
        intensities = np.unique([0, *np.linspace(max(lever.weakest, 1 / _LEVELS), 1, _LEVELS)])
        levels = tuple(number(lever.base + share * (lever.full - lever.base)) for share in intensities)
        # Measures of different strengths can follow one another with one change, and not two.
        changes = math.ceil(len(self._group) * (2 if len(levels) == 2 else 1.5))
        rules = {"step": number(horizon / _CELLS), "max_changes": number(changes)}
        relaxed = self._with_controls({lever.name: ControlSpec(rules, {"levels": levels})})
        grid = control_grid(rule_of(relaxed.compiled, lever.name), horizon)
        idle = relaxed.compiled.plan(self._known.decisions, {lever.name: Schedule((0.0, horizon), (lever.base,))})
        found = beam_search(relaxed, [grid], idle, self._options, _BEAM_EFFORT * (1 + seed), seed)
        return self._roundings(found, [False])

    def _with_controls(self, controls: Mapping[str, ControlSpec]) -> Simulator:
        relaxed = _relaxed(with_fixed(self._simulator.compiled, self._known.decisions), self._group, self._levers)
        return self._simulator.for_problem(replace(relaxed, controls={**relaxed.controls, **controls}))

    def _roundings(self, relaxed: Sequence[Plan], cumulative: Sequence[bool]) -> list[Plan]:
        """The distinct plans of the measures that are nearest to these, in each of these senses."""
        plans: list[Plan] = []
        for plan, is_cumulative in product(relaxed, cumulative):
            shares = [lever.intensities(plan.controls[lever.name], self._times) for lever in self._levers]
            target = schedules.schedule(self._times, np.mean(shares, axis=0))
            spells = spells_near(target, len(self._group), self._levers[0].weakest, cumulative=is_cumulative)
            wanted = {
                name: {"start": start, "duration": duration} | {each.key: each.setting(level) for each in self._levers}
                for name, (start, duration, level) in zip(self._group, spells, strict=True)
            }
            rounded = self._simulator.compiled.plan(self._measures.fit_in_order(wanted, self._known.decisions))
            if rounded not in plans:
                plans.append(rounded)
        return plans


def _levers(measures: Measures, group: Sequence[str], random: np.random.Generator) -> list[_Lever]:
    """The levers of these like measures, with their ranges found by sampling the decisions."""
    compiled, formulas = measures.compiled, measures.templates[group[0]].formulas
    measure = next(measure for measure in compiled.measures if measure.name == group[0])
    effects = {f"{kind}.{name}": node for kind in ("set", "scale") for name, node in getattr(measure, kind).items()}
    if measure.route or any(formulas.get(key) != node for key, node in effects.items()):
        return []
    space = Space(compiled.decisions, compiled.free_decisions)
    points = [np.zeros(len(space)), np.ones(len(space)), *latin_hypercube(len(space), _SAMPLES, random)]
    samples = [measures.settings(compiled.plan(space.decisions(point)).decisions) for point in points]
    levers = []
    for key in effects:
        kind, name = key.split(".", 1)
        if name in compiled.controls or name not in compiled.dynamics.scope.constants:
            return []
        base = compiled.constants[name]
        settings = np.array([sample[member][key] for sample in samples for member in group])
        moves = (settings * base if kind == "scale" else settings) - base
        full = float(max(moves[np.isfinite(moves)], key=abs, default=0.0))
        if full:
            levers.append(_Lever(name, key, base, base + full, max(float(np.nanmin(moves / full)), 0.0)))
    return levers


def _relaxed(compiled: CompiledProblem, group: Sequence[str], levers: Sequence[_Lever]) -> CompiledProblem:
    """The problem without these measures, for controls to move their levers.

    The time under a measure becomes the integral of the intensity. A count becomes 1 in a cost, and a constraint on a
    count, or on the decisions alone, is dropped.
    """
    under_measures = Node("integral", (levers[0].intensity(),))
    replaced: dict[Node, Node] = {}
    for total in compiled.totals:
        subject = TOTALS[total.op].subject
        if total.op == "days_on" and total.name in group:
            replaced[total] = Node("/", (under_measures, number(len(group))))
        elif total.op == "days_active" and any(lever.name == total.name for lever in levers):
            replaced[total] = under_measures
        elif subject == "lever" or (subject == "measure" and total.name in group):
            replaced[total] = number(1)
    counts = {total for total, node in replaced.items() if node.op == "number"}
    constraints = {
        name: spec._replace(value=_replace(spec.value, replaced), limit=_replace(spec.limit, replaced))
        for name, spec in compiled.constraints.items()
        if counts.isdisjoint(totals_in(spec[:2])) and compiled.decisions.keys().isdisjoint(names(Node("+", spec[:2])))
    }
    return replace(
        compiled,
        measures=tuple(measure for measure in compiled.measures if measure.name not in group),
        costs={name: _replace(cost, replaced) for name, cost in compiled.costs.items()},
        constraints=constraints,
        outputs={},
    )


def _replace(node: Node, replaced: Mapping[Node, Node]) -> Node:
    return rewrite(node, lambda part: replaced.get(part, part))
