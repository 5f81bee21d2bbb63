"""Following local optima along a chain of cases, forward and then back, so that no point stays on a beaten branch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import search
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.warm_start import WarmStart, alike, project
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.progress import Progress
from policyopt.simulation.base import objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.executor import attempt

_CLOSE = 0.02
"""A rival within this share of the best is followed to the very next case."""

_STRIDE = 3
"""Other rivals are looked at every this many cases. If one has taken the lead, the way back finds since when."""


def followed(
    cases: Mapping[str, CompiledProblem], known: Mapping[str, list[Plan]], settings: SolveOptions, progress: Progress
) -> dict[str, OptimizeResult | None]:
    """The optimum of each case that is not `known`, or None; and of each known one that was improved."""
    chain, names = _Chain(cases, known, settings), list(cases)
    for order in (names, names[::-1]):
        distant: list[Plan] = []
        for step, (before, name) in enumerate(pairwise(order)):
            progress(name)
            if thorough := step % _STRIDE == 0:
                starts = [*chain.plans(before), *distant]
            else:
                starts = chain.plans(before, close=True)
            attempt(partial(chain.visit, name, before, starts, thorough))
            if thorough:
                distant = chain.plans(name)[len(chain.plans(name, close=True)) :]
    return {name: chain.found.get(name) for name in names if name not in known or name in chain.improved}


class _Chain:
    def __init__(
        self, cases: Mapping[str, CompiledProblem], known: Mapping[str, list[Plan]], settings: SolveOptions
    ) -> None:
        self._cases, self._known, self._settings = cases, known, settings
        self.found: dict[str, OptimizeResult] = {}
        self.improved: set[str] = set()

    def plans(self, name: str, *, close: bool = False) -> list[Plan]:
        """The optima known at a case, best first."""
        if (found := self.found.get(name)) is None:
            return self._known.get(name, [])
        best = found.evaluation
        near = best.objective + _CLOSE * objective_scale(best)
        rivals = sorted(found.other_optima, key=lambda own: own.objective)
        return [best.plan, *(own.plan for own in rivals if not close or own.objective <= near)]

    def visit(self, name: str, before: str, starts: Sequence[Plan], thorough: bool, _: Progress) -> None:
        compiled, here = self._cases[name], self.plans(name)
        if not here:
            self.found[name] = search(compiled, self._settings, WarmStart(starts, scan=thorough) if starts else None)
            return
        if name not in self.found:
            simulator = CasadiSimulator(replace(compiled, outputs={}))
            best, *rivals = (simulator.evaluate(project(compiled, plan)) for plan in here)
            self.found[name] = OptimizeResult(best, "", rivals)
        old = self.found[name]
        # Optima with different numbers of rounds can lie close together.
        recounted = before in self.found and self.found[before].evaluation.rounds != old.evaluation.rounds
        # Where the lead changes hands, a third branch may hold it in between.
        if starts and not alike(compiled, starts[0], here[0]):
            starts = [*starts, *(plan for plan in self.plans(before) if plan not in starts)]
        new = [plan for plan in starts if not any(alike(compiled, plan, own) for own in here)]
        if recounted and starts[0] not in new:
            new.insert(0, starts[0])
        if new:
            self.found[name] = search(compiled, self._settings, WarmStart(new, old))
            if self.found[name].evaluation is not old.evaluation:
                self.improved.add(name)
