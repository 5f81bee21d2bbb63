"""Recombination: beam searches that may take, in each cell, the value of any of several known optima.

A beam finds when to act, but only roughly how hard, and along a cap that error hides the better patterns. The values
of polished optima are exact there.
"""

from collections.abc import Callable, Sequence

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.strategies.base import distinct, local_options
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.mixed_integer.beam import beam_search
from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, on_cells, pattern
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, Simulator

NAME = "a beam search among the other optima"
MAX_ANCHORS = 4

_EFFORT = 2
_MIN_ROUNDS = 2
_MAX_ROUNDS = 3
_FIRST_SEED = 100
"""Past those of the other beam searches."""


def recombine(
    simulator: Simulator,
    grids: Sequence[ControlGrid],
    optima: Sequence[Evaluation],
    solve: Callable[[Plan], Evaluation],
    options: SolveOptions,
) -> list[Evaluation]:
    """These optima, and those that rounds of recombination lead to. `solve` finds a local optimum."""
    local, known = local_options(options), sorted(optima, key=merit)
    anchors = distinct(known, options.tolerance)[:MAX_ANCHORS]
    tried = {pattern(grids, optimum.plan) for optimum in optima}
    # With several controls the anchors' combinations leave the beam no width.
    for count in range(1, _MAX_ROUNDS + 1 if len(grids) == 1 else 0):
        before, plans = anchors[0], [on_cells(grids, anchor.plan) for anchor in anchors]
        for plan in beam_search(simulator, grids, plans[0], options, _EFFORT, _FIRST_SEED + count, plans):
            if pattern(grids, plan) not in tried:
                options.progress("polishing the best schedules")
                tried.add(pattern(grids, plan))
                known.append(solve(plan))
        leaders = distinct(sorted(known, key=lambda optimum: optimum.rank), options.tolerance)[:2]
        anchors = list(dict.fromkeys([*leaders, *anchors]))
        if count >= _MIN_ROUNDS and not local.improved(before, anchors[0]):
            break
    return known
