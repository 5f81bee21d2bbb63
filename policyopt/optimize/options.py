"""The options of a solve, each declared once with its default, its check and its help.

The Python functions and the command line both derive their options from `OPTIONS`. To add one, add a field to
`SolveOptions`, and repeat its name and type in `SolveKeywords` for type checkers. `--help` imports this module, so it
imports no numerical library.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Flag, auto
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.progress import Progress, silent


class Work(Flag):
    """The kinds of work in a run. They decide which options can affect it."""

    OPTIMIZATION = auto()
    """Some decision or control is free."""
    DECISION_SEARCH = auto()
    """Some decision is free, so that there is a global search."""
    SAMPLING = auto()
    """Samples are drawn of what is uncertain."""
    PARALLEL_TASKS = auto()
    """There are independent solves or simulations."""
    CHECKPOINTS = auto()
    """A study stores each solve as it finishes."""


class Option(NamedTuple):
    """The declaration of one option.

    Attributes:
        type: What the command line converts its text to.
        metavar: What stands for the value in `--help`.
        check: Returns a given value as the solver takes it, or raises a ProblemError.
        help: What it does, and its default, for `--help` and `help()`.
        affects: The kinds of work on which it has an effect. None if it has one on any run.
        changes_answer: False if work that was finished is the same with or without it.
    """

    type: type
    metavar: str
    check: Callable[[Any], object]
    help: str
    affects: Work | None = None
    changes_answer: bool = True


_Values = tuple[type, str, Callable[[Any], object]]
"""The values that an option takes: the first three fields of an `Option`."""


def _option(default: object, values: _Values, help: str, **effects: Any) -> Any:
    """A field of `SolveOptions` that carries its `Option`."""
    return field(default=default, metadata={"option": Option(*values, help, **effects)})


def _whole_numbers(least: int, most: int) -> _Values:
    def check(value: object) -> int:
        if not (isinstance(value, Integral) and least <= int(value) <= most):
            raise ProblemError(f"expected a whole number from {least} to {most:,}, not {shown(value)}")
        return int(value)

    return int, "N", check


def _check_switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ProblemError(f"expected True or False, not {shown(value)}")
    return value


def _check_tolerance(value: object) -> float:
    if not (isinstance(value, Real) and 1e-8 <= float(value) <= 0.1):
        raise ProblemError(f"expected a number from 1e-8 to 0.1, such as 1e-6, not {value!r}")
    return float(value)


def _check_seconds(value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= 1e9):
        raise ProblemError(f"expected a number of seconds above 0, such as 60, not {shown(value)}")
    return float(value)


def _check_path(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ProblemError(f"expected the path of a file, such as study.db, not {shown(value)}")
    return os.fspath(value)


@dataclass(frozen=True)
class SolveOptions:
    """How a solve is carried out. Every command that solves takes each field that is an `_option`.

    Attributes:
        progress: Called with a short sentence whenever the work moves on.
        methods_run: Not an option: each method that runs adds its name here, for the result's `method`.
        local_only: Not an option: the answer is only a start for another search, so it needs no beam search.
    """

    seed: int = _option(
        default=0,
        values=_whole_numbers(0, 2**32 - 1),
        help="The same seed gives the same answer. Default: 0.",
        affects=Work.OPTIMIZATION | Work.SAMPLING,
    )
    tolerance: float = _option(
        default=1e-4,
        values=(float, "X", _check_tolerance),
        help="How close to the optimum to aim, as a share. Default: 1e-4.",
        affects=Work.OPTIMIZATION,
    )
    certify: bool | None = _option(
        default=None,
        values=(bool, "", _check_switch),
        help="Also give a lower bound: no plan of the policy costs less. For levels with a step, on small models.",
        affects=Work.OPTIMIZATION,
    )
    trials: int | None = _option(
        default=None,
        values=_whole_numbers(1, limits.TRIALS),
        help="How many trials a search over decisions runs.",
        affects=Work.DECISION_SEARCH,
    )
    time_limit: float | None = _option(
        default=None,
        values=(float, "SECONDS", _check_seconds),
        help="Stop searching after this many seconds in all, and check the best plan so far.",
        affects=Work.OPTIMIZATION,
        changes_answer=False,
    )
    jobs: int = _option(
        default=1,
        values=_whole_numbers(1, limits.JOBS),
        help="How many processes to use. Default: 1.",
        affects=Work.DECISION_SEARCH | Work.PARALLEL_TASKS,
        changes_answer=False,
    )
    scheduler: str | None = _option(
        default=None,
        values=(str, "ADDRESS", str),
        help="Run the solves on this Dask cluster instead.",
        changes_answer=False,
    )
    storage: str | Path | None = _option(  # noqa: RUF009 (it returns a `field`)
        default=None,
        values=(str, "FILE", _check_path),
        help="Keep finished work here, to resume after an interruption.",
        affects=Work.DECISION_SEARCH | Work.CHECKPOINTS,
        changes_answer=False,
    )
    progress: Progress = silent
    methods_run: list[str] = field(default_factory=list, repr=False, compare=False)
    local_only: bool = field(default=False, repr=False)


class SolveKeywords(TypedDict, total=False):
    """The options as a caller's type checker sees them. None stands for the default."""

    seed: int | None
    tolerance: float | None
    certify: bool | None
    trials: int | None
    time_limit: float | None
    jobs: int | None
    scheduler: str | None
    storage: str | os.PathLike[str] | None


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(SolveOptions) if entry.metadata}
"""The declaration of each option, by its keyword."""


def check_options(given: Mapping[str, object]) -> dict[str, Any]:
    """The options that have a value, each checked and as `SolveOptions` takes it."""
    options = {}
    for name, declaration in OPTIONS.items():
        if given.get(name) is not None:
            with located(name):
                options[name] = declaration.check(given[name])
    return {name: value for name, value in options.items() if value is not False}  # a switch that is off is not given
