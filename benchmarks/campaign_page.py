"""The campaign's verdict on each solve, and the text of results/campaign.md."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from hard_problems.generator import KINDS, kind_of
from harness import table
from judges.panel import Judgement

WITHIN = 1e-3
"""The share above the best known value up to which an answer is right."""
FAR = 1e-2
"""The share above it from which an answer must come with a warning."""

_METHOD = """## Method

A problem's seed picks its kind and its numbers. Every kind but `overflow` has a cap: 15 to 40% of the peak with no
policy, or 2 to 10% above the peak of a known plan if that is higher. So every problem has a feasible plan, and any
"infeasible" is false. Seeds 0 to 29 and 1000 to 1099 are for tuning the solver. Seeds 2000 to 2099 are the fresh set,
which is only for reporting. `python benchmarks/campaign.py --help` tells how to run a part of a set, or to print a
problem's file.

| Kind | Problem | Judges | Smaller policy |
|---|---|---|---|
| `seasons` | Seasons and waning for two or three years; a range or three levels | DP, SLSQP | Steps twice as long |
| `variant` | A variant that spreads faster and reinfects; three levels | DP, enumeration | The same |
| `overflow` | Mortality rises in full hospitals; one or two measures | DE, SLSQP | One measure, or a fixed strength |
| `fixed_or_concave` | A charge for each day of action, or a concave cost | DP, SLSQP | Steps twice as long |
| `budget` | A limited number of days of action | DP | The same |
| `held_levels` | Levels with a minimum hold and a charge for changes | DP | The same |
| `tiers` | Two tiers on thresholds with a lag, half with a weekly review | DE, niched evolution | One tier |
| `lockdowns` | Three to six dated lockdowns | DE, SLSQP, DP | One fewer |
| `vaccine` | A stock of a waning vaccine, and a lockdown | SLSQP | Steps twice as long |
| `uncertain` | Twelve samples, a chance constraint, mean or CVaR | SLSQP, DE | Longer steps, or a fixed strength |

The judges in `benchmarks/judges` have their own simulator, and share no search code with policyopt. DP is dynamic
programming, forward over true trajectories and, for SIR models, also backward on a grid; a local search follows it. DE
is differential evolution, and niched evolution keeps the best plan of each switching sequence. SLSQP runs from 10 to 50
starts. A judge's plan counts at the value that `policyopt.simulate` gives it, and only if it meets the constraints
there. [judgements.jsonl](judgements.jsonl) holds the best plans.

An answer's excess is over the best known value: the least of the judges', of policyopt's at each seed, and of
policyopt's for the smaller policy, whose plans all belong to the larger one. Only enumeration proves an optimum, so a
plan that all of them miss goes unseen. The uncertain problems' samples are the whole distribution, so sampling error
is not tested. Times are CPU seconds, with the C compiler's.
"""


class Solve(NamedTuple):
    """How one solve of one problem ended. Its `name` is policyopt's seed, or "nested" for the smaller policy."""

    problem: int
    name: str
    status: str
    value: float
    warnings: list[str]
    seconds: float
    plan: dict[str, Any]

    @property
    def warned(self) -> bool:
        return "local_optima" in self.warnings


class Verdict(NamedTuple):
    """A solve, the share by which it is above the best known value, and who found that value."""

    solve: Solve
    excess: float
    """Infinite if the solve gave no verified, feasible plan."""
    beaten_by: str


def verdicts_of(solves: Sequence[Solve], judgements: dict[int, Judgement]) -> list[Verdict]:
    """The verdict on each solve of a problem's own policy."""
    best = {problem: (judgement.value, judgement.judge) for problem, judgement in judgements.items()}
    for solve in solves:
        if solve.status == "solved":
            finder = "the smaller policy" if solve.name == "nested" else f"seed {solve.name}"
            best[solve.problem] = min(best[solve.problem], (solve.value, finder))
    verdicts = []
    for solve in sorted(solve for solve in solves if solve.name != "nested"):
        value, finder = best[solve.problem]
        verdicts.append(Verdict(solve, solve.value / value - 1 if solve.status == "solved" else math.inf, finder))
    return verdicts


def tally(verdicts: Sequence[Verdict]) -> dict[str, object]:
    """One row of a table, by the columns' headings."""
    right = [verdict.solve for verdict in verdicts if verdict.excess <= WITHIN]
    answered = [verdict for verdict in verdicts if verdict.solve.status == "solved"]
    far = [verdict.solve for verdict in answered if verdict.excess > FAR]
    infeasible = sum(verdict.solve.status == "infeasible" for verdict in verdicts)
    seconds = [verdict.solve.seconds for verdict in verdicts]
    return {
        "Solves": len(verdicts),
        'False "infeasible"': infeasible,
        "Failed": len(verdicts) - len(answered) - infeasible,
        "Within 1e-3": len(right),
        "Over 1%": len(far),
        "Over 1%, no warning": sum(not solve.warned for solve in far),
        "Right, but warned": sum(solve.warned for solve in right),
        "Worst excess": f"{max(verdict.excess for verdict in answered):.2%}" if answered else "",
        "Median s": f"{statistics.median(seconds):.1f}",
        "Longest s": f"{max(seconds):.0f}",
    }


def page(name: str, solves: Sequence[Solve], judgements: dict[int, Judgement]) -> str:
    """The report on these solves of the set with this name."""
    verdicts = verdicts_of(solves, judgements)
    seeds = sorted({verdict.solve.name for verdict in verdicts})
    by_seed = {seed: [verdict for verdict in verdicts if verdict.solve.name == seed] for seed in seeds}
    by_kind = {kind: [verdict for verdict in verdicts if kind_of(verdict.solve.problem) == kind] for kind in KINDS}
    count = len({verdict.solve.problem for verdict in verdicts})
    misses = [_miss(verdict) for verdict in verdicts if verdict.excess > WITHIN]
    sections = [
        "# Generated problems",
        f"`python benchmarks/campaign.py {name}` gives this report. It has {count} hard problems of the {name} set,\n"
        "solved with default options and judged by independent solvers. The warning meant is `local_optima`.",
        _table("policyopt's seed", by_seed),
        "## By kind",
        _table("Kind", by_kind | {"all": verdicts}),
        _nesting(solves, verdicts),
        _strength_of_judges(solves, judgements),
        *(
            ["## Misses", table(["Problem", "Kind", "Seed", "Outcome", "Warned", "Beaten by"], misses)]
            if misses
            else []
        ),
        _METHOD,
    ]
    return "\n\n".join(sections)


def _table(heading: str, groups: dict[str, list[Verdict]]) -> str:
    rows = [{heading: label} | tally(verdicts) for label, verdicts in groups.items() if verdicts]
    return table(list(rows[0]), [list(row.values()) for row in rows])


def _nesting(solves: Sequence[Solve], verdicts: Sequence[Verdict]) -> str:
    tried = [solve for solve in solves if solve.name == "nested"]
    values = {solve.problem: solve.value for solve in tried if solve.status == "solved"}
    beaten = {
        solve.problem
        for solve, _, _ in verdicts
        if solve.problem in values and (solve.status != "solved" or solve.value > (1 + WITHIN) * values[solve.problem])
    }
    outcomes = Counter(solve.status.split()[0] for solve in tried)
    counts = ", ".join(f"{count} {status}" for status, count in outcomes.most_common())
    if not tried:
        return "No smaller policy was solved."
    return (
        f"A smaller policy, which need not have a feasible plan, was tried on {len(tried)} problems: {counts}.\n"
        f"It beat the policy that contains it by over 1e-3, at some seed, on {len(beaten)}."
    )


def _strength_of_judges(solves: Sequence[Solve], judgements: dict[int, Judgement]) -> str:
    solved = (solve for solve in solves if solve.status == "solved")
    beaten = {solve.problem for solve in solved if judgements[solve.problem].value > (1 + WITHIN) * solve.value}
    return f"policyopt beat the judges by over 1e-3 on {len(beaten)} of the problems."


def _miss(verdict: Verdict) -> list[object]:
    solve = verdict.solve
    outcome = f"{verdict.excess:.2%} above" if solve.status == "solved" else solve.status
    return [
        solve.problem,
        kind_of(solve.problem),
        solve.name,
        outcome,
        "yes" if solve.warned else "no",
        verdict.beaten_by,
    ]
