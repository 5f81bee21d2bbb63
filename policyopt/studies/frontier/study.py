"""Find both ends of each policy's front, cap the first cost at levels between them, and fill the widest gaps."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from policyopt.optimize.options import SolveOptions
from policyopt.problem.errors import SolverError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.results.result import Notice, Result
from policyopt.results.warnings import Code
from policyopt.studies.continuation.solver import Solver, Stop
from policyopt.studies.executor import UNVERIFIED
from policyopt.studies.frontier.answer import Failure, Frontier, Tradeoff
from policyopt.studies.frontier.costs import Costs
from policyopt.studies.sweep.answer import status_of
from policyopt.studies.sweep.study import chains_along, ends_of

_LONGEST_CHAIN = 5

_TIE_BREAK = 1e-3
"""The weight of the first cost beside the second, with both measured in their ranges."""

_INSIDE = 1e-3
"""The tightest cap is this share of the range above the least that can be reached."""

_UNDER_UNCERTAINTY = Notice(
    code=Code.NOMINAL,
    message="Each plan is optimised under the uncertainty, but the front shows its costs at the stated values. "
    "A cap on the first cost is held as any other constraint is, so the tightest caps may be out of reach.",
)


class _Point(NamedTuple):
    first: float
    second: float
    name: str
    result: Result


def frontier(problem: Problem, policies: Sequence[str], costs: Costs, points: int, settings: SolveOptions) -> Frontier:
    commentary = _Commentary(settings.progress)
    solver = Solver(replace(settings, progress=commentary))
    fronts = [_Front(policy, costs, solver, settings.tolerance) for policy in policies]
    commentary.fronts = fronts
    solver.solve({name: stop for front in fronts for name, stop in front.ends(problem).items()})
    evenly = math.ceil(2 * (points - 1) / 3)
    paths = [front.levels(evenly) for front in fronts]
    chains = [chain for path in paths if path for chain in chains_along(path, _LONGEST_CHAIN)]
    commentary.stage = "tracing the front"
    _solve_new(solver, fronts, chains, ends_of(chains))
    commentary.stage = "filling its gaps"
    _solve_new(solver, fronts, [chain for front in fronts for chain in front.gaps(points - 1 - evenly)], set())

    failures = [failure for front in fronts for failure in front.failures()]
    everyone = [point for front in fronts for point in front.points()]
    results = [own for front in fronts for own in front.tradeoffs(everyone)]
    results = results or [own for front in fronts for own in front.closest()]
    if not results:
        raise SolverError(f"every point failed; {failures[0].policy}: {failures[0].message}")
    warnings = [
        Notice(code=Code.NO_FRONT, message=f"No plan found for the policy {front.policy} meets the constraints.")
        for front in fronts
        if not front.points() and front.closest()
    ]
    return Frontier(
        status=status_of(results),
        first=costs.labels[0],
        second=costs.labels[1],
        failures=failures,
        warnings=warnings + [_UNDER_UNCERTAINTY] * bool(problem.uncertainty),
        results=results,
    )


def _solve_new(solver: Solver, fronts: Sequence["_Front"], chains: Sequence[Sequence[str]], cold: set[str]) -> None:
    stops = {name: stop for front in fronts for name, stop in front.stops.items() if name not in solver.spots}
    solver.solve(stops, chains, cold)


class _Commentary:
    """Says which point is being sought. The solver's own messages name both ends of a chain, to nine digits."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.stage = progress, "finding the ends of the front"
        self.fronts: Sequence[_Front] = ()

    def __call__(self, message: str) -> None:
        named = [(message.rfind(name), len(name), own, name) for own in self.fronts for name in own.stops]
        at, _, front, name = max(named, key=lambda own: own[:2])
        done = re.match(r"\d+ of \d+ done", message)
        self._progress(f"{self.stage}: {done[0] if done else front.in_words(name) if at >= 0 else message}")


class _Front:
    def __init__(self, policy: str, costs: Costs, solver: Solver, tolerance: float) -> None:
        self.policy, self._costs, self._solver, self._tolerance = policy, costs, solver, tolerance
        self.stops: dict[str, Stop] = {}
        self._levels: dict[str, float] = {}
        self._tie_break = 0.0

    def ends(self, problem: Problem) -> Mapping[str, Stop]:
        compiled = compiled_problem(problem, self.policy)
        for which in (0, 1) if compiled.free_controls or compiled.free_decisions else (0,):
            self.stops[f"{self.policy}, least {self._costs.labels[which]}"] = Stop(
                self._costs.least(which), self.policy
            )
        return self.stops

    def levels(self, count: int) -> list[str]:
        """A path from the cheap end to the safe one, if they differ."""
        if len(ends := self.points()) < 2:
            return []
        safe, cheap = ends
        span = cheap.first - safe.first
        self._tie_break = float(f"{_TIE_BREAK * (safe.second - cheap.second) / span:.3g}")
        shares = [max(index / count, _INSIDE) for index in reversed(range(count))]
        return [cheap.name, *(self._capped(safe.first + share * span) for share in shares), safe.name]

    def gaps(self, count: int) -> list[list[str]]:
        """A chain through the middle of each of the longest steps, as the figure would show them."""
        if len(points := self._shown()) < 2 or not self._levels:
            return []
        width, height = points[-1].first - points[0].first, points[0].second - points[-1].second
        steps = []
        for left, right in pairwise(points):
            # Up to the loosest cap that found nothing cheaper, there is nothing more to find.
            low = max([left.first, *(own for own in self._levels.values() if own < right.first - 1e-4 * width)])
            length = math.hypot((right.first - low) / width, (left.second - right.second) / height)
            steps.append((length, (low + right.first) / 2, left.name, right.name))
        return [[right, self._capped(level), left] for _, level, left, right in sorted(steps, reverse=True)[:count]]

    def in_words(self, name: str) -> str:
        if name not in self._levels:
            return name.replace(f"{self.policy}, least", f'the policy "{self.policy}" with the least', 1)
        level = float(f"{self._levels[name]:.4g}")
        return f'the policy "{self.policy}" with {self._costs.labels[0]} at most {level:,.12g}'

    def _capped(self, level: float) -> str:
        name = f"{self.policy}, {self._costs.labels[0]} <= {level:.9g}"
        self.stops[name], self._levels[name] = Stop(self._costs.capped(level, self._tie_break), self.policy), level
        return name

    def _all(self, status: str) -> list[_Point]:
        results = ((name, self._solver.spots[name].result) for name in self.stops if name in self._solver.spots)
        return [
            _Point(*pair, name, own)
            for name, own in results
            if own and own.status == status
            if (pair := self._costs.of(own))
        ]

    def points(self) -> list[_Point]:
        """Those that no other plan of the policy dominates, by their first cost."""
        kept: list[_Point] = []
        for point in sorted(self._all("solved"), key=lambda own: own[:2]):
            if not kept or _below(point.second, kept[-1].second, self._tolerance):
                kept = [own for own in kept if _below(own.first, point.first, self._tolerance / 100)] + [point]
        return kept

    def _shown(self) -> list[_Point]:
        """Minimising the first cost alone may spend anything on the second, so the tightest cap stands in for it."""
        points = self.points()
        if len(points) > 2 and points[0].name not in self._levels:
            wasteful = points[1].first - points[0].first <= 1.01 * _INSIDE * (points[-1].first - points[0].first)
            return points[wasteful:]
        return points

    def tradeoffs(self, everyone: Sequence[_Point]) -> list[Tradeoff]:
        points, found = self._shown(), []
        for point, cheaper in zip(points, [*points[1:], None], strict=False):
            cap = point.result.constraints.get(self._costs.constraint)
            price = cap.shadow_price if cap else None
            better = (own.result.policy for own in everyone if self._beats(own, point))
            found.append(
                Tradeoff(
                    **dict(point.result),
                    first=point.first,
                    second=point.second,
                    marginal_cost=None if price is None else self._tie_break - price,
                    incremental_cost=cheaper and (point.second - cheaper.second) / (cheaper.first - point.first),
                    beaten_by=next(better, None),
                )
            )
        return found

    def _beats(self, other: _Point, point: _Point) -> bool:
        pairs = list(zip(other[:2], point[:2], strict=True))
        clearly = any(_below(theirs, ours, 10 * self._tolerance) for theirs, ours in pairs)
        return other.result.policy != self.policy and clearly and all(theirs <= ours for theirs, ours in pairs)

    def closest(self) -> list[Tradeoff]:
        return [Tradeoff(**dict(own.result), first=own.first, second=own.second) for own in self._all("infeasible")[:1]]

    def failures(self) -> list[Failure]:
        found = []
        for name in self.stops:
            spot = self._solver.spots[name]
            if spot.result is None or spot.result.status == "failed":
                found.append(Failure(policy=self.policy, point=name, message=spot.failure or UNVERIFIED))
            elif spot.result.status == "infeasible" and name in self._levels:
                found.append(Failure(policy=self.policy, point=name, message="no plan was found under this cap"))
            elif self._costs.of(spot.result) is None:
                found.append(Failure(policy=self.policy, point=name, message="a cost has no value under its plan"))
        return found


def _below(value: float, other: float, share: float) -> bool:
    return value < other - share * max(abs(value), abs(other))
