"""The Pareto front of one policy: where to seek its points, and which of those found belong to it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from policyopt.optimize.structure import has_choices
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Result, search_was_cut_short
from policyopt.studies.continuation.driver import Continuation
from policyopt.studies.continuation.points import PointSpec
from policyopt.studies.frontier.answer import Failure, Tradeoff
from policyopt.studies.frontier.costs import Costs

_TIE_BREAK = 1e-3
"""The weight of the first cost beside the second, with both measured in their ranges."""
_INSIDE = 1e-3
"""The tightest cap is this share of the range above the least that can be reached."""
_ON_CAP = 1e-4
"""A point within this share of the range from a cap is the one that the cap gave."""


class FrontPoint(NamedTuple):
    """A result, its two costs, and its name in the continuation."""

    first: float
    second: float
    name: str
    result: Result


class Front:
    """The front of one policy, as a continuation fills it in.

    Attributes:
        specs: The problem at each point that has been added so far. Their names are part of the stored format.
    """

    def __init__(self, policy: str, costs: Costs, continuation: Continuation, tolerance: float) -> None:
        self.policy, self._costs, self._continuation, self._tolerance = policy, costs, continuation, tolerance
        self.specs: dict[str, PointSpec] = {}
        self._caps: dict[str, float] = {}
        self._tie_break = 0.0

    def add_ends(self, problem: Problem) -> None:
        """Add the points that minimise each cost alone. A policy with nothing to choose needs only one."""
        count = 2 if has_choices(compiled_problem(problem, self.policy)) else 1
        for index, label in enumerate(self._costs.labels[:count]):
            caption = f'the policy "{self.policy}" with the least {label}'
            spec = PointSpec(self._costs.minimizing(index), self.policy, caption=caption)
            self.specs[f"{self.policy}, least {label}"] = spec

    def add_even_caps(self, count: int) -> list[str]:
        """Add evenly spaced caps, and return the path from the cheap end to the safe one. Empty if those are one."""
        ends = self.nondominated()
        if len(ends) < 2:
            return []
        safe, cheap = ends
        span = cheap.first - safe.first
        self._tie_break = float(f"{_TIE_BREAK * (safe.second - cheap.second) / span:.3g}")
        shares = [max(index / count, _INSIDE) for index in reversed(range(count))]
        return [cheap.name, *(self._add_cap(safe.first + share * span) for share in shares), safe.name]

    def add_caps_in_gaps(self, count: int) -> list[list[str]]:
        """Add a cap amid each of the steps that are longest in the figure, and return a segment through each."""
        points = self._reported()
        if len(points) < 2 or not self._caps:
            return []
        width, height = points[-1].first - points[0].first, points[0].second - points[-1].second
        gaps = []
        for left, right in pairwise(points):
            # Up to the loosest cap that found nothing cheaper, there is nothing more to find.
            low = max([left.first, *(cap for cap in self._caps.values() if cap < right.first - _ON_CAP * width)])
            length = math.hypot((right.first - low) / width, (left.second - right.second) / height)
            gaps.append((length, (low + right.first) / 2, left.name, right.name))
        return [[right, self._add_cap(cap), left] for _, cap, left, right in sorted(gaps, reverse=True)[:count]]

    def _add_cap(self, cap: float) -> str:
        """Add the point at which the first cost is at most `cap`, and return its name."""
        label, rounded = self._costs.labels[0], float(f"{cap:.4g}")
        name = f"{self.policy}, {label} <= {cap:.9g}"
        caption = f'the policy "{self.policy}" with {label} at most {rounded:,.12g}'
        self.specs[name] = PointSpec(self._costs.with_cap(cap, self._tie_break), self.policy, caption=caption)
        self._caps[name] = cap
        return name

    def _with_status(self, status: str) -> list[FrontPoint]:
        """The points whose results have this status, and a value for both costs."""
        points = []
        for name in self.specs:
            solution = self._continuation.solutions.get(name)
            if solution is None or solution.result is None or solution.result.status != status:
                continue
            if values := self._costs.values_in(solution.result):
                points.append(FrontPoint(*values, name, solution.result))
        return points

    def nondominated(self) -> list[FrontPoint]:
        """The points that no other plan of the policy dominates, by their first cost."""
        kept: list[FrontPoint] = []
        for point in sorted(self._with_status("solved"), key=lambda point: (point.first, point.second)):
            if not kept or _is_below(point.second, kept[-1].second, self._tolerance):
                kept = [other for other in kept if _is_below(other.first, point.first, self._tolerance / 100)]
                kept.append(point)
        return kept

    def _reported(self) -> list[FrontPoint]:
        """The nondominated points that the answer shows.

        Minimising the first cost alone may spend anything on the second, so the tightest cap stands in for that end.
        """
        points = self.nondominated()
        if len(points) > 2 and points[0].name not in self._caps:
            span = points[-1].first - points[0].first
            if points[1].first - points[0].first <= 1.01 * _INSIDE * span:
                return points[1:]
        return points

    def tradeoffs(self, all_fronts: Sequence[FrontPoint]) -> list[Tradeoff]:
        """The front as the answer gives it, with its slopes and any other policy of `all_fronts` that beats a point."""
        points = self._reported()
        tradeoffs = []
        for point, cheaper in zip(points, [*points[1:], None], strict=False):
            cap = point.result.constraints.get(self._costs.constraint)
            price = cap.shadow_price if cap else None
            incremental = None if cheaper is None else (point.second - cheaper.second) / (cheaper.first - point.first)
            better = (other.result.policy for other in all_fronts if self._dominates(other, point))
            tradeoffs.append(
                Tradeoff(
                    **dict(point.result),
                    first=point.first,
                    second=point.second,
                    marginal_cost=None if price is None else self._tie_break - price,
                    incremental_cost=incremental,
                    beaten_by=next(better, None),
                )
            )
        return tradeoffs

    def _dominates(self, other: FrontPoint, point: FrontPoint) -> bool:
        """Whether another policy's plan is no worse on both costs, and better on one beyond the solver's error."""
        pairs = [(other.first, point.first), (other.second, point.second)]
        clearly = any(_is_below(theirs, ours, 10 * self._tolerance) for theirs, ours in pairs)
        return other.result.policy != self.policy and clearly and all(theirs <= ours for theirs, ours in pairs)

    def infeasible_example(self) -> list[Tradeoff]:
        """The first plan that breaks a constraint, if any does, to show where there is no front."""
        points = self._with_status("infeasible")[:1]
        return [Tradeoff(**dict(point.result), first=point.first, second=point.second) for point in points]

    def failures(self) -> list[Failure]:
        """The points that gave nothing for the front, each with the reason."""
        failures = []
        for name in self.specs:
            solution = self._continuation.solutions[name]
            result = solution.verified_result
            if result is None:
                message = solution.failure_message
            elif result.status == "infeasible" and name in self._caps:
                message = "no plan was found under this cap"
                if search_was_cut_short(result.warnings):
                    message += " before the search was cut short"
            elif self._costs.values_in(result) is None:
                message = "a cost has no value under its plan"
            else:
                continue
            failures.append(Failure(policy=self.policy, point=name, message=message))
        return failures


def _is_below(value: float, other: float, share: float) -> bool:
    """Whether a value is less than another by more than this share of the larger."""
    return value < other - share * max(abs(value), abs(other))
