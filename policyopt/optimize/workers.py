"""Running calls in worker processes."""

import math
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from policyopt.problem.compiled import Plan
from policyopt.problem.deadline import Deadline, OutOfTime, check_deadline, current_deadline, under
from policyopt.simulation.base import Evaluation, Simulator

Answer = TypeVar("Answer")


def in_workers(calls: Iterable[Callable[[], Answer]], jobs: int, *, ordered: bool = True) -> Iterator[Answer]:
    """The answer of each call, from two processes or more. They work under the current deadline."""
    from joblib import Parallel, delayed

    deadline = current_deadline()
    pool = Parallel(worker_count(jobs), return_as="generator" if ordered else "generator_unordered", batch_size=1)
    with _ctrl_c_held_back():
        answers: Iterator[Answer] = pool(delayed(_call_under)(deadline, call) for call in calls)
    return answers


def evaluate_in_workers(simulator: Simulator, plans: Sequence[Plan], tolerance: float, jobs: int) -> list[Evaluation]:
    """The evaluation of each plan, as if the simulator had made them all in this process."""
    size = math.ceil(len(plans) / jobs)
    batches = (plans[first : first + size] for first in range(0, len(plans), size))
    calls = (partial(_evaluate_until_deadline, simulator, batch, tolerance) for batch in batches)
    evaluations = [evaluation for batch in in_workers(calls, jobs) for evaluation in batch]
    simulator.take_sizes_from(evaluations)
    if simulator.observer:
        for evaluation in evaluations:
            simulator.observer(simulator, evaluation, tolerance)
    check_deadline()
    return evaluations


def _evaluate_until_deadline(simulator: Simulator, plans: Sequence[Plan], tolerance: float) -> list[Evaluation]:
    evaluations = []
    with suppress(OutOfTime):  # what has been found must reach the search, which then ends itself
        for plan in plans:
            evaluations.append(simulator.evaluate(plan, tolerance))
    return evaluations


def worker_count(jobs: int) -> int:
    """How many processes `in_workers` uses. Any beyond the cores would cost memory and gain nothing."""
    from joblib import cpu_count

    return max(min(jobs, cpu_count()), 2)


def _call_under(deadline: Deadline, call: Callable[[], Answer]) -> Answer:
    with under(deadline):
        return call()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Workers started meanwhile never hear Ctrl-C, and so print no tracebacks. This process hears it and tells them."""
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
