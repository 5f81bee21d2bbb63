"""Many independent solves: each failure is recorded, and the rest go on."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from typing import NamedTuple, TypeVar

from policyopt.problem.errors import ProblemError, SolverError
from policyopt.problem.progress import Progress, silent

Answer = TypeVar("Answer")
Task = Callable[[Progress], Answer]


class Failed(NamedTuple):
    message: str


def run_all(tasks: Mapping[str, Task[Answer]], jobs: int, progress: Progress) -> dict[str, Answer | Failed]:
    """Each task's answer, in the order given. The keys name the tasks in reports of progress."""
    done: dict[str, Answer | Failed] = {}
    if jobs == 1 or len(tasks) < 2:
        for count, (name, task) in enumerate(tasks.items(), 1):
            report = _prefixed(progress, f"{name} ({count} of {len(tasks)})")
            report("starting")
            done[name] = _attempt(name, task, report)[1]
        return done
    progress(f"0 of {len(tasks)} done")
    for name, answer in _in_workers(tasks, min(jobs, len(tasks))):
        done[name] = answer
        progress(f"{len(done)} of {len(tasks)} done, the latest {name}")
    return {name: done[name] for name in tasks}


def _prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda message: progress(f"{prefix}: {message}")


def _attempt(name: str, task: Task[Answer], progress: Progress = silent) -> tuple[str, Answer | Failed]:
    try:
        return name, task(progress)
    except (ProblemError, SolverError) as error:
        return name, Failed(str(error))
    except Exception as error:
        return name, Failed(f"unexpected {type(error).__name__}: {' '.join(str(error).split())[:300]}")


def _in_workers(tasks: Mapping[str, Task[Answer]], jobs: int) -> Iterator[tuple[str, Answer | Failed]]:
    from joblib import Parallel, delayed

    waiting = dict(tasks)
    try:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        for name, answer in pool(delayed(_attempt)(*named) for named in tasks.items()):
            del waiting[name]
            yield name, answer
    except BrokenExecutor:
        # A process that dies takes the pool with it. Only running the rest singly shows whose it was.
        for name, task in waiting.items():
            if len(tasks) == 1:
                yield name, Failed("its process died, perhaps for lack of memory")
            else:
                yield from _in_workers({name: task}, jobs)
