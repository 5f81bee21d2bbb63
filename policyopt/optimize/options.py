"""The options of a solve, each declared once with its default, its check and its help.

The Python functions and the command line both derive their options from `OPTIONS`. To add one, add a field to
`SolveOptions`, and repeat its name and type in `SolveKeywords` for type checkers. `--help` imports this module, so it
imports no numerical library.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, TypedDict, get_args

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


@dataclass(frozen=True)
class Option:
    """The declaration of one option.

    Attributes:
        type: What the command line converts its text to.
        metavar: What stands for the value in `--help`.
        help: What it does, and its default, for `--help` and `help()`.
        check: Returns a given value as the solver takes it, or raises a ProblemError.
        affects: The kinds of work on which it has an effect. None if it has one on any run.
        changes_answer: False if it only says where the work is done or kept.
    """

    type: type
    metavar: str
    help: str
    check: Callable[[Any], object]
    affects: Work | None = None
    changes_answer: bool = True


def _whole_number(least: int, most: int) -> Callable[[object], int]:
    """A check that a value is a whole number in this range."""

    def check(value: object) -> int:
        if not (isinstance(value, Integral) and least <= int(value) <= most):
            raise ProblemError(f"expected a whole number from {least} to {most:,}, not {shown(value)}")
        return int(value)

    return check


def _check_tolerance(value: object) -> float:
    if not (isinstance(value, Real) and 1e-8 <= float(value) <= 0.1):
        raise ProblemError(f"expected a number from 1e-8 to 0.1, such as 1e-6, not {value!r}")
    return float(value)


def _check_path(value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ProblemError(f"expected the path of a file, such as study.db, not {shown(value)}")
    return os.fspath(value)


@dataclass(frozen=True)
class SolveOptions:
    """How a solve is carried out. Every command that solves takes each field that has an `Option`.

    Attributes:
        progress: Called with a short sentence whenever the work moves on.
        methods_run: Not an option: each method that runs adds its name here, for the result's `method`.
    """

    seed: Annotated[
        int,
        Option(
            int,
            metavar="N",
            help="The same seed gives the same answer. Default: 0.",
            check=_whole_number(0, 2**32 - 1),
            affects=Work.OPTIMIZATION | Work.SAMPLING,
        ),
    ] = 0
    tolerance: Annotated[
        float,
        Option(
            float,
            metavar="X",
            help="How close to the optimum to aim, as a share. Default: 1e-4.",
            check=_check_tolerance,
            affects=Work.OPTIMIZATION,
        ),
    ] = 1e-4
    trials: Annotated[
        int | None,
        Option(
            int,
            metavar="N",
            help="How many trials a search over decisions runs.",
            check=_whole_number(1, limits.TRIALS),
            affects=Work.DECISION_SEARCH,
        ),
    ] = None
    jobs: Annotated[
        int,
        Option(
            int,
            metavar="N",
            help="How many processes to use. Default: 1.",
            check=_whole_number(1, limits.JOBS),
            affects=Work.DECISION_SEARCH | Work.PARALLEL_TASKS,
            changes_answer=False,
        ),
    ] = 1
    scheduler: Annotated[
        str | None,
        Option(
            str,
            metavar="ADDRESS",
            help="Run the solves on this Dask cluster instead.",
            check=str,
            changes_answer=False,
        ),
    ] = None
    storage: Annotated[
        str | Path | None,
        Option(
            str,
            metavar="FILE",
            help="Keep finished work here, to resume after an interruption.",
            check=_check_path,
            affects=Work.DECISION_SEARCH | Work.CHECKPOINTS,
            changes_answer=False,
        ),
    ] = None
    progress: Progress = silent
    methods_run: list[str] = field(default_factory=list, repr=False, compare=False)


class SolveKeywords(TypedDict, total=False):
    """The options as a caller's type checker sees them. None stands for the default."""

    seed: int | None
    tolerance: float | None
    trials: int | None
    jobs: int | None
    scheduler: str | None
    storage: str | os.PathLike[str] | None


OPTIONS: dict[str, Option] = {
    name: declaration
    for name, annotation in SolveOptions.__annotations__.items()
    for declaration in get_args(annotation)
    if isinstance(declaration, Option)
}
"""The declaration of each option, by its keyword."""


def check_options(given: Mapping[str, object]) -> dict[str, Any]:
    """The options that have a value, each checked and as `SolveOptions` takes it."""
    options = {}
    for name, declaration in OPTIONS.items():
        if given.get(name) is not None:
            with located(name):
                options[name] = declaration.check(given[name])
    return options
