"""Running calls in worker processes."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Answer = TypeVar("Answer")


def in_workers(calls: Iterable[Callable[[], Answer]], jobs: int, *, ordered: bool = True) -> Iterator[Answer]:
    """The answer of each call, from two processes or more."""
    from joblib import Parallel, cpu_count, delayed

    # Processes beyond the cores would cost memory and gain nothing.
    count = max(min(jobs, cpu_count()), 2)
    pool = Parallel(count, return_as="generator" if ordered else "generator_unordered", batch_size=1)
    with _ctrl_c_held_back():
        answers: Iterator[Answer] = pool(delayed(call)() for call in calls)
    return answers


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers started meanwhile never hear Ctrl-C, and so print no tracebacks. This process hears it and ends them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, since starting it lets the signal through again
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
