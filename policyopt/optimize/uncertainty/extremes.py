"""The worst case of bounded uncertainty: the corners and faces of its ranges, a table's rows, and ascents.

Alternating this search with a solve is the cutting-set method (Mutapcic and Boyd, Cutting-set methods for robust convex
optimization with pessimizing oracles, 2009).
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize

from policyopt.optimize.uncertainty.sampling import far_apart, sample_name
from policyopt.problem.arrays import Array
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.sample_models import Sample

_MOST_CORNERS = 1_024
"""Where there are more, this many are taken at random, and the ascent finds the worst of the rest."""
_ON_FACES = 500
"""The points that have each value at an end of its range or inside it, at random. They reach the edges and faces."""
_ASCENTS, _ASCENT_STEPS = 4, 20
_STARTING_SHARE = 0.1
"""The ascents start far apart within this share of the cases, the worst ones."""
_DIFFERENCE = 1e-4
"""The step of a finite difference, as a share of a range."""


class Extremes:
    """The extreme cases of a problem's uncertainty. No seed changes them.

    Attributes:
        cases: Those that do not depend on the plan.
    """

    def __init__(self, problem: Problem) -> None:
        uncertainty, model = problem.uncertainty, compiled_problem(problem, "none").dynamics
        assert uncertainty is not None
        ranges = {
            sample_name(key): distribution.ends(model, f"uncertainty.{key}")
            for key, distribution in uncertainty.distributions().items()
        }
        self._names = list(ranges)
        self._low, self._high = np.array(list(ranges.values())).reshape(-1, 2).T
        table = uncertainty.table
        self._rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)] or [{}]
        points = _points(len(ranges))
        count = max(len(points), len(self._rows))
        self.cases = [self._case(points[n % len(points)], self._rows[n % len(self._rows)]) for n in range(count)]

    def search(self, figures: Callable[[Sample], Array]) -> list[Sample]:
        """The fixed cases, then local maxima of each of a plan's figures. Those are infinite where a run fails."""

        def figure(index: int, case: Sample) -> float:
            return float(figures(case)[index])

        found = []
        if self._names:
            values = np.array([figures(case) for case in self.cases])
            for index, column in enumerate(values.T):
                if np.isfinite(column).all() and np.ptp(column) > 0:
                    found += self._maxima(partial(figure, index), column)
        return [*self.cases, *found]

    def _maxima(self, figure: Callable[[Sample], float], values: Array) -> list[Sample]:
        """The ends of ascents from the worst of the fixed cases, whose figures are given."""
        worst = np.argsort(-values, kind="stable")[: max(round(_STARTING_SHARE * len(values)), _ASCENTS)]
        unit = float(np.ptp(values))
        ends = [self._ascend(figure, case, unit) for case in far_apart([self.cases[n] for n in worst], _ASCENTS)]
        if len(self._rows) > 1:
            # Each row has met only a few points of the ranges so far.
            highest = max(ends, key=figure)
            ends.append(self._ascend(figure, max((highest | row for row in self._rows), key=figure), unit))
        return ends

    def _ascend(self, figure: Callable[[Sample], float], start: Sample, unit: float) -> Sample:
        """The highest case that L-BFGS-B meets from a start, with its row of the table kept."""
        best, highest = start, figure(start)

        def depth(point: Array) -> float:
            nonlocal best, highest
            case = self._case(point, start)
            height = figure(case)
            if height > highest:
                best, highest = case, height
            return -(height if np.isfinite(height) else unit) / unit

        origin = (np.array([start[name] for name in self._names]) - self._low) / (self._high - self._low)
        options: Any = {"eps": _DIFFERENCE, "maxfun": _ASCENT_STEPS * (len(origin) + 1)}
        minimize(depth, origin, method="L-BFGS-B", bounds=[(0, 1)] * len(origin), options=options)
        return best

    def _case(self, point: Array, rest: Sample) -> Sample:
        values = dict(zip(self._names, ((1 - point) * self._low + point * self._high).tolist(), strict=True))
        return values | {name: value for name, value in rest.items() if name not in values}


def _points(dimensions: int) -> Array:
    """The corners of the unit cube, then points on its edges and faces and inside it."""
    if not dimensions:
        return np.zeros((1, 0))
    random = np.random.default_rng(0)
    if 2**dimensions <= _MOST_CORNERS:
        corners = np.array(list(product((0.0, 1.0), repeat=dimensions)))
    else:
        corners = random.integers(0, 2, (_MOST_CORNERS, dimensions))
    others = random.uniform(-1, 2, (_ON_FACES, dimensions)).clip(0, 1)
    return np.vstack([corners, others[((others > 0) & (others < 1)).any(axis=1)]])
