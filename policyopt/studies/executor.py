"""Many independent solves: each failure is recorded, and the rest go on."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from functools import partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from policyopt.optimize.workers import in_workers
from policyopt.problem.errors import ProblemError, in_words
from policyopt.problem.progress import Progress, silent
from policyopt.studies.checkpoint import Checkpoint

UNVERIFIED = "its plan failed the check by the reference simulator"

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 120
_ONE_AT_A_TIME = Lock()

Answer = TypeVar("Answer")
Task = Callable[[Progress], Answer]


class Failed(NamedTuple):
    message: str


def run_all(
    tasks: Mapping[str, Task[Answer]],
    jobs: int,
    progress: Progress,
    *,
    scheduler: str | None = None,
    journal: Checkpoint[Answer] | None = None,
) -> dict[str, Answer | Failed]:
    """Each task's answer, in the order given. The keys name the tasks in reports of progress and in the journal.

    Tasks run here, in `jobs` processes, or on the Dask cluster at `scheduler`. One that the journal holds is not
    run again; one that failed is.
    """
    done: dict[str, Answer | Failed] = dict(journal.read(tasks)) if journal else {}
    waiting = {name: task for name, task in tasks.items() if name not in done}
    if not waiting:
        answers: Iterator[tuple[str, Answer | Failed]] = iter(())
    elif scheduler is not None:
        answers = _on_cluster(waiting, scheduler)
    elif jobs > 1 and len(waiting) > 1:
        answers = _in_workers(waiting, min(jobs, len(waiting)))
    else:
        answers = _in_turn(waiting, progress, len(tasks))
    if elsewhere := scheduler is not None or jobs > 1:
        progress(f"{len(done)} of {len(tasks)} done")
    for name, answer in answers:
        done[name] = answer
        if journal and not isinstance(answer, Failed):
            journal.write(name, answer)
        if elsewhere:
            progress(f"{len(done)} of {len(tasks)} done, the latest {name}")
    return {name: done[name] for name in tasks}


def _in_turn(
    tasks: Mapping[str, Task[Answer]], progress: Progress, total: int
) -> Iterator[tuple[str, Answer | Failed]]:
    for count, (name, task) in enumerate(tasks.items(), 1 + total - len(tasks)):
        report = _prefixed(progress, f"{name} ({count} of {total})")
        report("starting")
        yield attempt(name, task, report)


def _on_cluster(tasks: Mapping[str, Task[Answer]], scheduler: str) -> Iterator[tuple[str, Answer | Failed]]:
    """Dask itself gives a lost worker's tasks to another, and gives up on a task that kills several."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ProblemError(
            "a cluster needs Dask; install policyopt with its extra: '.[cluster]'", "scheduler"
        ) from None
    try:
        client: Any = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot reach a Dask scheduler at {scheduler}: {error}", "scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ProblemError(f"the cluster at {scheduler} has no workers; start one", "scheduler") from None
        names = {client.submit(_alone, name, task, pure=False): name for name, task in tasks.items()}
        for future in as_completed(names, loop=client.loop):  # type: ignore[no-untyped-call]
            try:
                yield future.result()
            except Exception as error:
                yield names[future], Failed(f"the cluster lost it ({type(error).__name__})")


def _alone(name: str, task: Task[Answer]) -> tuple[str, Answer | Failed]:
    """CasADi's expressions are not safe across threads, and a Dask worker has several."""
    with _ONE_AT_A_TIME:
        return attempt(name, task)


def _prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda message: progress(f"{prefix}: {message}")


def attempt(name: str, task: Task[Answer], progress: Progress = silent) -> tuple[str, Answer | Failed]:
    try:
        return name, task(progress)
    except Exception as error:
        return name, Failed(in_words(error))


def _in_workers(tasks: Mapping[str, Task[Answer]], jobs: int) -> Iterator[tuple[str, Answer | Failed]]:
    waiting = dict(tasks)
    try:
        for name, answer in in_workers((partial(attempt, *named) for named in tasks.items()), jobs, ordered=False):
            del waiting[name]
            yield name, answer
    except BrokenExecutor:
        # A process that dies takes the pool with it. Only running the rest singly shows whose it was.
        for name, task in waiting.items():
            if len(tasks) == 1:
                yield name, Failed("its process died, perhaps for lack of memory")
            else:
                yield from _in_workers({name: task}, jobs)
