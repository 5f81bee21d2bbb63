"""The rules of a stepped control as a finite automaton, whose mode is what a schedule must remember of its past."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from hard_problems.case import Case
from hard_problems.epidemic import Array
from numpy.typing import NDArray


class Rules(NamedTuple):
    """An automaton that starts in mode 0. Its tables have a row a mode and a column a level."""

    levels: Array
    following: NDArray[np.intp]
    charges: Array
    """The cost of a step, apart from health. It is infinite where the step is not allowed."""
    closing: Array
    """The cost of reaching the horizon in each mode."""


class _Past(NamedTuple):
    level: float = 0
    owed: int = 0
    """The steps for which the level must still be held."""
    days: int = 0
    rounds: int = 0


def rules_of(case: Case, most_rounds: float = math.inf) -> Rules:
    """The automaton of a stepped policy. A continuous control gets a grid of values."""
    policy, prices = case.policy, case.prices
    grid = np.linspace(0, policy.strongest, 9)
    # A weak measure is not worth a day's charge, or a day of the budget.
    levels = np.array(policy.levels or (np.delete(grid, [1, 2]) if prices.daily or case.days < math.inf else grid))
    remembers_level = policy.hold > 1 or prices.change > 0 or most_rounds < math.inf

    def after(past: _Past, level: float) -> tuple[_Past, float]:
        changes = level != past.level
        days = past.days + policy.step * (level > 0) if case.days < math.inf else 0
        rounds = past.rounds + (changes and level > 0) if most_rounds < math.inf else 0
        if (changes and past.owed) or days > case.days or rounds > most_rounds:
            return past, math.inf
        owed = policy.hold - 1 if changes else max(past.owed - 1, 0)
        charge = policy.step * prices.of_day(level) + prices.change * changes
        return _Past(level if remembers_level else 0, owed, days, rounds), charge

    pasts, following, charges = _reachable(_Past(), levels.tolist(), after)
    ending = prices.change if case.aftermath else 0
    closing = [0 if not past.level else math.inf if past.owed else ending for past in pasts]
    return Rules(levels, np.array(following), np.array(charges), np.array(closing, float))


def _reachable(
    first: _Past, levels: list[float], after: Callable[[_Past, float], tuple[_Past, float]]
) -> tuple[list[_Past], list[list[int]], list[list[float]]]:
    """Number the modes in breadth-first order, and tabulate the steps between them."""
    pasts, following, charges = [first], [], []
    for past in pasts:
        steps = [after(past, level) for level in levels]
        pasts.extend(dict.fromkeys(reached for reached, _ in steps if reached not in pasts))
        following.append([pasts.index(reached) for reached, _ in steps])
        charges.append([charge for _, charge in steps])
    return pasts, following, charges
