"""Solving one policy, whatever its kind. Every command and study goes through here."""

from dataclasses import replace
from functools import partial

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import Solution, solve
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.spelling import option
from policyopt.results.result import Result
from policyopt.studies.executor import run_remotely
from policyopt.studies.mpc.study import run_closed_loop


def solve_policy(problem: Problem, policy: str | None, options: SolveOptions) -> Solution:
    """The best plan of a policy or, for one that re-plans, its run under model predictive control.

    It runs in this process, whatever `options.scheduler` says.
    """
    if compiled_problem(problem, policy).replans:
        return Solution(run_closed_loop(problem, policy, options), [])
    return solve(problem, policy, options)


def solve_anywhere(problem: Problem, policy: str | None, options: SolveOptions) -> Result:
    """Solve one policy, here or, if `options.scheduler` is set, as one task on that Dask cluster."""
    if options.scheduler is None:
        return solve_policy(problem, policy, options).result
    task = partial(solve_with_progress, problem, policy, worker_options(options))
    options.progress("solving on the cluster")
    return run_remotely(task, options.scheduler)


def solve_with_progress(problem: Problem, policy: str | None, options: SolveOptions, progress: Progress) -> Result:
    """Solve one policy here. With all but `progress` bound, this is a task for the executor."""
    return solve_policy(problem, policy, replace(options, progress=progress)).result


def worker_options(options: SolveOptions) -> SolveOptions:
    """The options of a solve that a worker runs whole, and whose search writes to `options.storage` from there.

    A worker starts no processes of its own. On a cluster the storage must be a database server, since a worker
    may see another disk, and one process owns a SQLite file.
    """
    if options.scheduler is not None and options.storage is not None and not _is_server(str(options.storage)):
        raise ProblemError(
            "a search on a cluster cannot be kept in a file, since the workers would have to write it; "
            f"give the URL of a database server that they can reach, or leave out {option('storage')} "
            f"or {option('scheduler')}",
            option("storage"),
        )
    return replace(options, jobs=1, scheduler=None, progress=silent)


def _is_server(storage: str) -> bool:
    return "://" in storage and not storage.startswith("sqlite")
