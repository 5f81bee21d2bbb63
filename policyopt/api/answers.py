"""What to do with an answer of any kind."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from policyopt.io.folder import write_folder, write_new
from policyopt.io.problem_file import Location, problem_text
from policyopt.io.result_file import read_result
from policyopt.problem.errors import located
from policyopt.problem.paths import user_path
from policyopt.problem.problem import Problem
from policyopt.report.kinds import kind_named, kind_of
from policyopt.report.terminal import plain_text
from policyopt.results.result import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(answer: Part) -> str:
    """The text that the command prints for an answer."""
    return plain_text(kind_of(type(answer)).text(answer))


def plot(answer: Part) -> Figure:
    """The figure that `--out` writes for an answer. Its `savefig` writes any format."""
    return kind_of(type(answer)).figure(answer)


def save(what: Part | Problem, path: Location) -> list[Path]:
    """Write an answer's files into a folder, as `--out` does, or a problem into a new TOML file."""
    target = user_path(path)
    if isinstance(what, Problem):
        return write_new(target.parent, {target.name: problem_text(what).encode()})
    return write_folder(target, kind_of(type(what)).contents(what))


def load_result(path: Location) -> Any:
    """A saved answer of any kind from its `result.json` or its folder, with its trajectories replayed."""
    saved = read_result(user_path(path), lambda name: kind_named(name).type)
    with located(file=str(path)):
        return kind_of(type(saved)).restored(saved)
