"""The strategy for mixed-integer controls: relax, round, search the mode sequences, and polish."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from random import Random

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, Strategy, local_options, methods_run
from policyopt.optimize.strategies.mixed_integer.annealing import SequenceSearch
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule, counting_totals, dwell_rules
from policyopt.optimize.strategies.mixed_integer.grid import CELLS, control_grid
from policyopt.optimize.strategies.mixed_integer.moves import ModeSequences, neighbour
from policyopt.optimize.strategies.mixed_integer.polish import Polisher, on_steps_of
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxation
from policyopt.optimize.thresholds import budget_scale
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
        options.progress("solving the relaxed problem")
        options.methods_run.append("relaxation and rounding")
        relaxed_simulator = simulator.for_problem(relaxation(compiled, rules))
        relaxed = optimize(relaxed_simulator, replace(options, methods_run=[])).evaluation
        best = simulator.evaluate(on_steps_of(rules, _Alternation(simulator, rules, relaxed, options).run().plan))
        method = methods_run(options)
        warnings = [_chattering(rule, best) for rule in rules if _chatters(rule, relaxed, best, options.tolerance)]
        if not best.feasible or counting_totals(compiled, [rule.name for rule in rules]):
            return OptimizeResult(best, method, warnings=warnings)
        return OptimizeResult(best, method, warnings=warnings, relaxed_objective=best_of(best, relaxed).objective)


class _Alternation:
    """Alternates the search, which holds the continuous choices still, with the polish, which holds the modes."""

    def __init__(
        self, simulator: Simulator, rules: Sequence[DwellRule], relaxed: Evaluation, options: SolveOptions
    ) -> None:
        self._simulator, self._rules, self._relaxed, self._options = simulator, rules, relaxed, options
        self._random = Random(options.seed)
        self._polisher = Polisher(simulator, rules, local_options(options))

    def run(self) -> Evaluation:
        """The best plan of all passes, refined and simplified."""
        best, polisher = self._pass(None), self._polisher
        for _ in range(_MAX_PASSES - 1):
            if not polisher.needed or not best.ran:
                break
            before, best = best, best_of(best, self._pass(best))
            if not local_options(self._options).improved(before, best):
                break
        return polisher.simplify(polisher.refine(polisher.polish(best.plan)))

    def _pass(self, incumbent: Evaluation | None) -> Evaluation:
        """One search and polish, around the incumbent or else the relaxed optimum."""
        simulator, compiled = self._simulator, self._simulator.compiled
        busy_until = min(compiled.horizon, 2 * self._relaxed.end) if self._relaxed.ran else compiled.horizon
        known = incumbent.plan.controls if incumbent else {}
        grids = [control_grid(rule, busy_until, known.get(rule.name)) for rule in self._rules]
        around = incumbent or simulator.evaluate(schedules.coarser(compiled, self._relaxed.plan, CELLS), COARSE)
        search = SequenceSearch(simulator, grids, around, self._options)
        starts = search.starts(around.plan, constants=_MAX_ENUMERATED // 4)
        budget = budget_scale(simulator, simulator.evaluate(search.plan(starts[0]), COARSE, trace=True), 3e5, 0.05)
        self._options.progress("searching the stretches")
        enumerated = search.enumerate(round(_MAX_ENUMERATED * max(budget, 0.25)))
        ends = [] if enumerated else self._anneal(search, starts, budget)
        if not self._polisher.needed:
            return simulator.evaluate(search.plan(search.best))
        self._options.progress("polishing the best schedules")
        candidates = list(dict.fromkeys([search.best, *starts[:2], *ends, *self._neighbours(search)]))
        return best_of(*(self._polisher.polish(search.plan(sequences), 2) for sequences in candidates[:_MAX_POLISHED]))

    def _anneal(self, search: SequenceSearch, starts: Sequence[ModeSequences], budget: float) -> list[ModeSequences]:
        """The ends of several walks, best first. The last walk sets out from the best of the others."""
        cells = sum(grid.cells for grid in search.grids)
        steps = min(max(_STEPS_PER_CELL * cells, _MIN_STEPS), _MAX_STEPS) * budget
        steps = math.ceil(steps / 5 if self._polisher.needed else steps)
        ends = [search.anneal(start, steps, share, self._random) for start, share in zip(cycle(starts), _ACCEPTANCES)]
        ends.append(search.anneal(search.best, steps, _ACCEPTANCES[0], self._random))
        return sorted(ends, key=search.score)

    def _neighbours(self, search: SequenceSearch) -> list[ModeSequences]:
        """Neighbours of the best. The polish may mend one that breaks a constraint, so that counts for little."""
        near = dict.fromkeys(neighbour(search.grids, search.best, self._random) for _ in range(100))
        return sorted(near, key=lambda each: search.score(each).cost + 0.1 * search.score(each).infeasibility)


def _chatters(rule: DwellRule, relaxed: Evaluation, best: Evaluation, tolerance: float) -> bool:
    """Whether nothing limits the switching, and the relaxed plan does better by staying between the levels."""
    is_as_good = best.feasible and best.objective - relaxed.objective <= tolerance * objective_scale(best)
    if not rule.switches_freely or not relaxed.feasible or is_as_good:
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
