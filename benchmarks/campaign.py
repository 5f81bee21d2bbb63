"""Generated problems, each solved with the defaults and judged by a closed form or a much longer search.

`python benchmarks/campaign.py` solves them all and writes results/campaign.md. With `--search` it first runs the
longer searches, and lowers any value in results/best_known.json that they beat.
"""

import argparse
import json
import statistics
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from generated import KINDS, generate
from joblib import Parallel, delayed

import policyopt
from policyopt.optimize.strategies import controls

COUNT = 200
WITHIN = 1e-3
"""The relative excess over the best known objective above which a solve is a miss."""
RESULTS = Path(__file__).parents[1] / "results"
BEST_KNOWN = RESULTS / "best_known.json"

_METHOD = f"""# Generated problems

`python benchmarks/campaign.py` writes this page. It solves {COUNT} seeded problems with default options: SIR, SEIR,
SIRS and delay models, with R0 from 1.1 to 12, seeds from 1e-9 to 1e-2, fractions and head counts up to 1e8, and
horizons from 30 to 3,000 days. Three in five have a cap, placed so that a known plan of the family meets it: any
"infeasible" is false.

"Least restriction" is judged by its closed form. The rest are judged by the best of this run and of a longer search
with the same solver: another seed, 400 trials, and all ten starts. A fault that both share would go unseen. Times are
CPU seconds without the C compiler's, on a machine that may have been busy.
"""


class Verdict(NamedTuple):
    """How the solve of one generated problem ended."""

    number: int
    kind: str
    status: str
    objective: float
    seconds: float

    def excess(self, best: dict[int, float]) -> float:
        """The share by which the objective is above the best known."""
        return self.objective / best.get(self.number, self.objective) - 1


def best_known() -> dict[int, float]:
    """The best known objective of each problem, by its number."""
    stored = json.loads(BEST_KNOWN.read_text()) if BEST_KNOWN.exists() else {}
    return {int(number): value for number, value in stored.items()}


def solved(number: int, **options: int) -> Verdict:
    """Solve the generated problem with this number. An error becomes its status."""
    kind, problem, _ = generate(number)
    began = time.process_time()
    try:
        result = policyopt.solve(problem, **options)  # type: ignore[arg-type]
    except Exception as error:
        return Verdict(number, kind, f"raised {error!r}"[:200], float("inf"), time.process_time() - began)
    return Verdict(number, kind, result.status, result.objective, time.process_time() - began)


def reference_verdict(number: int) -> Verdict:
    """A problem's closed form, or else the result of a much longer search."""
    kind, _, exact = generate(number)
    if exact is not None:
        return Verdict(number, kind, "solved", exact, 0.0)
    with patch.object(controls, "_SMALL", controls._SMALL._replace(patience=10)):
        return solved(number, seed=1, trials=400)


def page(verdicts: list[Verdict], best: dict[int, float]) -> str:
    """The text of results/campaign.md."""
    lines = ["| Policy | Problems | Solved and verified | Within 1e-3 | Worst excess | Median s | Longest s |"]
    lines.append("|---|" + "--:|" * 6)
    for kind in (*KINDS, "all"):
        of_kind = [verdict for verdict in verdicts if kind in (verdict.kind, "all")]
        excesses = [verdict.excess(best) for verdict in of_kind if verdict.status == "solved"]
        seconds = [verdict.seconds for verdict in of_kind]
        counts = f"{len(of_kind)} | {len(excesses)} | {sum(excess <= WITHIN for excess in excesses)}"
        times = f"{statistics.median(seconds):.1f} | {max(seconds):.0f}"
        lines.append(f"| {kind} | {counts} | {max([0, *excesses]):.1e} | {times} |")
    misses = [
        f"- Problem {verdict.number} ({verdict.kind}): "
        + (f"{verdict.excess(best):.2%} above" if verdict.status == "solved" else verdict.status)
        for verdict in verdicts
        if verdict.status != "solved" or verdict.excess(best) > WITHIN
    ]
    return "\n".join([_METHOD, *lines, *(["", "## Misses", "", *misses] if misses else []), ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    best = best_known()
    pool = Parallel(options.jobs, return_as="generator", batch_size=1)
    for work in (reference_verdict, solved) if options.search else (solved,):
        verdicts = []
        for verdict in pool(delayed(work)(number) for number in range(COUNT)):
            print(verdict, f"{verdict.excess(best):.1e}", flush=True)
            verdicts.append(verdict)
            # A closed form is never replaced by what a solve finds.
            if verdict.status == "solved" and (work is reference_verdict or verdict.kind != KINDS[0]):
                best[verdict.number] = min(verdict.objective, best.get(verdict.number, verdict.objective))
                BEST_KNOWN.write_text(json.dumps(dict(sorted(best.items())), indent=0) + "\n")
    (RESULTS / "campaign.md").write_text(page(verdicts, best), encoding="utf-8")


if __name__ == "__main__":
    main()
