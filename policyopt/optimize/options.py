"""The options of a solve."""

from dataclasses import dataclass, field
from pathlib import Path

from policyopt.problem.progress import Progress, silent


@dataclass(frozen=True)
class SolveOptions:
    """How a solve is carried out. Every command that solves takes all of these.

    Attributes:
        methods_run: Not an option: each method that runs adds its name here, for the result's `method`.
    """

    seed: int = 0
    tolerance: float = 1e-4
    trials: int | None = None
    jobs: int = 1
    storage: str | Path | None = None
    progress: Progress = silent
    scheduler: str | None = None
    methods_run: list[str] = field(default_factory=list, repr=False, compare=False)
