"""Independent beam searches, each followed by local solves, until they agree."""

from collections.abc import Sequence

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import SearchEnd, is_same_cost, is_settled, local_options
from policyopt.optimize.strategies.mixed_integer import beam
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, pattern
from policyopt.optimize.strategies.mixed_integer.patterns import RECOMBINATION, PatternSearch, Solve
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, Simulator, best_of

_EFFORTS = (1.5, 2, 3, 3)
_POLISHED = 3
"""The plans of one beam that get a local solve, where there is no search over patterns."""
_SAME_PLAN = 0.1
"""In tolerances. Searches that differ by more have ended at different plans, so a third may well beat both."""
_EXACT_TIE = 1e-3


def repeated_beams(
    simulator: Simulator, grids: Sequence[ControlGrid], around: Plan, solve: Solve, options: SolveOptions
) -> list[SearchEnd]:
    """Where each search ended. There are none if the problem allows no beam search."""
    patterns = PatternSearch(simulator, grids[0], around, solve, options) if has_patterns(grids) else None
    ends: list[SearchEnd] = []
    for seed, effort in enumerate(_EFFORTS):
        if not (plans := beam.beam_search(simulator, grids, around, options, effort, seed)):
            break
        if patterns:
            ends.append(SearchEnd(beam.NAME, patterns.descend(plans)))
        else:
            ends.append(SearchEnd(beam.NAME, best_of(*(solve(p, local_options(options)) for p in plans[:_POLISHED]))))
        if patterns and seed % 2:
            ends += _recombined(patterns, [end for _, end in ends], options)
        if _agree(ends, grids if patterns else (), options.tolerance):
            break
    return ends


def has_patterns(grids: Sequence[ControlGrid]) -> bool:
    """Whether there is one control, which may take any value in each of its cells, and no jump has a free time."""
    rule = grids[0].rule
    return len(grids) == 1 and not rule.piecewise_constant and bool(rule.bounds.step or not rule.is_discrete)


def _agree(ends: Sequence[SearchEnd], grids: Sequence[ControlGrid], tolerance: float) -> bool:
    """Whether the two best searches have ended at one plan. Two patterns on `grids` may nearly tie by chance."""
    leaders = sorted((end for _, end in ends), key=lambda end: end.rank)[:2]
    differ = grids and len({pattern(grids, leader.plan) for leader in leaders}) > 1
    return is_settled(ends, (_EXACT_TIE if differ else _SAME_PLAN) * tolerance)


def _recombined(patterns: PatternSearch, optima: Sequence[Evaluation], options: SolveOptions) -> list[SearchEnd]:
    """The end of recombination, if it is better. Otherwise it says nothing, since it is not independent."""
    before, after = best_of(*optima), patterns.recombine(optima)
    is_better = after.rank < before.rank and not is_same_cost(after, before, _SAME_PLAN * options.tolerance)
    return [SearchEnd(RECOMBINATION, after)] if is_better else []
