"""Following local optima along a chain of cases, forward and then back, so that no point stays on a beaten branch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from policyopt.optimize.local.base import objective_scale
from policyopt.optimize.options import Found, Settings
from policyopt.optimize.strategies.selection import optimise
from policyopt.optimize.strategies.warm_start import alike, fitted, restart
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import Case
from policyopt.problem.progress import Progress
from policyopt.simulation.casadi.simulator import Evaluator
from policyopt.studies.executor import attempt

_CLOSE = 0.02
"""A rival within this share of the best is followed to the very next case."""

_STRIDE = 3
"""Other rivals are looked at every this many cases. If one has taken the lead, the way back finds since when."""


def followed(
    cases: Mapping[str, Case], known: Mapping[str, list[Plan]], settings: Settings, progress: Progress
) -> dict[str, Found | None]:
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
            attempt(name, partial(chain.visit, name, before, starts, thorough))
            if thorough:
                distant = chain.plans(name)[len(chain.plans(name, close=True)) :]
    return {name: chain.found.get(name) for name in names if name not in known or name in chain.improved}


class _Chain:
    def __init__(self, cases: Mapping[str, Case], known: Mapping[str, list[Plan]], settings: Settings) -> None:
        self._cases, self._known, self._settings = cases, known, settings
        self.found: dict[str, Found] = {}
        self.improved: set[str] = set()

    def plans(self, name: str, *, close: bool = False) -> list[Plan]:
        """The optima known at a case, best first."""
        if (found := self.found.get(name)) is None:
            return self._known.get(name, [])
        best = found.outcome
        near = best.objective + _CLOSE * objective_scale(best)
        rivals = sorted(found.rivals, key=lambda own: own.objective)
        return [best.plan, *(own.plan for own in rivals if not close or own.objective <= near)]

    def visit(self, name: str, before: str, starts: Sequence[Plan], thorough: bool, _: Progress) -> None:
        case, here = self._cases[name], self.plans(name)
        if not here:
            warm = restart(case, starts, self._settings, scan=thorough) if starts else None
            self.found[name] = warm or optimise(case, self._settings)
            if warm or not starts:
                return
            here = self.plans(name)
        if name not in self.found:
            evaluator = Evaluator(replace(case, outputs={}))
            best, *rivals = (evaluator(fitted(case, plan)) for plan in here)
            self.found[name] = Found(best, "", rivals)
        old = self.found[name]
        # Optima with different numbers of rounds can lie close together.
        recounted = before in self.found and self.found[before].outcome.rounds != old.outcome.rounds
        # Where the lead changes hands, a third branch may hold it in between.
        if starts and not alike(case, starts[0], here[0]):
            starts = [*starts, *(plan for plan in self.plans(before) if plan not in starts)]
        new = [plan for plan in starts if not any(alike(case, plan, own) for own in here)]
        if recounted and starts[0] not in new:
            new.insert(0, starts[0])
        if new:
            self.found[name] = restart(case, new, self._settings, old) or old
            if self.found[name].outcome is not old.outcome:
                self.improved.add(name)
