"""The three families of policy. A plan of each is a vector, and many plans are the rows of a matrix."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hard_problems.epidemic import Array, Epidemic, Table


class Pieces(NamedTuple):
    """What plans did up to the horizon: a row a run, and a column for each stretch of constant `u`."""

    lengths: Array
    u: Array
    peaks: Array


@dataclass(frozen=True)
class Stepped:
    """A control `u` in steps, followed in the plan by a vaccination rate `v` if there is a `supply`."""

    horizon: int
    step: int
    strongest: float
    levels: tuple[float, ...] = ()
    hold: int = 1
    """The fewest steps at one level."""
    supply: float = 0

    @property
    def steps(self) -> int:
        return self.horizon // self.step

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest plan."""
        highest = np.repeat([self.strongest, self.supply] if self.supply else [self.strongest], self.steps)
        return np.zeros_like(highest), highest

    def table(self, epidemic: Epidemic) -> Table:
        """The policy's table in a problem file."""
        u: Table = {"levels": list(self.levels)} if self.levels else {"min": 0, "max": self.strongest}
        controls = {"u": u | {"step": self.step} | ({"min_hold": self.hold * self.step} if self.hold > 1 else {})}
        if self.supply:
            controls["v"] = {"min": 0, "max": self.supply, "step": self.step}
        return {"controls": controls}

    def fixed(self, epidemic: Epidemic, plan: Array) -> Table:
        """The table of the policy that is this one plan."""
        times = list(range(0, self.horizon + 1, self.step))
        rows = zip("uv", plan.reshape(-1, self.steps).tolist(), strict=False)
        return {"controls": {name: {"times": times, "values": values} for name, values in rows}}

    def allows(self, plan: Array) -> bool:
        """Whether a plan within the bounds keeps to the levels and the hold."""
        if not self.levels:
            return True
        stays = [(level, len(list(stay))) for level, stay in groupby(plan.tolist())]
        held = [length for at, (level, length) in enumerate(stays) if level or 0 < at < len(stays) - 1]
        return set(plan.tolist()) <= set(self.levels) and all(length >= self.hold for length in held)

    def smaller(self) -> "Stepped":
        """A policy that this one contains: steps of twice the length."""
        return replace(self, step=2 * self.step, hold=-(-self.hold // 2))

    def run(self, epidemic: Epidemic, states: Array, plans: Array, step: float) -> Pieces:
        """Take the states to the horizon, in place."""
        u, v = plans[:, : self.steps], plans[:, self.steps :] if self.supply else 0
        return Pieces(np.full(u.shape, float(self.step)), u, epidemic.advance(states, self.step, u, step, v))


class _Chosen:
    """A policy of measures, whose plan is its decisions in the order of `ranges`."""

    def ranges(self) -> dict[str, tuple[float, float]]:
        raise NotImplementedError

    def measures(self, epidemic: Epidemic) -> Table:
        raise NotImplementedError

    def bounds(self) -> tuple[Array, Array]:
        lowest, highest = np.array(list(self.ranges().values()), float).T
        return lowest, highest

    def table(self, epidemic: Epidemic) -> Table:
        # A threshold spans orders of magnitude, so a modeller would search its logarithm.
        choose = {
            name: {"min": low, "max": high, "log": name.startswith("on")} for name, (low, high) in self.ranges().items()
        }
        return {"choose": choose, "measures": self.measures(epidemic)}

    def fixed(self, epidemic: Epidemic, plan: Array) -> Table:
        choose = {name: {"options": [value]} for name, value in zip(self.ranges(), plan.tolist(), strict=True)}
        return {"choose": choose, "measures": self.measures(epidemic)}

    def allows(self, plan: Array) -> bool:
        return True


@dataclass(frozen=True)
class Dated(_Chosen):
    """Lockdowns with a start and a duration each, and a strength if `graded`. Where they overlap, the later wins."""

    horizon: int
    count: int
    longest: int
    strongest: float
    graded: bool = False

    def ranges(self) -> dict[str, tuple[float, float]]:
        ends = {"day": self.horizon, "days": self.longest} | ({"strength": self.strongest} if self.graded else {})
        return {f"{name}{number}": (0, end) for name, end in ends.items() for number in range(self.count)}

    def measures(self, epidemic: Epidemic) -> Table:
        return {
            f"lockdown{number}": {
                "start": f"day{number}",
                "duration": f"days{number}",
                "set": {"u": f"strength{number}" if self.graded else self.strongest},
            }
            for number in range(self.count)
        }

    def smaller(self) -> "Dated":
        """A policy that this one contains: one lockdown fewer, or the only one at full strength."""
        return replace(self, count=self.count - 1) if self.count > 1 else replace(self, graded=False)

    def run(self, epidemic: Epidemic, states: Array, plans: Array, step: float) -> Pieces:
        starts = plans[:, : self.count]
        ends = np.minimum(starts + plans[:, self.count : 2 * self.count], self.horizon)
        times = np.sort(np.hstack([np.tile([0, self.horizon], (len(plans), 1)), starts, ends]))
        begins, lengths = times[:, :-1], np.diff(times)
        u = np.zeros_like(lengths)
        for number in range(self.count):
            strength = plans[:, [2 * self.count + number]] if self.graded else self.strongest
            u = np.where((starts[:, [number]] <= begins) & (begins < ends[:, [number]]), strength, u)
        return Pieces(lengths, u, epidemic.advance(states, lengths, u, step))


@dataclass(frozen=True)
class Tiers(_Chosen):
    """Tiers that begin a `lag` after prevalence is seen at a threshold. Where they overlap, the later wins.

    Each has a threshold, the share of it at which the tier is lifted, and a strength up to its entry in `strongest`.
    """

    horizon: int
    strongest: tuple[float, ...]
    highest: float
    """The highest threshold, as a share of the population."""
    lag: int
    min_on: int
    review: int = 0
    """The days between looks at prevalence, or 0 if it is watched at all times."""

    def ranges(self) -> dict[str, tuple[float, float]]:
        tiers = range(len(self.strongest))
        return (
            {f"on{tier}": (self.highest / 20, self.highest) for tier in tiers}
            | {f"off{tier}": (0.2, 0.9) for tier in tiers}
            | {f"strength{tier}": (0, self.strongest[tier]) for tier in tiers}
        )

    def measures(self, epidemic: Epidemic) -> Table:
        timing = {"lag": self.lag, "min_on": self.min_on} | ({"review": self.review} if self.review else {})
        return {
            f"tier{tier}": {
                "when": f"{epidemic.prevalence} >= on{tier} * N",
                "until": f"{epidemic.prevalence} <= off{tier} * on{tier} * N",
                "set": {"u": f"strength{tier}"},
            }
            | timing
            for tier in range(len(self.strongest))
        }

    def smaller(self) -> "Tiers":
        """A policy that this one contains: without the mildest tier, which may have no strength."""
        return replace(self, strongest=self.strongest[1:])

    def run(self, epidemic: Epidemic, states: Array, plans: Array, step: float) -> Pieces:
        assert not epidemic.advantage, "simulator.c imports no variant under tiers"
        timing = np.array([self.horizon, self.review, self.lag, self.min_on], float)
        most_rounds = len(self.strongest) * (self.horizon // (self.lag + self.min_on) + 1)
        return Pieces(*epidemic.advance_tiers(states, timing, plans, 2 * most_rounds + 1, step))


Policy = Stepped | Dated | Tiers
