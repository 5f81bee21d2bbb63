"""Seeded problems of ten hard kinds, each with a witness: a plan that meets its constraints."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from hard_problems.case import Case, Prices, Samples
from hard_problems.epidemic import FINE, YEAR, Array, Epidemic
from hard_problems.policies import Dated, Stepped, Tiers

T = TypeVar("T")


class Generated(NamedTuple):
    """A problem, which of `KINDS` it is, and a feasible plan."""

    kind: str
    case: Case
    witness: Array


class _Draw:
    """Random numbers, rounded as a modeller would write them."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng([2027, seed])
        self.turn = seed // 10
        """Counts the problems of one kind, so that its forms can take turns."""

    def between(self, low: float, high: float) -> float:
        """A number that is uniform in its logarithm."""
        return _rounded(low * (high / low) ** self.random.random())

    def one_of(self, *options: T) -> T:
        return options[self.random.integers(len(options))]

    def epidemic(self, *, latent: bool, seasonal: bool = False) -> Epidemic:
        gamma = self.between(0.14, 0.22) if latent else self.between(0.09, 0.15)
        beta = _rounded(gamma * self.between(2, 3.1))
        epidemic = Epidemic(beta, gamma, self.between(1e-5, 1e-3), self.one_of(1, 1, 5e5, 6e7))
        if latent:
            epidemic = replace(epidemic, sigma=self.between(0.2, 0.33))
        if not seasonal:
            return epidemic
        climate = {"season": self.between(0.12, 0.35), "winter": self.one_of(0, 60, 180, 300)}
        return replace(epidemic, **climate, waning=self.between(1 / 500, 1 / 250), imports=self.one_of(0, 1e-6))

    def strongest(self) -> float:
        return self.one_of(0.65, 0.7, 0.75)

    def days_active(self) -> str:
        return self.one_of("days_active(u)", "integral(where(u > 0, 1, 0))")


def _rounded(number: float) -> float:
    return float(f"{number:.3g}")


def _seasons(draw: _Draw) -> Case:
    """Two or three years of seasons and waning, with a continuous control or three levels."""
    epidemic = draw.epidemic(latent=draw.one_of(False, True), seasonal=True)
    policy = Stepped(draw.one_of(728, 1064), 28, draw.strongest())
    if draw.turn % 2:
        policy = replace(policy, levels=(0, 0.35, policy.strongest))
    prices = Prices(linear=draw.one_of(0, draw.between(0.001, 0.003)), curved=draw.between(0.003, 0.012))
    return Case(epidemic, policy, prices, aftermath=draw.one_of(0, 180))


def _variant(draw: _Draw) -> Case:
    """A more transmissible variant that reinfects, met with three levels. Every third is small enough to enumerate."""
    horizon, step = [(560, 14), (336, 28), (728, 28)][draw.turn % 3]
    variant = {"advantage": draw.between(1.15, 1.5), "escape": draw.between(0.15, 0.45)}
    epidemic = replace(
        draw.epidemic(latent=False), **variant, arrival=28 * round(draw.between(0.2, 0.45) * horizon / 28)
    )
    policy = Stepped(horizon, step, 0.75, levels=(0, draw.one_of(0.3, 0.4, 0.5), 0.75))
    prices = Prices(linear=draw.between(0.001, 0.004), curved=draw.between(0.001, 0.006))
    return Case(epidemic, policy, prices, aftermath=180)


def _overflow(draw: _Draw) -> Case:
    """Deaths rise once the hospitals are full. One or two measures of any strength, and no cap."""
    hospital = {"admission": draw.between(0.0015, 0.003), "beds": draw.between(2e-4, 6e-4)}
    epidemic = replace(draw.epidemic(latent=True), **hospital, per_infection=0, per_death=draw.between(100, 300))
    policy = Dated(540, 1 + draw.turn % 2, 540, 0.75, graded=True)
    prices = Prices(curved=draw.between(0.0015, 0.005), power=draw.one_of(1, 1.5, 2))
    return Case(epidemic, policy, prices, aftermath=YEAR)


def _fixed_or_concave(draw: _Draw) -> Case:
    """A charge for each day of action, or a cost that rises ever more slowly with strength."""
    seasonal = draw.one_of(False, True)
    epidemic = draw.epidemic(latent=draw.one_of(False, False, True), seasonal=seasonal)
    policy = Stepped(728, 14, draw.strongest()) if seasonal else Stepped(YEAR, draw.one_of(7, 14), draw.strongest())
    price = draw.between(0.003, 0.007)
    if draw.turn % 2:
        prices = Prices(linear=price, curved=-_rounded(price * draw.between(0.3, 0.6)))
    else:
        prices = Prices(curved=price, daily=_rounded(price * draw.between(0.25, 0.7)))
    return Case(epidemic, policy, prices, aftermath=0 if seasonal else YEAR, days_active=draw.days_active())


def _budget(draw: _Draw) -> Case:
    """The fewest infections with a limited number of days of action."""
    epidemic = draw.epidemic(latent=draw.one_of(False, True))
    policy = Stepped(draw.one_of(280, YEAR), 7, draw.strongest())
    prices = Prices(curved=draw.between(1e-4, 2e-3))
    return Case(
        epidemic, policy, prices, aftermath=200, days=draw.one_of(56, 70, 84, 98), days_active=draw.days_active()
    )


def _held_levels(draw: _Draw) -> Case:
    """Alert levels with a minimum hold, and a charge for each change."""
    epidemic = draw.epidemic(latent=draw.one_of(False, False, True), seasonal=True)
    strongest = draw.strongest()
    levels = draw.one_of((0, 0.25, 0.5, strongest), (0, 0.4, strongest))
    policy = Stepped(draw.one_of(560, 728), 14, strongest, levels, hold=draw.one_of(2, 2, 3))
    return Case(epidemic, policy, Prices(curved=draw.between(0.005, 0.014), change=draw.between(0.002, 0.01)))


def _tiers(draw: _Draw) -> Case:
    """Two tiers on thresholds, with a lag. Every other problem has a weekly review."""
    seasonal = draw.one_of(False, True)
    epidemic = draw.epidemic(latent=draw.one_of(False, True), seasonal=seasonal)
    timing = {"lag": draw.one_of(3, 5, 10), "min_on": draw.one_of(7, 14, 21), "review": 7 * (draw.turn % 2)}
    policy = Tiers(546 if seasonal else YEAR, (0.35, 0.75), 0.08, **timing)
    effort = {"linear": draw.between(0.001, 0.004), "curved": draw.between(0.002, 0.008)}
    prices = Prices(**effort, change=draw.one_of(0, draw.between(0.001, 0.005)))
    return Case(epidemic, policy, prices, aftermath=0 if seasonal else 200)


def _lockdowns(draw: _Draw) -> Case:
    """Three to six dated lockdowns of one strength."""
    epidemic = draw.epidemic(latent=draw.one_of(False, True, True))
    policy = Dated(draw.one_of(YEAR, 540), 3 + draw.turn % 4, 120, draw.strongest())
    return Case(epidemic, policy, Prices(linear=draw.between(0.001, 0.004)), aftermath=YEAR)


def _vaccine(draw: _Draw) -> Case:
    """A limited stock of a vaccine that wanes, beside a lockdown."""
    epidemic = replace(draw.epidemic(latent=True), vaccine=True)
    horizon, step = draw.one_of((336, 28), (336, 21), (280, 14))
    policy = Stepped(horizon, step, draw.strongest(), supply=draw.between(0.003, 0.007))
    prices = Prices(linear=draw.one_of(0, draw.between(5e-4, 2e-3)), curved=draw.between(0.002, 0.008))
    return Case(epidemic, policy, prices, aftermath=300, stock=draw.between(0.25, 0.5))


def _uncertain(draw: _Draw) -> Case:
    """Twelve samples of the rates, a chance constraint, and the mean or the CVaR. A stepped control, or one measure."""
    epidemic, spread = draw.epidemic(latent=draw.one_of(False, True)), draw.between(1.1, 1.25)
    beta = [draw.between(epidemic.beta / spread, epidemic.beta * spread) for _ in range(12)]
    gamma = [draw.between(epidemic.gamma / 1.1, epidemic.gamma * 1.1) for _ in range(12)]
    samples = Samples(beta, gamma, probability=draw.one_of(0.9, 0.95), tail=draw.one_of(12, 12, 3))
    policy = Stepped(280, 28, 0.75) if draw.turn % 2 else Dated(YEAR, 1, YEAR, 0.75, graded=True)
    return Case(epidemic, policy, Prices(curved=draw.between(0.002, 0.008)), aftermath=180, samples=samples)


_MAKERS: dict[str, Callable[[_Draw], Case]] = {
    "seasons": _seasons,
    "variant": _variant,
    "overflow": _overflow,
    "fixed_or_concave": _fixed_or_concave,
    "budget": _budget,
    "held_levels": _held_levels,
    "tiers": _tiers,
    "lockdowns": _lockdowns,
    "vaccine": _vaccine,
    "uncertain": _uncertain,
}
KINDS: Sequence[str] = tuple(_MAKERS)


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)]


def generate(seed: int) -> Generated:
    """The problem of this seed. Its cap is 15 to 40% of the peak with no policy, or just above the witness's peak."""
    draw, kind = _Draw(seed), kind_of(seed)
    case = _MAKERS[kind](draw)
    idle = case.policy.bounds()[0]
    if case.epidemic.admission:
        return Generated(kind, case, idle)
    wanted = draw.between(0.15, 0.4) * _peaks(case, idle[None], FINE)[0]
    room = draw.between(1.02, 1.1)
    witness = _low_peak_plan(case, draw.random)
    cap = max(wanted, room * _peaks(case, witness[None], FINE)[0])
    return Generated(kind, replace(case, cap=_rounded(cap)), witness)


def _peaks(case: Case, plans: Array, step: float) -> Array:
    """The lowest cap that each plan meets."""
    return replace(case, cap=1, days=math.inf, stock=math.inf).evaluate(plans, step).residuals.max(axis=1) + 1


def _low_peak_plan(case: Case, random: np.random.Generator) -> Array:
    """A plan with a low peak, by a short evolution strategy. It ignores the costs, so it is no good answer."""
    size = len(case.policy.bounds()[0])
    points = random.random((64, 1)) * random.random((64, size)) ** random.random((64, 1))
    for _ in range(40):
        # Single precision, so that round-off breaks no tie and a seed gives the same problem on any machine.
        peaks = _peaks(case, _allowed_plans(case, points), 2).astype(np.float32)
        best = points[np.argsort(peaks, kind="stable")[:4]]
        moves = random.normal(size=(60, size)) * random.choice([0.03, 0.1, 0.4], (60, 1))
        moved = random.random((60, size)) < max(0.15, 2 / size)
        points = np.vstack([best, np.clip(np.tile(best, (15, 1)) + moves * moved, 0, 1)])
    return _allowed_plans(case, points)[0]


def _allowed_plans(case: Case, points: Array) -> Array:
    """Map points of the unit cube to plans that keep every rule and limit but the cap."""
    policy = case.policy
    lowest, highest = policy.bounds()
    plans = lowest + points * (highest - lowest)
    if not isinstance(policy, Stepped):
        return plans
    if policy.levels:
        blocks = np.minimum(np.arange(policy.steps) // policy.hold, policy.steps // policy.hold - 1)
        return np.array(policy.levels)[np.rint(points[:, blocks] * (len(policy.levels) - 1)).astype(int)]
    if case.days < math.inf:
        # The first number places one window that uses the whole budget.
        allowed = int(case.days // policy.step)
        since = np.arange(policy.steps) - np.rint(points[:, :1] ** 2 * (policy.steps - allowed))
        return np.where((since >= 0) & (since < allowed), plans, 0)
    if policy.supply:
        doses = policy.step * plans[:, policy.steps :].sum(axis=1, keepdims=True)
        plans[:, policy.steps :] *= 0.99 * case.stock / np.maximum(doses, case.stock)
    return plans
