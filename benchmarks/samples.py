"""CPU time against the number of samples, for a stress test and for a solve. Run: python benchmarks/samples.py"""

import time
from collections.abc import Callable, Sequence

import policyopt


def report(title: str, counts: Sequence[int], work: Callable[[int], object]) -> None:
    work(counts[0])  # builds and compiles the model
    print(f"{title}\n  samples  seconds")
    for count in counts:
        began = time.process_time()
        work(count)
        print(f"  {count:7,}  {time.process_time() - began:7.2f}")


def main() -> None:
    problem = policyopt.load("uncertain_feedback")
    uncertainty, plan = problem.uncertainty, policyopt.solve(problem, policy="by_date")
    assert uncertainty is not None
    report("stress", (250, 500, 1_000, 2_000, 4_000), lambda count: policyopt.stress(plan, samples=count))
    report(
        "solve",
        (12, 25, 50, 100),
        lambda count: policyopt.solve(problem.replace(uncertainty=uncertainty.replace(samples=count))),
    )


if __name__ == "__main__":
    main()
