"""How a message spells an option: as a keyword in Python, and as a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FLAGS = ContextVar("options are spelled as flags", default=False)


def option(keyword: str, value: str = "", python: str = "") -> str:
    """An option as the caller would type it, such as `sum_rows` or `--sum-rows`.

    `value` is an example of its value on the command line, and `python` the same in Python, where that differs.
    """
    if _FLAGS.get():
        return flag(keyword, value)
    return f"{keyword}={python or value}" if python or value else keyword


def flag(keyword: str, value: str = "") -> str:
    """An option as the command line spells it. Warnings use this, so that an answer is the same whoever asked."""
    return f"--{keyword.replace('_', '-')} {value}".strip()


def uses_flags() -> bool:
    """Whether options are spelled as flags. A worker process must be told."""
    return _FLAGS.get()


@contextmanager
def spelled_as_flags(flags: bool = True) -> Iterator[None]:
    """Spell options as command-line flags inside this block."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)
