"""How long work says what it is doing, without knowing who listens."""

from collections.abc import Callable

Progress = Callable[[str], None]
"""Called with a short sentence whenever the work moves on."""


def silent(message: str) -> None:
    """Report nothing."""
