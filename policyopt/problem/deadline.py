"""The deadline of the work in progress: a time limit, Ctrl-C, or neither.

The deadline is a context variable, so work at any depth can ask for it. Every run of the CasADi simulator and every
iteration of IPOPT does. A long loop that makes neither calls `check_deadline` itself, or `time_is_up` if it has
something of its own to return.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from tempfile import gettempdir
from time import monotonic
from uuid import uuid4

_POLL_SECONDS = 0.05
"""How often a worker process looks for the file that tells it of Ctrl-C."""


class OutOfTime(BaseException):
    """Ends a search at its deadline. Like KeyboardInterrupt it is no error, so `except Exception` lets it pass."""


class Interrupt:
    """A request to stop searching, as by Ctrl-C. Copies in worker processes learn of it through a file."""

    def __init__(self) -> None:
        self._owner, self._requested, self._polled = os.getpid(), False, -math.inf
        self._file: Path | None = None
        with suppress(OSError):  # without a folder for it, workers finish their tasks
            self._file = Path(gettempdir(), f"policyopt-stop-{uuid4().hex}")

    def request(self) -> None:
        """Ask every search to stop."""
        self._requested = True
        if self._file:
            with suppress(OSError):
                self._file.touch()

    @property
    def requested(self) -> bool:
        """Whether the process that made it has asked to stop."""
        if self._file and os.getpid() != self._owner and monotonic() > self._polled + _POLL_SECONDS:
            self._requested, self._polled = self._file.exists(), monotonic()
        return self._requested

    def close(self) -> None:
        """Remove the file."""
        if self._file:
            with suppress(OSError):
                self._file.unlink()


@dataclass
class Deadline:
    """When some work must stop. A copy holds in any process of the same machine.

    Attributes:
        end: The time, by `time.monotonic`.
        enforced: Whether `check_deadline` raises. It does within a search, and not while an answer is checked.
        reached: Whether any work has been cut short by it.
    """

    end: float = math.inf
    interrupt: Interrupt | None = None
    enforced: bool = False
    reached: bool = False

    @property
    def seconds_left(self) -> float:
        """The time to its end, or 0."""
        return max(self.end - monotonic(), 0.0) if self.end < math.inf else math.inf

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has brought it forward to now."""
        return self.interrupt is not None and self.interrupt.requested

    def narrowed(self, *, share: float = 1.0, seconds: float = math.inf) -> "Deadline":
        """A new deadline, after this share of the time that is left or after these seconds, whichever is sooner."""
        seconds = min(seconds, share * self.seconds_left)
        return Deadline(monotonic() + seconds if seconds < math.inf else math.inf, self.interrupt, self.enforced)


_CURRENT: ContextVar[Deadline] = ContextVar("deadline")


def current_deadline() -> Deadline:
    """The deadline in force. Outside any, it is one that never comes."""
    return _CURRENT.get(None) or Deadline()


@contextmanager
def under(deadline: Deadline) -> Iterator[Deadline]:
    """Put a deadline in force for a block, in place of the current one."""
    token = _CURRENT.set(deadline)
    try:
        yield deadline
    finally:
        _CURRENT.reset(token)


@contextmanager
def limited(*, share: float = 1.0, seconds: float = math.inf, enforced: bool = False) -> Iterator[Deadline]:
    """Give a block a share of the time that is left, or some seconds. If it is cut short, so is the work around it."""
    outer = current_deadline()
    inner = outer.narrowed(share=share, seconds=seconds)
    inner.enforced |= enforced
    try:
        with under(inner):
            yield inner
    finally:
        outer.reached |= inner.reached


def time_is_up() -> bool:
    """Whether the deadline has come. If so, the caller must stop, and its work counts as cut short."""
    deadline = current_deadline()
    if deadline.seconds_left > 0 and not deadline.interrupted:
        return False
    deadline.reached = True
    return True


def search_must_stop() -> bool:
    """Whether the time is up within a search."""
    return current_deadline().enforced and time_is_up()


def check_deadline() -> None:
    """End the search if its time is up. It then answers with the best plan that its simulators have evaluated."""
    if search_must_stop():
        raise OutOfTime
