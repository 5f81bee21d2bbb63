"""A problem of the campaign: as policyopt reads it, and as the judges evaluate it."""

import hashlib
import json
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hard_problems.epidemic import BETA, COARSE, DOSES, GAMMA, HARM, Array, Epidemic, Table
from hard_problems.policies import Policy


class Prices(NamedTuple):
    """A day costs `linear u + curved u^power`, and `daily` more if u is above 0. Each change of u costs `change`."""

    linear: float = 0
    curved: float = 0
    power: float = 2
    daily: float = 0
    change: float = 0

    def of_day(self, u: Array) -> Array:
        return self.linear * u + self.curved * u**self.power + self.daily * (u > 0)


class Samples(NamedTuple):
    """Joint samples of the rates. They are so few that policyopt takes them for the whole distribution."""

    beta: list[float]
    gamma: list[float]
    probability: float
    tail: int
    """The objective is the mean of this many of the dearest samples."""

    @property
    def may_break(self) -> int:
        """In how many samples the cap may be broken."""
        return math.floor((1 - self.probability) * len(self.beta))

    def objective(self, costs: Array) -> Array:
        """The mean or the CVaR of costs that have a column a sample."""
        return np.sort(costs)[..., -self.tail :].mean(axis=-1)

    def table(self) -> Table:
        """The `[uncertainty]` table."""
        level = 1 - self.tail / len(self.beta)
        statistic = {"optimize": "cvar", "level": level} if level else {"optimize": "mean"}
        return statistic | {"probability": self.probability, "table": {"beta": self.beta, "gamma": self.gamma}}


class Outcome(NamedTuple):
    """The cost of each plan, and its row of relative residuals, none of which is positive if it is feasible."""

    costs: Array
    residuals: Array

    def ranks(self) -> Array:
        """A number that orders feasible plans by cost, and after them the others by violation."""
        violations = self.residuals.max(axis=1)
        return np.where(violations > 0, INFEASIBLE * (1 + violations), self.costs)


INFEASIBLE = 1e6
"""A rank above any cost."""


@dataclass(frozen=True)
class Case:
    """An epidemic, a policy, the prices and the limits. A limit that is infinite is left out."""

    epidemic: Epidemic
    policy: Policy
    prices: Prices
    aftermath: int = 0
    cap: float = math.inf
    days: float = math.inf
    stock: float = math.inf
    samples: Samples | None = None
    days_active: str = "days_active(u)"
    """How the problem spells the time for which u is above 0."""

    def tables(self, plan: Array | None = None) -> Table:
        """The problem for `policyopt.load`. With a plan, its policy is fixed to that, and nothing is uncertain."""
        epidemic, prices = self.epidemic, self.prices
        terms = {"u": prices.linear, f"u^{prices.power}": prices.curved}
        priced = {"days": (prices.daily, self.days_active), "disruption": (prices.change, "changes(u)")}
        costs = {"economy": f"integral({' + '.join(f'{price} * {term}' for term, price in terms.items() if price)})"}
        costs |= {name: f"{price} * {total}" for name, (price, total) in priced.items() if price}
        limits = {
            "beds": (f"peak({epidemic.prevalence})", self.cap * epidemic.population),
            "budget": (self.days_active, self.days),
            "stock": ("integral(vaccination)", self.stock * epidemic.population),
        }
        return {
            "horizon": self.policy.horizon,
            "aftermath": self.aftermath,
            "model": epidemic.table(),
            "costs": epidemic.costs() | costs,
            "constraints": {
                name: f"{total} <= {most:.10g}" for name, (total, most) in limits.items() if most < math.inf
            },
            "policies": {"family": self.policy.table(epidemic) if plan is None else self.policy.fixed(epidemic, plan)},
        } | ({"uncertainty": self.samples.table()} if self.samples and plan is None else {})

    def fingerprint(self) -> str:
        """A hash of the problem, by which a stored value is known to belong to it."""
        return hashlib.sha256(json.dumps(self.tables(), sort_keys=True).encode()).hexdigest()[:12]

    def evaluate(self, plans: Array, step: float = COARSE) -> Outcome:
        """Simulate the plans. The cap has a residual in each piece, so that two equal waves stay smooth."""
        if not self.samples:
            return self._run(self.epidemic.start(len(plans)), plans, step)
        count = len(self.samples.beta)
        states = self.epidemic.start(len(plans) * count)
        states[:, BETA] = np.tile(self.samples.beta, len(plans))
        states[:, GAMMA] = np.tile(self.samples.gamma, len(plans))
        costs, residuals = self._run(states, np.repeat(plans, count, axis=0), step)
        residuals = residuals.reshape(len(plans), count, -1)
        worst = np.argsort(-residuals.max(axis=2))[:, : self.samples.may_break]
        np.put_along_axis(residuals, worst[:, :, None], -1, axis=1)
        return Outcome(self.samples.objective(costs.reshape(-1, count)), residuals.reshape(len(plans), -1))

    def ranks(self, plans: Array, step: float = COARSE) -> Array:
        """The ranks of these plans' outcome."""
        return self.evaluate(plans, step).ranks()

    def _run(self, states: Array, plans: Array, step: float) -> Outcome:
        lengths, u, peaks = self.policy.run(self.epidemic, states, plans, step)
        idle = np.zeros((len(plans), 1))
        rebound = self.epidemic.advance(states, self.aftermath, idle, step)
        costs = states[:, HARM] + (lengths * self.prices.of_day(u)).sum(axis=1)
        if self.prices.change:
            values = np.hstack([idle, u, idle] if self.aftermath else [idle, u])
            costs += self.prices.change * np.count_nonzero(np.diff(values), axis=1)
        used = [peaks / self.cap, rebound / self.cap]
        if self.days < math.inf:
            # The days are a whole number, so half a day more admits no other plan and leaves room for a margin.
            used.append((lengths * (u > 0)).sum(axis=1) / (self.days + 0.5))
        if self.stock < math.inf:
            used.append(states[:, DOSES] / self.stock)
        return Outcome(costs, np.column_stack(used) - 1)
