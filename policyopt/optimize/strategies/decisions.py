"""Decisions: several independent global searches, each followed by a descent, until they agree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from policyopt.io.study_key import record, search_key
from policyopt.optimize.agreement import is_in_doubt
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import improve
from policyopt.optimize.local.steps import has_steps
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Decisions, Space, continuous_space, neighbours
from policyopt.optimize.strategies import evolution
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    distinct,
    is_same_cost,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.descent import Descent
from policyopt.optimize.strategies.global_search import EXHAUSTIVE, covers, global_search
from policyopt.optimize.strategies.measures.overlaps import without_overlaps
from policyopt.optimize.strategies.measures.relaxation import Relaxation
from policyopt.optimize.structure import has_state_events
from policyopt.optimize.thresholds import CONTENDS_WITHIN, budget_scale, same_cost_within
from policyopt.optimize.workers import evaluate_in_workers
from policyopt.problem.compiled import Plan, Schedule
from policyopt.simulation.base import COARSE, Evaluation, Simulator, best_of, objective_scale
from policyopt.simulation.ensemble import Ensemble

_APART = 0.2
"""Plans with the same rounds are one candidate unless a decision differs by this share of its range."""
_STARTS_BEFORE_MOVES = 3
"""Moves do more for several measures than further starts would."""
_EVOLUTION_PER_DECISION, _MAX_EVOLUTION = 400, 2_400
"""The evaluations of one differential evolution, where they are made one by one."""
_BULK_PER_CUBE, _MAX_BULK, _BULK_WORK = 200, 45_000, 1.2e10
"""The same in bulk: times the decisions cubed, at most, and at most in instructions (a second or two)."""
_MIN_EVOLUTIONS, _MAX_EVOLUTIONS = 2, 6
"""The fewest where the objective has steps or edges, and the most while the best plan is in doubt."""
_FINALISTS = 2
"""The plans of one evolution that get a local solve."""
_DESCENT_GAINS = 3e-3
"""The most, as a share of the cost, that a descent tends to gain after an evolution in bulk."""
_MAX_BEAMS = 2
_WITH_DELAYS = 0.25
"""The share of the effort on a delay model, whose runs take several times as long as their instructions suggest."""
_TO_OUTWEIGH_A_RIVAL = 3
"""The searches that should agree where another has ended close behind them, since that suggests more optima nearby."""


@dataclass(frozen=True)
class DecisionSearch(Strategy):
    """For a policy that leaves only decisions free.

    Attributes:
        starts: Plans to descend from, in place of all other searches.
        origin: What they are, for the result's `method`.
    """

    starts: Sequence[Plan] = ()
    origin: str = ""

    def applies(self, simulator: Simulator) -> bool:
        return bool(simulator.compiled.free_decisions) and not simulator.compiled.free_controls

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        searches = _Searches(simulator, options)
        if self.starts:
            searches.from_plans(self.origin, self.starts)
            optimum = searches.result()
            return replace(optimum, method=f"{optimum.method} from {self.origin}")
        searches.from_scan()
        searches.from_relaxation()
        searches.by_evolution()
        return searches.result()


class _Searches:
    """The independent searches over one problem's decisions. Each ends with a descent."""

    def __init__(self, simulator: Simulator, options: SolveOptions) -> None:
        compiled = simulator.compiled
        self._simulator, self._options, self._local = simulator, options, local_options(options)
        self._space = Space(compiled.decisions, compiled.free_decisions)
        self._random = np.random.default_rng([options.seed, 1])
        middle = simulator.evaluate(compiled.plan(self._space.middle()), COARSE, trace=True)
        self._budget = budget_scale(simulator, middle) * (_WITH_DELAYS if compiled.delays else 1)
        self._work = simulator.work(middle)
        self._descent = Descent(simulator, self._local, self._budget)
        self._has_edges = has_state_events(compiled) or has_steps(compiled)
        self._has_moves = len(self._descent.measures.movable) > 1
        self._is_exhaustive = self._has_run_a_beam = False
        self._optima: list[Evaluation] = []
        self._ends: list[SearchEnd] = []

    def from_scan(self) -> None:
        """Search from the best plans of the scan and of Optuna."""
        space = self._space
        evaluations = _scan(self._simulator, {}, self._options)
        self._is_exhaustive = covers(space, evaluations)
        plans = [candidate.plan for candidate in _diverse(space, evaluations, _candidates(space))]
        if self._is_exhaustive:
            self.from_plans(EXHAUSTIVE, plans)
        elif has_state_events(self._simulator.compiled) or len(continuous_space(space.ranges)) < len(space):
            # The candidates were picked to differ in their rounds and options, so they are not meant to agree.
            self.from_plans("a scan and a descent", plans)
        elif self._has_moves:
            self.from_plans("a scan and a descent", plans[:_STARTS_BEFORE_MOVES])
        else:
            for optimum in self._descent.optima(plans):
                self._descend("a local solve from the scan", optimum)

    def from_relaxation(self) -> None:
        """Search from the best schedules of the measures' levers, free-form and stepped, rounded to the measures."""
        if self._is_exhaustive or not self._has_moves:
            return
        relaxation = Relaxation(self._simulator, self._descent.measures, self._best.plan, self._options)
        if plans := relaxation.free_form():
            self.from_plans("a rounded relaxation and a descent", plans)
        # Measures that come this close to the free-form schedule have enough spells for every wave.
        is_close = self._best.objective - relaxation.objective <= CONTENDS_WITHIN * objective_scale(self._best)
        for seed in range(_MAX_BEAMS):
            is_due = seed == 0 and not (is_close and self._best.feasible)
            if not (is_due or self._is_in_doubt) or not (plans := relaxation.stepped(seed)):
                return
            self._has_run_a_beam = True
            self.from_plans("a beam search and a descent", plans)

    def by_evolution(self) -> None:
        """Search without gradients where they may mislead, and on for as long as the best plan is in doubt."""
        size = len(self._space)
        evaluations = round(min(_EVOLUTION_PER_DECISION * size, _MAX_EVOLUTION) * self._budget)
        fewest, most = _MIN_EVOLUTIONS, _MIN_EVOLUTIONS if self._has_moves else _MAX_EVOLUTIONS
        if self._simulator.scores_in_bulk:
            evaluations = max(evaluations, round(min(_BULK_PER_CUBE * size**3, _MAX_BULK, _BULK_WORK / self._work)))
            # More decisions hide narrower basins, and one run finds such a basin only every other time.
            fewest = min(max(2 * size - 4, fewest), _MAX_EVOLUTIONS) if self._has_edges else fewest
        for count in range(math.ceil(max(fewest, most) * self._budget)):
            is_due = count < fewest and (self._has_edges or not self._best.feasible)
            is_wanted = self._is_in_doubt or (self._has_a_rival and not self._has_run_a_beam)
            can_descend = self._descent.moves_left or not self._has_moves or len(self._ends) == 1
            if self._is_exhaustive or not self._best.ran or not (is_due or (is_wanted and can_descend)):
                return
            self._evolve(evaluations, count)

    def _evolve(self, evaluations: int, count: int) -> None:
        """One evolution. After the first few, it gets a descent only if that may lead to a new best plan."""
        options, best = self._options, self._best
        options.progress(f"searching by {evolution.NAME}: run {count + 1}")
        options.methods_run.append(evolution.NAME)
        finalists = evolution.evolve(self._simulator, evaluations, self._random, clustered=count % 2 == 1)
        leaders = distinct(finalists, same_cost_within(options.tolerance))[:_FINALISTS]
        is_known = is_same_cost(best, leaders[0], options.tolerance) and not self._local.improved(best, leaders[0])
        is_behind = best.feasible and leaders[0].objective > best.objective + _DESCENT_GAINS * objective_scale(best)
        if count >= _MIN_EVOLUTIONS and self._simulator.scores_in_bulk and (is_known or is_behind):
            self._optima.append(leaders[0])
            self._ends.append(SearchEnd(evolution.NAME, leaders[0]))
        else:
            self.from_plans(f"{evolution.NAME} and a descent", [leader.plan for leader in leaders])

    def from_plans(self, method: str, plans: Sequence[Plan]) -> None:
        """One search: a descent from the best local optimum near these plans."""
        self._descend(method, self._descent.best_optimum(plans))

    def result(self) -> OptimizeResult:
        """The best plan, after a last solve by the usual solvers, and what else was found."""
        best = self._best
        if not has_state_events(self._simulator.compiled):
            best = improve(self._simulator, best.plan, self._local).evaluation
        if self._has_moves and best.feasible:
            best = without_overlaps(self._simulator, self._descent.measures, best)
        feasible = sorted((optimum for optimum in self._optima if optimum.feasible), key=lambda optimum: optimum.rank)
        others = distinct([best, *feasible], same_cost_within(self._options.tolerance))[1:]
        method = methods_run(self._options)
        return OptimizeResult(best, method, others, searches=self._ends, is_global=self._is_exhaustive)

    @property
    def _best(self) -> Evaluation:
        return best_of(*(end.evaluation for end in self._ends))

    @property
    def _is_in_doubt(self) -> bool:
        return is_in_doubt(self._ends, self._options.tolerance)

    @property
    def _has_a_rival(self) -> bool:
        """Whether some search has ended close behind the best, which few have reached."""
        best = self._best
        highest = best.objective + CONTENDS_WITHIN * objective_scale(best)
        close = [end for _, end in self._ends if end.feasible and end.objective <= highest]
        agreed = sum(is_same_cost(best, end, self._options.tolerance) for end in close)
        return agreed < min(len(close), _TO_OUTWEIGH_A_RIVAL)

    def _descend(self, method: str, optimum: Evaluation) -> None:
        end = optimum if self._is_exhaustive else self._descent.descend(optimum)
        self._optima += [optimum, end]
        self._ends.append(SearchEnd(method, end))


def search_decisions(
    simulator: Simulator, controls: Mapping[str, Schedule], options: SolveOptions, effort: float = 1.0
) -> list[Evaluation]:
    """The best decisions found under these schedules, each unlike the others, best first."""
    space = Space(simulator.compiled.decisions, simulator.compiled.free_decisions)
    return _diverse(space, _scan(simulator, controls, options, effort), _candidates(space))


def _candidates(space: Space) -> int:
    return min(3 + len(space), 10)


def _scan(
    simulator: Simulator, controls: Mapping[str, Schedule], options: SolveOptions, effort: float = 1.0
) -> list[Evaluation]:
    """Every evaluation of a global search under these schedules, best first."""
    compiled = simulator.compiled
    space = Space(compiled.decisions, compiled.free_decisions)

    def evaluate(choices: Sequence[Decisions]) -> list[Evaluation]:
        plans = [compiled.plan(decisions, controls) for decisions in choices]
        if options.jobs == 1 or len(plans) < options.jobs:
            return _evaluate_all(simulator, plans)
        return evaluate_in_workers(simulator, plans, COARSE, options.jobs)

    middle = simulator.evaluate(compiled.plan(space.middle(), controls), COARSE, trace=True)
    budget = effort * budget_scale(simulator, middle)
    scan = round(budget * (96 if len(space) == 1 else min(192 * len(space), 1536)))
    trials = 16 if len(space) == 1 else 32 * len(space) if len(space) <= 4 else min(48 * len(space), 960)
    if options.jobs == 1 and any(bounds.continuous for bounds in space.ranges.values()):
        simulator.expect(scan, like=middle)
    name = search_key(compiled, controls, options.seed, *_sample_key(simulator))
    return global_search(evaluate, space, scan, options.trials or round(budget * trials), options, name)


def _evaluate_all(simulator: Simulator, plans: Sequence[Plan]) -> list[Evaluation]:
    return [simulator.evaluate(plan, COARSE) for plan in plans]


def _sample_key(simulator: Simulator) -> list[str]:
    """What an ensemble adds to the key of a stored search. Its words are part of the format."""
    if not isinstance(simulator, Ensemble):
        return []
    spec = simulator.spec
    statistic = {"statistic": spec.statistic, "level": spec.level, "probability": spec.probability}
    return [record("Brief", **statistic, samples=spec.samples, costed=spec.costed, held=None)]


def _diverse(space: Space, ranked: Sequence[Evaluation], count: int) -> list[Evaluation]:
    """Half of the places go to the best of each switching sequence, the rest to plans far from all that are chosen."""
    usable = [evaluation for evaluation in ranked if evaluation.ran] or list(ranked[:1])
    discrete = [name for name, bounds in space.ranges.items() if not bounds.continuous]
    sequences: dict[object, Evaluation] = {}
    for evaluation in usable:
        sequences.setdefault((evaluation.rounds, *(evaluation.plan.decisions[name] for name in discrete)), evaluation)
    chosen = list(sequences.values())[: count // 2 + 1]
    points = [space.point(evaluation.plan.decisions) for evaluation in chosen]
    for evaluation in usable[: max(len(usable) // 2, 1)]:
        point = space.point(evaluation.plan.decisions)
        if len(chosen) < count and np.abs(np.array(points) - point).max(axis=1).min() > _APART:
            chosen.append(evaluation)
            points.append(point)
    return sorted(chosen, key=lambda evaluation: evaluation.rank)


def search_neighbours(simulator: Simulator, best: Evaluation, options: LocalOptions) -> Evaluation:
    """A neighbourhood search: step one discrete decision at a time, and re-solve the rest, while that gains."""
    compiled = simulator.compiled
    while True:
        choices = neighbours(compiled.decisions, best.plan.decisions)
        plans = (compiled.plan(choice, best.plan.controls) for choice in choices)
        better = best_of(best, *(improve(simulator, plan, options).evaluation for plan in plans))
        if not options.improved(best, better):
            return best
        best = better
