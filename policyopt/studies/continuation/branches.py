"""Following branches of local optima along a segment, forward and then back, so that each point ends on the best."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import search
from policyopt.optimize.strategies.base import OptimizeResult
from policyopt.optimize.strategies.warm_start import WarmStart, alike, project
from policyopt.optimize.thresholds import CONTENDS_WITHIN
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.deadline import limited, time_is_up
from policyopt.problem.progress import Progress
from policyopt.results.result import search_was_cut_short
from policyopt.simulation.base import objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.continuation.points import PointSpec
from policyopt.studies.executor import attempt

_DISTANT_EVERY = 3
"""A branch that contends with the best is followed to every point, and a distant one only to every this many.

If that has taken the lead meanwhile, the backward pass finds where.
"""


def follow_branches(
    points: Mapping[str, PointSpec], known: Mapping[str, list[Plan]], options: SolveOptions, progress: Progress
) -> dict[str, OptimizeResult | None]:
    """The optimum at each point of a segment that is not `known`, or None; and at each known one that was improved."""
    segment = _Segment({name: point.compiled for name, point in points.items()}, known, options)
    names = list(points)
    for direction, spare in ((names, 1), (names[::-1], 0)):
        distant: list[Plan] = []
        for step, (previous, name) in enumerate(pairwise(direction)):
            progress(points[name].caption or name)
            thorough = step % _DISTANT_EVERY == 0
            starts = [*segment.plans(previous), *distant] if thorough else segment.contenders(previous)
            # The forward pass meets the new points, so it leaves the backward one only a step's share of the time.
            with limited(share=1 / (len(names) - 1 - step + spare)):
                attempt(partial(segment.step, previous, name, starts, thorough))
            if thorough:
                distant = segment.plans(name)[len(segment.contenders(name)) :]
    return {name: segment.optima.get(name) for name in names if name not in known or name in segment.improved}


class _Segment:
    """The local optima at the points of one segment, as they are found.

    Attributes:
        optima: What is known at each point that has been stepped to.
        improved: The points at which a step beat an earlier optimum.
    """

    def __init__(
        self, problems: Mapping[str, CompiledProblem], known: Mapping[str, list[Plan]], options: SolveOptions
    ) -> None:
        self._problems, self._known, self._options = problems, known, options
        self.optima: dict[str, OptimizeResult] = {}
        self.improved: set[str] = set()

    def plans(self, name: str) -> list[Plan]:
        """The local optima at a point, best first."""
        optimum = self.optima.get(name)
        if optimum is None:
            return self._known.get(name, [])
        others = sorted(optimum.other_optima, key=lambda other: other.objective)
        return [optimum.evaluation.plan, *(other.plan for other in others)]

    def contenders(self, name: str) -> list[Plan]:
        """Those of the `plans` that cost nearly as little as the best; all of them while their costs are unknown."""
        optimum = self.optima.get(name)
        if optimum is None:
            return self.plans(name)
        limit = optimum.evaluation.objective + CONTENDS_WITHIN * objective_scale(optimum.evaluation)
        count = sum(other.objective <= limit for other in optimum.other_optima)
        return self.plans(name)[: 1 + count]

    def step(self, previous: str, name: str, starts: Sequence[Plan], thorough: bool, _: Progress) -> None:
        """Solve at a point from those `starts` that are on a branch which it lacks."""
        compiled, plans = self._problems[name], self.plans(name)
        if not plans:
            strategy = WarmStart(starts, scan=thorough) if starts else None
            self.optima[name] = search(compiled, self._options, strategy, known=starts)
            return
        if name not in self.optima:
            simulator = CasadiSimulator(replace(compiled, outputs={}))
            best, *others = (simulator.evaluate(project(compiled, plan)) for plan in plans)
            self.optima[name] = OptimizeResult(best, "", others)
        incumbent = self.optima[name]
        # Where the lead changes hands, a third branch may hold it in between.
        if starts and not alike(compiled, starts[0], plans[0]):
            starts = [*starts, *(plan for plan in self.plans(previous) if plan not in starts)]
        new = [start for start in starts if not any(alike(compiled, start, plan) for plan in plans)]
        # Optima with different numbers of rounds can lie close together.
        neighbour = self.optima.get(previous)
        if neighbour and neighbour.evaluation.rounds != incumbent.evaluation.rounds and starts[0] not in new:
            new.insert(0, starts[0])
        if search_was_cut_short(incumbent.warnings) and not incumbent.evaluation.feasible:
            new = list(starts)  # even a plan much like its own may meet the constraints
        if not new or (incumbent.evaluation.feasible and time_is_up()):
            return
        optimum = search(compiled, self._options, WarmStart(new, incumbent), known=new)
        if search_was_cut_short(optimum.warnings) and incumbent.evaluation.rank <= optimum.evaluation.rank:
            return
        self.optima[name] = optimum
        if optimum.evaluation is not incumbent.evaluation:
            self.improved.add(name)
