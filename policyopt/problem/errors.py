"""The errors that users' input can cause."""

import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class ProblemError(ValueError):
    """Bad input: a problem, table or option that cannot be used. It is a ValueError.

    Its text gives the file and the key, where known, then the cause and the likely fix.

    Attributes:
        cause: What is wrong, and the likely fix.
        key: The dotted key, the option or the line at fault. Empty if unknown.
        file: The file at fault. Empty if there is none.

    Example:
        >>> import policyopt
        >>> try:
        ...     policyopt.Problem(horizon=-1, model={"use": "sir"})
        ... except policyopt.ProblemError as error:
        ...     print(error.key, "|", error.cause)
        horizon | the horizon must be positive; found -1
    """

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.file, self.key, self.cause) if part)
        return text.encode(errors="backslashreplace").decode()  # undecodable input must still print


class RunError(ProblemError):
    """A plan that cannot be run: it switches without end, isolates too many, or breaks the model."""


class ProblemWarning(UserWarning):
    """Input that can be used, but may not mean what it seems to."""


class SolverError(RuntimeError):
    """The numerical methods failed before there was any result to show. It is a RuntimeError.

    A problem whose constraints cannot be met raises no error: the `status` of its result says so.

    Attributes:
        args: The message alone, which says what failed.

    Example:
        >>> import policyopt
        >>> try:
        ...     raise policyopt.SolverError("the integrator failed")
        ... except RuntimeError as error:
        ...     print(error)
        the integrator failed
    """


@contextmanager
def located(key: str = "", *, file: str = "") -> Iterator[None]:
    """Give a key or a file to any ProblemError raised inside that has none yet."""
    try:
        yield
    except ProblemError as error:
        error.key, error.file = error.key or key, error.file or file
        raise


def in_words(error: Exception) -> str:
    """Any error as one line for the user."""
    if isinstance(error, ProblemError | SolverError):
        return str(error)
    if isinstance(error, MemoryError) or "std::bad_alloc" in str(error):
        return "out of memory; use fewer jobs, steps, samples or compartments, or a shorter horizon"
    return f"unexpected {type(error).__name__}: {' '.join(str(error).split())[:300]}"


def shown(given: object) -> str:
    """A wrong value, short enough for a message however large it is."""
    try:
        text = reprlib.repr(given)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a value this large"
    return text if len(text) <= 80 else f"{text[:77]}..."


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The sentence for a name that does not exist, with the nearest that does."""
    choices = list(known)
    name = name if len(name) <= 80 else f"{name[:77]}..."
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f"unknown {kind} {name}; did you mean {folded[close[0]]}?"
    if not choices:
        return f"unknown {kind} {name}; there are none"
    more = ", ..." if len(choices) > 12 else ""
    return f"unknown {kind} {name}; choose from {', '.join(choices[:12])}{more}"
