"""The words that a reproduction's document and its index page share."""

from collections.abc import Sequence
from itertools import pairwise

from policyopt.problem import words
from policyopt.report.plan import PlanWords
from policyopt.studies.reproduce.reproduction import Contest, Row

CONTEST_HEADINGS = ("", "The paper's policy", "Optimised")


def numbers(values: Sequence[float] | None) -> str:
    return "; ".join(words.figure(value, 6) for value in values or ())


def verdict(row: Row) -> str:
    """Whether a computed value agrees with the printed one. Nothing if none is printed."""
    return {None: "", True: "agrees", False: "differs"}[row.agrees]


def contest_rows(contest: Contest) -> list[list[str]]:
    """The objective and the costs of the paper's policy and of the optimised one."""
    results = (contest.published, contest.optimised)
    rows = {"objective": [result.objective for result in results]}
    if len(contest.published.costs) > 1:
        rows |= {f"of which {name}": [result.costs[name] for result in results] for name in contest.published.costs}
    if contest.spent:
        rows["cost"] = list(contest.spent)
    return [[name, *(words.figure(value, 6) for value in values)] for name, values in rows.items()]


def change(contest: Contest) -> str:
    """How the optimised objective compares with the paper's. Within the solver's tolerance, it is the same."""
    if abs(contest.saving) < (contest.optimised.tolerance or 0):
        return "the same"
    return f"{words.percent(abs(contest.saving))} {'lower' if contest.saving > 0 else 'higher'}"


def outcome(contest: Contest) -> str:
    return f"With the best plan found, the objective is {change(contest)}."


def plan_lines(contest: Contest) -> list[str]:
    """The optimised plan, with one line for each control or measure, and every warning that came with it."""
    lines = []
    for heading, details in PlanWords(contest.optimised).parts():
        line = f"{heading}: {details[0].text}"
        for previous, detail in pairwise(details):
            # A list of rounds follows a colon.
            line += f" {detail.text}" if detail.depth > previous.depth else f"; {detail.text}"
        lines.append(line)
    return [*lines, *(f"Warning: {notice.message}" for notice in contest.optimised.warnings)]
