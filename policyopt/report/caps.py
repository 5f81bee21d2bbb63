"""The limits that constraints put on curves, as figures draw them."""

import math
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from policyopt.problem.compiled import ConstraintSpec, totals_in
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.problem.totals import TOTALS
from policyopt.report import style
from policyopt.report.past import whole_curve
from policyopt.report.plan import PlanWords


class Cap(NamedTuple):
    """The level at which a constraint bounds a curve."""

    name: str
    level: float
    subject: str
    """The series that the constraint names."""
    start: float
    """Today, for a constraint that leaves out the past, and otherwise 0."""

    def draw(self, panel: Axes, end: float) -> Artist:
        """Draw the level as a dotted line up to the time `end`."""
        return panel.plot([self.start, end], [self.level] * 2, color=style.LIMIT, ls=":", lw=1.8, zorder=4)[0]


def caps_of(plan: PlanWords) -> dict[str, list[Cap]]:
    """For each curve, past included, the constraints on its peak or its lowest value."""
    caps: dict[str, list[Cap]] = {}
    for name, limit in plan.compiled.constraints.items():
        totals = totals_in([limit.value, limit.limit])
        if len(totals) != 1 or not TOTALS[totals[0].op].extremum:
            continue
        level = _level(limit, totals[0], {**plan.compiled.constants, **plan.result.decisions})
        if level is None:
            continue
        subject = totals[0].args[0]
        curve = whole_curve(plan.compiled, subject)
        start = 0.0 if curve == subject else plan.today
        caps.setdefault(str(curve), []).append(Cap(name, level, str(subject), start))
    return caps


def _level(limit: ConstraintSpec, total: Node, values: dict[str, float]) -> float | None:
    """The value of `total` that just meets a linear constraint, such as 0.04 * peak(I) <= 3000."""

    def sides(level: float) -> list[float]:
        return [evaluate(side, values, {total: level}) for side in (limit.value, limit.limit)]

    try:
        (left, right), (next_left, next_right) = sides(0), sides(1)
        level = (right - left) / ((next_left - left) - (next_right - right))
        return level if math.isclose(*sides(level), rel_tol=1e-6) else None
    except (ProblemError, ZeroDivisionError):
        return None
