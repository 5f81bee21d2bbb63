"""The descent from one choice of the decisions: a local solve, then moves and discrete steps while they gain.

It is a variable neighbourhood descent (Hansen and Mladenović, European Journal of Operational Research, 2001).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.nelder_mead import NelderMead
from policyopt.optimize.local.shooting import Shooting
from policyopt.optimize.local.solve import improve
from policyopt.optimize.local.steps import has_steps, solve_along_steps
from policyopt.optimize.space import Decisions, neighbours
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.measures.moves import Moves
from policyopt.optimize.strategies.measures.settings import Measures
from policyopt.optimize.structure import has_state_events
from policyopt.problem.compiled import Plan, Range
from policyopt.simulation.base import Evaluation, Simulator, best_of

_MOVES_PER_MEASURE = 16
_FULL_SOLVES = 2
"""Where a local solve is dear, a coarse solve from each start picks this many for a full one."""


class Descent:
    """Descents on one problem. One that comes to an optimum which an earlier one passed goes the same way from there.

    Args:
        budget: The share of the usual effort that the model's speed allows.

    Attributes:
        moves_left: How many more moves all descents together may solve.
    """

    def __init__(self, simulator: Simulator, options: LocalOptions, budget: float) -> None:
        self._simulator, self._options = simulator, options
        self.measures = Measures(simulator.compiled)
        self.moves_left = math.ceil(_MOVES_PER_MEASURE * len(self.measures.movable) * budget)
        self._has_state_events = has_state_events(simulator.compiled)
        self._has_steps = has_steps(simulator.compiled)
        self._is_slow = budget < 1
        self._cells: dict[tuple[float, ...], Evaluation] = {}
        self._passed: list[tuple[Evaluation, Evaluation]] = []

    def best_optimum(self, plans: Sequence[Plan]) -> Evaluation:
        """The best of the local optima near these plans."""
        if self._has_state_events and len(plans) > _FULL_SOLVES:
            self._options.progress(f"improving {len(plans)} plans")
            coarse = replace(self._options, coarse=True)
            ends = sorted((improve(self._simulator, plan, coarse).evaluation for plan in plans), key=merit)
            # A coarse solve may end across an edge, and so worse than it began.
            plans = [plans[0], *(end.plan for end in ends[:_FULL_SOLVES])]
        return best_of(*self.optima(plans))

    def optima(self, plans: Sequence[Plan]) -> list[Evaluation]:
        """The local optimum near each plan or, where none is feasible, the least violation."""
        optima = []
        for count, plan in enumerate(plans, 1):
            self._options.progress(f"polishing plan {count} of {len(plans)}")
            optima.append(self._solve(plan, thorough=True))
        return optima

    def descend(self, optimum: Evaluation) -> Evaluation:
        """Take the first move that gains, until none does; then look past any steps."""
        path = []
        self._cells.clear()  # another descent comes to them from other starts
        while (end := self._known_end(optimum)) is None:
            path.append(optimum)
            better = self._after_a_move(optimum) or self._in_other_cells(optimum) or self._past_steps(optimum)
            if not self._has_gained(optimum, better):
                end = better
                break
            optimum = better
        end = best_of(end, optimum)
        self._passed += [(passed, end) for passed in path]
        return end

    def _known_end(self, optimum: Evaluation) -> Evaluation | None:
        for passed, end in self._passed:
            if not (self._has_gained(passed, optimum) or self._has_gained(optimum, passed)):
                return end
        return None

    def _has_gained(self, before: Evaluation, after: Evaluation) -> bool:
        """Whether `after` is better by more than two solves of one optimum differ."""
        return replace(self._options, tolerance=5 * self._options.tolerance).improved(before, after)

    def _after_a_move(self, optimum: Evaluation) -> Evaluation | None:
        if len(self.measures.movable) < 2 or not optimum.ran or not self.moves_left:
            return None
        self._options.progress("moving measures")
        self._options.methods_run.append("moves of the measures")
        for plan in Moves(self._simulator, self.measures, optimum).plans():
            self.moves_left -= 1
            moved = self._solve(plan, thorough=not optimum.feasible)
            if self._has_gained(optimum, moved):
                return moved
            if not self.moves_left:
                break
        return None

    def _in_other_cells(self, optimum: Evaluation) -> Evaluation | None:
        """A better optimum at other whole numbers or options, if there is one nearby.

        Another option may pay only with other whole numbers, as a shorter cycle does with more rounds. So where a solve
        is cheap, those are stepped again for each option.
        """
        ranges = self._simulator.compiled.decisions
        best = self._stepped(optimum, ranges)
        if not self._has_gained(optimum, best) and not self._has_state_events and not self._is_slow:
            whole = {name: bounds for name, bounds in ranges.items() if bounds.integer}
            for choice in neighbours(
                {name: ranges[name] for name in ranges if name not in whole}, optimum.plan.decisions
            ):
                best = best_of(best, self._stepped(self._in_cell(choice), whole))
        return best if self._options.improved(optimum, best) else None

    def _stepped(self, best: Evaluation, ranges: Mapping[str, Range]) -> Evaluation:
        """Step one of these discrete decisions at a time, and solve for the continuous ones, while that gains."""
        while True:
            better = best_of(best, *map(self._in_cell, neighbours(ranges, best.plan.decisions)))
            if not self._options.improved(best, better):
                return best
            best = better

    def _in_cell(self, decisions: Decisions) -> Evaluation:
        """The optimum with these whole numbers and options, from the first start that was tried with them."""
        compiled = self._simulator.compiled
        cell = tuple(decisions[name] for name, bounds in compiled.decisions.items() if not bounds.continuous)
        if cell not in self._cells:
            self._cells[cell] = self._solve(compiled.plan(decisions), thorough=True)
        return self._cells[cell]

    def _past_steps(self, optimum: Evaluation) -> Evaluation:
        """A search without gradients around an optimum, where the objective may have steps that they cannot see."""
        solver = NelderMead()
        if not (self._has_steps and solver.supports(self._simulator, optimum, self._options)):
            return optimum
        self._options.methods_run.append(solver.name)
        probed = solver.solve(self._simulator, optimum, self._options).evaluation
        return self._solve(probed.plan, thorough=True) if self._has_gained(optimum, probed) else optimum

    def _solve(self, plan: Plan, *, thorough: bool) -> Evaluation:
        """A local solve. If it is `thorough`, one that ends outside the constraints goes on with the feasibility phase.

        Shooting goes first, since it is the faster and lets dates pass one another. But only collocation finds the edge
        at which one more round would begin.
        """
        simulator, options, shooting = self._simulator, self._options, Shooting()
        optimum = simulator.evaluate(plan, trace=True)
        shoots = not self._has_state_events and shooting.supports(simulator, optimum, options)
        if shoots:
            options.methods_run.append(shooting.name)
            optimum = shooting.solve(simulator, optimum, options).evaluation
        if not shoots or (thorough and not optimum.feasible):
            optimum = improve(simulator, optimum.plan, options).evaluation
        if self._has_steps and optimum.ran:
            optimum = solve_along_steps(simulator, optimum, options)
        return optimum
