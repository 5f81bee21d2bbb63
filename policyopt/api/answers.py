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
from policyopt.report.render.plain import plain_text
from policyopt.results.result import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(answer: Part) -> str:
    """Put an answer into words and tables, as the command prints it.

    Args:
        answer: What `solve` or any other command returned.

    Returns:
        Plain text.

    Raises:
        TypeError: If it is not an answer.

    Example:
        >>> import policyopt
        >>> "from day 20" in policyopt.describe(policyopt.simulate("one_lockdown", set={"day": 20}))
        True
    """
    return plain_text(kind_of(type(answer)).text(answer))


def plot(answer: Part) -> Figure:
    """Draw the figure that `save` writes for an answer.

    Args:
        answer: What `solve` or any other command returned.

    Returns:
        A Matplotlib figure. Its `savefig` writes any format.

    Raises:
        TypeError: If it is not an answer.

    Example:
        >>> import policyopt
        >>> policyopt.plot(policyopt.simulate("one_lockdown", set={"day": 20})).savefig("plan.svg")
    """
    return kind_of(type(answer)).figure(answer)


def save(what: Part | Problem, path: Location) -> list[Path]:
    """Write an answer's files into a folder, as `--out` does, or a problem into a new TOML file.

    An earlier answer in the folder is replaced whole. A file that policyopt did not write is never replaced.

    Args:
        what: An answer of any kind, or a `Problem`.
        path: The folder for an answer, or the file for a problem.

    Returns:
        The paths of the files written.

    Raises:
        ProblemError: If the path cannot be written, or another file is in the way.
        TypeError: If `what` is neither an answer nor a problem.

    Example:
        >>> import policyopt
        >>> run = policyopt.simulate("one_lockdown", set={"day": 20})
        >>> sorted(path.name for path in policyopt.save(run, "out"))
        ['doing_nothing.csv', 'figure.png', 'report.html', 'result.json', 'schedule.csv', 'trajectories.csv']
    """
    target = user_path(path)
    if isinstance(what, Problem):
        return write_new(target.parent, {target.name: problem_text(what).encode()})
    return write_folder(target, kind_of(type(what)).contents(what))


def load_result(path: Location) -> Any:
    """Read a saved answer of any kind, and replay its trajectories.

    Args:
        path: A folder that `save` or `--out` wrote, or a file of an answer's JSON.

    Returns:
        The answer, of the class that was saved, such as `Result` or `Sweep`.

    Raises:
        ProblemError: If the file cannot be read, is not a saved answer, or is of a later format.

    Example:
        >>> import pathlib, policyopt
        >>> run = policyopt.simulate("one_lockdown", set={"day": 20})
        >>> _ = pathlib.Path("run.json").write_text(run.to_json())
        >>> policyopt.load_result("run.json").decisions
        {'day': 20.0}
    """
    saved = read_result(user_path(path), lambda name: kind_named(name).type)
    with located(file=str(path)):
        return kind_of(type(saved)).restore(saved)
