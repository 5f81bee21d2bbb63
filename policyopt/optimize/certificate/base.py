"""What the parts of a certificate share: the budget of work, and the reason why there is no bound."""

from collections.abc import Iterator
from contextlib import contextmanager

from policyopt.problem.deadline import time_is_up

UNBOUNDED = -1e100
"""Stands for minus infinity. It is finite, so that a weight of 0 or an infinite cost beside it gives no NaN."""


class NoBoundError(Exception):
    """The problem has no lower bound by this method. The message says why, as a clause."""


class OverBudgetError(Exception):
    """The work that was allowed has been done, or the deadline has come."""


class Budget:
    """A limit on work, which is counted and not timed, so that the answer does not depend on the machine's speed.

    The unit is about one arithmetic operation on one entry of an array.
    """

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.spent = 0.0

    @property
    def left(self) -> float:
        return self.limit - self.spent

    def spend(self, work: float) -> None:
        """Count work that is about to be done, or raise OverBudgetError."""
        if work > self.left or time_is_up():
            raise OverBudgetError
        self.spent += work

    @contextmanager
    def keeping(self, reserve: float) -> Iterator[None]:
        """A block that must leave this much unspent."""
        self.limit -= reserve
        try:
            yield
        finally:
            self.limit += reserve
