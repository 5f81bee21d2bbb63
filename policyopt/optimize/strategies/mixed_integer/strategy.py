"""The strategy for mixed-integer controls: relax, search the mode sequences, and polish."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from random import Random

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    is_same_cost,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.strategies.mixed_integer import beam
from policyopt.optimize.strategies.mixed_integer.annealing import SequenceSearch
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import (
    CELLS,
    all_sequences,
    branching_grids,
    busy_until,
    control_grid,
    on_cells,
)
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences
from policyopt.optimize.strategies.mixed_integer.polish import Polisher, on_steps_of
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxation
from policyopt.optimize.strategies.mixed_integer.repeated_beams import has_patterns, repeated_beams
from policyopt.optimize.thresholds import budget_scale, is_costly
from policyopt.problem.compiled import Plan, Schedule
from policyopt.problem.words import counted
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE, Evaluation, Simulator, best_of, objective_scale

_ACCEPTANCES = (0.04, 0.08, 0.25, 0.08, 0.04, 0.12)
"""The share of uphill moves that each walk first accepts. A cool walk keeps its start's outline; a hot one forgets."""
_STEPS_PER_CELL, _MIN_STEPS, _MAX_STEPS = 100, 2_500, 6_000
_MAX_ENUMERATED = 4_000
_MAX_PASSES = 3
_MAX_POLISHED = 6


@dataclass(frozen=True)
class MixedInteger(Strategy):
    """For controls with levels, dwell rules, or a cost that counts their changes or active days.

    Attributes:
        rules: The dwell rules to obey, where they are not the problem's own.
    """

    rules: Sequence[DwellRule] = ()

    def applies(self, simulator: Simulator) -> bool:
        return bool(dwell_rules(simulator.compiled))

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        compiled = simulator.compiled
        rules = self.rules or dwell_rules(compiled)
        alternation = _Alternation(simulator, rules, options, optimize)
        best = simulator.evaluate(on_steps_of(rules, alternation.run().plan))
        relaxed, free = alternation.relaxed, [rule for rule in rules if rule.switches_freely]
        warnings = [_chattering(rule, best) for rule in free if _chatters(rule, relaxed(), best, options.tolerance)]
        has_gap = best.feasible and alternation.has_relaxation_gap
        return OptimizeResult(
            best,
            methods_run(options),
            warnings=warnings,
            relaxed_objective=best_of(best, relaxed()).objective if has_gap else None,
            searches=alternation.searches,
            is_global=alternation.is_global,
        )


class _Alternation:
    """Alternates the searches, which hold the continuous choices still, with the polish, which holds the modes.

    Attributes:
        searches: The polished end of each independent search.
        is_global: Whether every plan has been tried.
    """

    def __init__(
        self, simulator: Simulator, rules: Sequence[DwellRule], options: SolveOptions, optimize: Optimize
    ) -> None:
        self._simulator, self._rules, self._options, self._optimize = simulator, rules, options, optimize
        self._random = Random(options.seed)
        self._polisher = Polisher(simulator, rules, local_options(options))
        self._relaxed: Evaluation | None = None
        compiled = simulator.compiled
        self.searches: list[SearchEnd] = []
        self.is_global = False
        self._busy_until = busy_until(compiled, self.relaxed()) if compiled.stop_when else compiled.horizon
        self._branching = branching_grids(rules, self._busy_until)

    @property
    def has_relaxation_gap(self) -> bool:
        """Whether the relaxed optimum is worth knowing: it has the same costs, and is known or affordable."""
        if any(rule.jumps or rule.counted for rule in self._rules):
            return False
        beams = [end for method, end in self.searches if method == beam.NAME]
        return not (beams and is_costly(self._simulator, beams[0].plan))

    def relaxed(self) -> Evaluation:
        """The relaxed optimum, solved for on first use: from the searches' best plan, if there is one by then."""
        if self._relaxed is None:
            self._options.progress("solving the relaxed problem")
            self._options.methods_run.append("relaxation and rounding")
            simulator = self._simulator.for_problem(relaxation(self._simulator.compiled, self._rules))
            options = replace(self._options, methods_run=[], local_only=True)
            if starts := [end for _, end in self.searches if end.feasible]:
                strategy = MultistartControls([on_cells(self._branching, best_of(*starts).plan)])
                self._relaxed = strategy.search(simulator, options, self._optimize).evaluation
            else:
                self._relaxed = self._optimize(simulator, options).evaluation
        return self._relaxed

    def run(self) -> Evaluation:
        """The best plan of all searches and passes, refined and simplified."""
        polisher, first = self._polisher, self._first_pass()
        best, has_descended = first, has_patterns(self._branching) and self.searches[0].method == beam.NAME
        for _ in range(_MAX_PASSES - 1):
            if self.is_global or has_descended or not best.ran:
                break
            before, best = best, best_of(best, self._pass_around(best))
            if not (polisher.needed and local_options(self._options).improved(before, best)):
                break
        best = polisher.simplify(polisher.refine(polisher.polish(best.plan)))
        # The searches that had found the best so far would all have gone on in the same way.
        lead = best_of(first, *(end for _, end in self.searches))
        self.searches = [
            SearchEnd(method, best if is_same_cost(lead, end, self._options.tolerance) else end)
            for method, end in self.searches
        ]
        return best

    def _first_pass(self) -> Evaluation:
        """Try every schedule if they are few; or else run beam searches or, failing those, annealing walks."""
        grids = [control_grid(rule, self._busy_until) for rule in self._rules]
        if not all_sequences(grids, _MAX_ENUMERATED // 4):
            self.searches = self._beam_searches()
        if self.searches and not self.has_relaxation_gap:
            return best_of(*(end for _, end in self.searches))
        search, starts, budget = self._prepare(self._coarse_relaxed(), {})
        if method := self._enumerate(search, budget):
            others = starts[:2] if self._polisher.needed else []
            self.searches += [SearchEnd(method, end) for end in self._polished(search, [search.best, *others])]
        elif not self.searches:
            walks = [self._walk(search, start, share, budget) for start, share in zip(cycle(starts), _ACCEPTANCES)]
            self.searches = [SearchEnd("simulated annealing", end) for end in self._polished(search, walks)]
        self.searches.append(SearchEnd("relaxation and rounding", best_of(*self._polished(search, starts[:2]))))
        return best_of(*(end for _, end in self.searches))

    def _beam_searches(self) -> list[SearchEnd]:
        simulator, grids = self._simulator, self._branching
        around = Plan({}, {grid.rule.name: grid.stretches(grid.constants()[0]) for grid in grids})
        if self._polisher.continuous or simulator.compiled.decisions:
            around = self._coarse_relaxed().plan

        def solve(plan: Plan, local: LocalOptions) -> Evaluation:
            return Polisher(simulator, self._rules, local).polish(plan, 1)

        return repeated_beams(simulator, grids, around, solve, self._options)

    def _enumerate(self, search: SequenceSearch, budget: float) -> str | None:
        """Try every schedule on the grids, if they are few enough. Returns the name of that method if they were."""
        method = search.enumerate(round(_MAX_ENUMERATED * max(budget, 0.25)))
        self.is_global = bool(method) and not self._polisher.needed
        return method

    def _coarse_relaxed(self) -> Evaluation:
        return self._simulator.evaluate(schedules.coarser(self._simulator.compiled, self.relaxed().plan, CELLS), COARSE)

    def _pass_around(self, incumbent: Evaluation) -> Evaluation:
        """One walk from the incumbent, and a polish of its end."""
        search, starts, budget = self._prepare(incumbent, incumbent.plan.controls)
        if not self._enumerate(search, budget):
            self._walk(search, search.best, _ACCEPTANCES[0], budget)
        return best_of(*self._polished(search, [search.best, *starts[:2]]))

    def _prepare(
        self, around: Evaluation, known: Mapping[str, Schedule]
    ) -> tuple[SequenceSearch, list[ModeSequences], float]:
        """A search on grids that hold the known schedules, its starts, and the share of the usual work that it gets."""
        simulator = self._simulator
        self._options.progress("searching the stretches")
        grids = [control_grid(rule, self._busy_until, known.get(rule.name)) for rule in self._rules]
        search = SequenceSearch(simulator, grids, around, self._options)
        starts = search.starts(around.plan, constants=_MAX_ENUMERATED // 4)
        traced = simulator.evaluate(search.plan(starts[0]), COARSE, trace=True)
        return search, starts, budget_scale(simulator, traced, 3e5, 0.05)

    def _walk(self, search: SequenceSearch, start: ModeSequences, acceptance: float, budget: float) -> ModeSequences:
        cells = sum(grid.cells for grid in search.grids)
        steps = min(max(_STEPS_PER_CELL * cells, _MIN_STEPS), _MAX_STEPS) * budget
        return search.anneal(start, math.ceil(steps / 5 if self._polisher.needed else steps), acceptance, self._random)

    def _polished(self, search: SequenceSearch, candidates: Sequence[ModeSequences]) -> list[Evaluation]:
        """The polished plans of the first few candidates."""
        self._options.progress("polishing the best schedules")
        first = list(dict.fromkeys(candidates))[:_MAX_POLISHED]
        polished = {sequences: self._polisher.polish(search.plan(sequences), 2) for sequences in first}
        return [polished[sequences] for sequences in candidates if sequences in polished]


def _chatters(rule: DwellRule, relaxed: Evaluation, best: Evaluation, tolerance: float) -> bool:
    """Whether the relaxed plan does better by staying between the levels."""
    is_as_good = best.feasible and best.objective - relaxed.objective <= tolerance * objective_scale(best)
    if not relaxed.feasible or is_as_good:
        return False
    schedule, bounds = relaxed.plan.controls[rule.name], rule.bounds
    between = np.abs(np.array(schedule.values)[:, None] - bounds.levels).min(axis=1) > 0.02 * (bounds.high - bounds.low)
    return bool(np.diff(schedule.times) @ between > 0.01 * (schedule.times[-1] - schedule.times[0]))


def _chattering(rule: DwellRule, best: Evaluation) -> Notice:
    count = rule.changes(best.plan.controls[rule.name].values)
    message = (
        f"Left free, {rule.name} would stay between its levels, so ever faster switching may keep doing a little "
        f"better. This plan stops at {counted(count, 'change')}; set step, min_hold or max_changes to say how many are "
        "practical."
    )
    return Notice(code=Code.CHATTERING, message=message, data={"control": rule.name, "changes": count})
