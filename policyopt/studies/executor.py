"""The executor: runs independent tasks in this process, in worker processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from policyopt.optimize.workers import in_workers
from policyopt.problem.errors import ProblemError, SolverError, in_words
from policyopt.problem.progress import Progress, silent
from policyopt.problem.spelling import spelled_as_flags, uses_flags
from policyopt.studies.checkpoint import Checkpoint

UNVERIFIED = "its plan failed the check by the reference simulator"
"""The message of a failure that has a result, but not one to trust."""

_CONNECT_SECONDS = 5
"""A scheduler that is running answers at once."""
_WORKER_SECONDS = 120
"""Workers may still be starting, as under a batch queue."""
_CASADI_LOCK = Lock()
"""CasADi's expressions are not safe across threads, and a Dask worker has several."""

Answer = TypeVar("Answer")
Task = Callable[[Progress], Answer]


class Failed(NamedTuple):
    """What stands in place of the answer of a task that raised an error or was lost."""

    message: str


def run_all(
    tasks: Mapping[str, Task[Answer]],
    jobs: int,
    progress: Progress,
    *,
    scheduler: str | None = None,
    checkpoint: Checkpoint[Answer] | None = None,
    name_tasks: bool = True,
) -> dict[str, Answer | Failed]:
    """Run every task, and return the answers in the order given. A failure is recorded, and the rest go on.

    Tasks run here, in `jobs` processes, or instead on the Dask cluster at `scheduler`. The keys name the tasks in
    the checkpoint and, with `name_tasks`, in reports of progress. A task that the checkpoint holds is not run again;
    one that failed is.
    """
    done: dict[str, Answer | Failed] = dict(checkpoint.read(tasks)) if checkpoint else {}
    waiting = {name: task for name, task in tasks.items() if name not in done}
    if not waiting:
        answers: Iterator[tuple[str, Answer | Failed]] = iter(())
    elif scheduler is not None:
        answers = _run_on_cluster(waiting, scheduler)
    elif jobs > 1 and len(waiting) > 1:
        answers = _run_in_processes(waiting, min(jobs, len(waiting)))
    elif name_tasks:
        answers = _run_serially(waiting, progress, len(tasks))
    else:
        answers = ((name, attempt(task, progress)) for name, task in waiting.items())
    is_parallel = scheduler is not None or jobs > 1
    if is_parallel:
        progress(f"{len(done)} of {len(tasks)} done")
    for name, answer in answers:
        done[name] = answer
        if checkpoint and not isinstance(answer, Failed):
            checkpoint.write(name, answer)
        if is_parallel:
            latest = f", the latest {name}" if name_tasks else ""
            progress(f"{len(done)} of {len(tasks)} done{latest}")
    return {name: done[name] for name in tasks}


def run_remotely(task: Task[Answer], scheduler: str) -> Answer:
    """Run one task on the Dask cluster at `scheduler`. A ProblemError or SolverError there is raised here."""
    with _connect(scheduler) as client:
        future = client.submit(_run_or_return_error, _with_spelling(task), pure=False)
        try:
            answer: Answer | Exception = future.result()
        except Exception as error:
            raise SolverError(f"the cluster lost the solve ({type(error).__name__})") from None
    if isinstance(answer, Exception):
        raise answer
    return answer


def attempt(task: Task[Answer], progress: Progress = silent) -> Answer | Failed:
    """Run a task here, and return any error as a failure."""
    try:
        return task(progress)
    except Exception as error:
        return Failed(in_words(error))


def _run_serially(
    tasks: Mapping[str, Task[Answer]], progress: Progress, total: int
) -> Iterator[tuple[str, Answer | Failed]]:
    """Run the tasks here, one after another. They are the last of `total`."""
    for count, (name, task) in enumerate(tasks.items(), 1 + total - len(tasks)):
        report = with_prefix(progress, f"{name} ({count} of {total})")
        report("starting")
        yield name, attempt(task, report)


def with_prefix(progress: Progress, prefix: str) -> Progress:
    """The same listener, with a prefix on every message."""
    return lambda message: progress(f"{prefix}: {message}")


def _run_in_processes(tasks: Mapping[str, Task[Answer]], jobs: int) -> Iterator[tuple[str, Answer | Failed]]:
    """Run the tasks in a pool of processes, and yield each answer as it comes."""
    waiting = dict(tasks)
    calls = [partial(_attempt_with_name, name, _with_spelling(task)) for name, task in tasks.items()]
    try:
        for name, answer in in_workers(calls, jobs, ordered=False):
            del waiting[name]
            yield name, answer
    except BrokenExecutor:
        # A process that dies takes the pool with it. Only running the rest singly shows whose it was.
        for name, task in waiting.items():
            if len(tasks) == 1:
                yield name, Failed("its process died, perhaps for lack of memory")
            else:
                yield from _run_in_processes({name: task}, jobs)


def _attempt_with_name(name: str, task: Task[Answer]) -> tuple[str, Answer | Failed]:
    return name, attempt(task)


def _run_on_cluster(tasks: Mapping[str, Task[Answer]], scheduler: str) -> Iterator[tuple[str, Answer | Failed]]:
    """Run the tasks on a Dask cluster, and yield each answer as it comes.

    Dask itself gives a lost worker's tasks to another, and gives up on a task that kills several.
    """
    with _connect(scheduler) as client:
        from distributed import as_completed

        names = {
            client.submit(_run_or_return_error, _with_spelling(task), pure=False): name for name, task in tasks.items()
        }
        for future in as_completed(names, loop=client.loop):  # type: ignore[no-untyped-call]
            try:
                answer = future.result()
            except Exception as error:
                answer = Failed(f"the cluster lost it ({type(error).__name__})")
            yield names[future], Failed(in_words(answer)) if isinstance(answer, Exception) else answer


@contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    """A client of the Dask cluster at this address, once that has a worker."""
    try:
        from distributed import Client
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
        yield client


def _run_or_return_error(task: Task[Answer]) -> Answer | ProblemError | SolverError:
    """Run a task on a Dask worker. Its error is returned, so that whatever Dask raises is a fault of the cluster."""
    with _CASADI_LOCK:
        try:
            return task(silent)
        except (ProblemError, SolverError) as error:
            return error
        except Exception as error:
            return SolverError(in_words(error))  # a library's error may not survive pickling


def _with_spelling(task: Task[Answer]) -> Task[Answer]:
    """The task, bound to spell options as this process does. A context variable does not reach a worker."""
    return partial(_run_with_spelling, task, uses_flags())


def _run_with_spelling(task: Task[Answer], flags: bool, progress: Progress) -> Answer:
    with spelled_as_flags(flags):
        return task(progress)
