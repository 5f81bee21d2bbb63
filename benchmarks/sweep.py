"""What a point of a sweep costs beside a solve from scratch."""

from multiprocessing import get_context
from timeit import timeit

from contenders.meter import cpu_seconds
from harness import table

import policyopt

POINTS = 13
SWEEPS = (
    ("hospital_cap", "free", "beta", "0.285:0.315"),
    ("relay", "thresholds", "beta", "0.475:0.525"),
    ("one_lockdown", "best_shape", "beta", "0.475:0.525"),
)

METHOD = f"""\
A sweep of {POINTS} points, against three of its points solved from scratch, with the model already built for both. A
warm point's cost is the sweep's, less that of its points from scratch, shared among the rest; it includes the check
and the pass back. The target is a share of 0.2. The gap is the most by which a warm objective is above a cold one."""


def row(problem: str, policy: str, name: str, span: str) -> list[str]:
    """The table's row for a sweep of one parameter."""
    policyopt.solve(problem, policy=policy)
    began = cpu_seconds()
    results = policyopt.sweep(problem, policy=policy, vary={name: f"{span}:{POINTS}"}).results
    swept = cpu_seconds()
    sample = results[2::4]
    fresh = [policyopt.solve(result.problem, policy=policy) for result in sample]
    cold = (cpu_seconds() - swept) / len(sample)
    count = sum(result.method.endswith("neighbouring points") for result in results)
    warm = (swept - began - cold * (POINTS - count)) / count
    gap = max(result.objective / other.objective - 1 for result, other in zip(sample, fresh, strict=True))
    return [f"`{problem}`", str(count), f"{cold:.2f}", f"{warm:.2f}", f"{warm / cold:.2f}", f"{gap:.1e}"]


def two_workers() -> str:
    """A paragraph on the speed-up from a second worker, beside the most that the computer allows."""

    def sweep(jobs: int = 1) -> None:
        policyopt.sweep("hospital_cap", vary={"beta": "0.28:0.36:41"}, jobs=jobs)

    def side_by_side() -> None:
        copies = [get_context("fork").Process(target=sweep) for _ in range(2)]
        for copy in copies:
            copy.start()
        for copy in copies:
            copy.join()

    one, both, two = (timeit(work, "gc.enable()", number=1) for work in (sweep, side_by_side, lambda: sweep(2)))
    return (
        f"A sweep of 41 points on `hospital_cap` takes {one:.1f} s of wall time with one worker and {two:.1f} s with "
        f"two,\ntheir start included: {one / two:.2f} times as fast. The target is 1.7. Two whole sweeps side by side "
        f"take {both:.1f} s,\nso this computer allows at most {2 * one / both:.2f}."
    )


def section() -> str:
    header = ["Problem", "Warm points", "Cold seconds", "Warm seconds", "Share", "Gap"]
    return "\n\n".join(["## Sweeps", METHOD, table(header, [row(*sweep) for sweep in SWEEPS]), two_workers()])
