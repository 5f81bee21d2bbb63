"""Problem files in."""

import tomllib
from pathlib import Path

from policyopt.problem.errors import located
from policyopt.problem.problem import Problem


def load(path: str | Path) -> Problem:
    with located(file=str(path)):
        return Problem(**tomllib.loads(Path(path).read_text(encoding="utf-8")))
