"""What a point of a sweep costs beside a solve from scratch, and what a second worker gains.

The first is in processor time, and counts the sweep's own solves from scratch and every check. The second is in
elapsed time, so it needs two idle cores.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import policyopt

POINTS = 25
SWEEPS = (
    ("hospital_cap", "free", "beta", "0.27:0.33"),
    ("relay", "thresholds", "beta", "0.45:0.55"),
    ("one_lockdown", "best_shape", "beta", "0.45:0.55"),
)


Answer = TypeVar("Answer")


class Row(NamedTuple):
    problem: str
    cold_seconds: float
    point_seconds: float
    worst_gap: float
    """The most by which a point's objective is above that of a solve from scratch, relatively."""
    two_workers: float


def timed(work: Callable[[], Answer]) -> tuple[Answer, float, float]:
    processor, elapsed = time.process_time(), time.perf_counter()
    return work(), time.process_time() - processor, time.perf_counter() - elapsed


def row(problem: str, policy: str, name: str, span: str) -> Row:
    sweep = partial(policyopt.sweep, problem, policy=policy, vary={name: f"{span}:{POINTS}"})
    policyopt.solve(problem, policy=policy)  # both sides then find the system built
    alone, seconds, one = timed(sweep)
    sample = alone.results[2::5]
    cold, cold_seconds, _ = timed(lambda: [policyopt.solve(own.problem, policy=policy) for own in sample])
    gap = max(warm.objective / fresh.objective - 1 for warm, fresh in zip(sample, cold, strict=True))
    shared, _, two = timed(partial(sweep, jobs=2))
    if shared.to_json() != alone.to_json():
        raise SystemExit(f"{problem}: two workers gave another answer than one")
    return Row(problem, cold_seconds / len(sample), seconds / POINTS, gap, one / two)


def main() -> None:
    print(f"{'problem':<16}{'cold s':>9}{'point s':>9}{'share':>9}{'worst gap':>11}{'two workers':>13}")
    for problem, cold, point, gap, ratio in (row(*sweep) for sweep in SWEEPS):
        print(f"{problem:<16}{cold:>9.2f}{point:>9.2f}{point / cold:>9.2f}{gap:>11.1e}{ratio:>13.2f}")


if __name__ == "__main__":
    main()
