"""The executor: runs independent tasks in this process, in worker processes, or on a Dask cluster."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar

from policyopt.optimize.cut_short import NOT_BEGUN
from policyopt.optimize.workers import in_workers, worker_count
from policyopt.problem.deadline import Deadline, current_deadline, under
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
_SECOND_TRY = 1.5
"""Tasks that were cut short start again from nothing, which is worth while only with this many times their time."""
_CASADI_LOCK = Lock()
"""CasADi's expressions are not safe across threads, and a Dask worker has several."""

Answer = TypeVar("Answer")
Task = Callable[[Progress], Answer]


class Failed(NamedTuple):
    """What stands in place of the answer of a task that raised an error or was lost."""

    message: str


class _Outcome(NamedTuple):
    """A task's answer, whether its deadline cut it short, and the seconds that it was given."""

    answer: Any
    cut_short: bool = False
    seconds: float = math.inf


def run_all(
    tasks: Mapping[str, Task[Answer]],
    jobs: int,
    progress: Progress,
    *,
    scheduler: str | None = None,
    checkpoint: Checkpoint[Answer] | None = None,
    name_tasks: bool = True,
    searchless: Collection[str] = (),
) -> dict[str, Answer | Failed]:
    """Run every task, and return the answers in the order given. A failure is recorded, and the rest go on.

    Tasks run here, in `jobs` processes, or instead on the Dask cluster at `scheduler`. The keys name the tasks in
    the checkpoint and, with `name_tasks`, in reports of progress. A task that the checkpoint holds is not run again;
    one that failed or was cut short is.

    The time to the current deadline is shared equally among the tasks, but for the `searchless` ones. What one leaves
    unused goes to those after it, and then, if that is enough, to a second try at those that were cut short.
    """
    deadline = current_deadline()
    stored = checkpoint.read(tasks) if checkpoint else {}
    done = {name: _Outcome(answer) for name, answer in stored.items()}
    waiting = {name: task for name, task in tasks.items() if name not in done}
    is_parallel = scheduler is not None or jobs > 1
    while True:
        if is_parallel:
            progress(f"{len(done)} of {len(tasks)} done")
        total = len(tasks) if name_tasks else None
        for name, outcome in _run(waiting, searchless, jobs, scheduler, progress, total):
            # A second try that fails, or that Ctrl-C ends early, may have got less far than the first.
            is_worse = isinstance(outcome.answer, Failed) or (outcome.cut_short and deadline.interrupted)
            if name not in done or not is_worse:
                done[name] = outcome
            if checkpoint and not (outcome.cut_short or isinstance(outcome.answer, Failed)):
                checkpoint.write(name, outcome.answer)
            if is_parallel:
                latest = f", the latest {name}" if name_tasks else ""
                progress(f"{len(done)} of {len(tasks)} done{latest}")
        unfinished = {name: tasks[name] for name in tasks if done[name].cut_short}
        if not unfinished or len(unfinished) == len(waiting) or deadline.interrupted:
            break
        if deadline.seconds_left / len(unfinished) <= _SECOND_TRY * max(done[name].seconds for name in unfinished):
            break
        waiting = unfinished
    deadline.reached |= bool(unfinished)
    return {name: done[name].answer for name in tasks}


def _run(
    tasks: Mapping[str, Task[Any]],
    searchless: Collection[str],
    jobs: int,
    scheduler: str | None,
    progress: Progress,
    total: int | None,
) -> Iterator[tuple[str, _Outcome]]:
    """Run each task within its share of the time, and yield the outcomes as they come. `total` numbers the tasks."""
    if not tasks:
        return
    if scheduler is not None:
        outcomes = _run_on_cluster(tasks, searchless, scheduler)
    elif jobs > 1 and len(tasks) > 1:
        jobs = min(jobs, len(tasks))
        outcomes = _run_in_processes(_with_shares(tasks, searchless, worker_count(jobs)), jobs)
    elif total is not None:
        outcomes = _run_serially(_with_shares(tasks, searchless, 1), progress, total)
    else:
        outcomes = ((name, task(progress)) for name, task in _with_shares(tasks, searchless, 1).items())
    for name, outcome in outcomes:
        yield name, _Outcome(outcome) if isinstance(outcome, Failed) else outcome


def _with_shares(
    tasks: Mapping[str, Task[Any]], searchless: Collection[str], workers: int
) -> dict[str, Task[_Outcome]]:
    """The tasks, each bound to take its share of whatever time is left as it begins."""
    searches = sum(name not in searchless for name in tasks)
    bound: dict[str, Task[_Outcome]] = {}
    for name, task in tasks.items():
        rounds = max(math.ceil(searches / workers), 1)
        bound[name] = partial(_attempt_within, task, partial(current_deadline().narrowed, share=1 / rounds))
        if name not in searchless:
            searches -= 1
    return bound


def _attempt_within(task: Task[Any], new_deadline: Callable[[], Deadline], progress: Progress) -> _Outcome:
    """Run a task under a deadline that is set as it begins. After Ctrl-C no task begins."""
    with under(new_deadline()) as deadline:
        seconds = deadline.seconds_left
        if deadline.interrupted:
            return _Outcome(Failed(NOT_BEGUN), True, seconds)
        answer = attempt(task, progress)
    return _Outcome(answer, deadline.reached, seconds)


def run_remotely(task: Task[Answer], scheduler: str) -> Answer:
    """Run one task on the Dask cluster at `scheduler`. A ProblemError or SolverError there is raised here."""
    with _connect(scheduler) as client:
        timed = partial(_run_for, task, current_deadline().seconds_left)
        future = client.submit(_run_or_return_error, _with_spelling(timed), pure=False)
        try:
            outcome: tuple[Answer, bool] | Exception = future.result()
        except Exception as error:
            raise SolverError(f"the cluster lost the solve ({type(error).__name__})") from None
    if isinstance(outcome, Exception):
        raise outcome
    answer, cut_short = outcome
    current_deadline().reached |= cut_short
    return answer


def _run_for(task: Task[Answer], seconds: float, progress: Progress) -> tuple[Answer, bool]:
    """A task's answer after at most this long a search, and whether that cut it short."""
    with under(Deadline().narrowed(seconds=seconds)) as deadline:
        return task(progress), deadline.reached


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


def _run_on_cluster(
    tasks: Mapping[str, Task[Any]], searchless: Collection[str], scheduler: str
) -> Iterator[tuple[str, _Outcome | Failed]]:
    """Run the tasks on a Dask cluster, and yield each answer as it comes.

    Dask itself gives a lost worker's tasks to another, and gives up on a task that kills several.
    """
    with _connect(scheduler) as client:
        from distributed import as_completed

        # Another machine has another clock, so each task gets a fixed number of seconds.
        rounds = math.ceil(len(tasks.keys() - searchless) / max(len(client.nthreads()), 1))
        new_deadline = partial(Deadline().narrowed, seconds=current_deadline().seconds_left / max(rounds, 1))
        timed = {name: _with_spelling(partial(_attempt_within, task, new_deadline)) for name, task in tasks.items()}
        names = {client.submit(_run_or_return_error, task, pure=False): name for name, task in timed.items()}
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
