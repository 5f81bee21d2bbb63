"""The words that the terminal and the index page share."""

from collections.abc import Sequence

from policyopt.problem import words
from policyopt.report.plan import PlanWords
from policyopt.studies.reproduce.reproduction import Contest, Row

CONTEST_HEADINGS = ("", "The paper's policy", "Optimised")


def numbers(values: Sequence[float] | None) -> str:
    return "; ".join(words.figure(value, 6) for value in values or ())


def verdict(row: Row) -> str:
    return {None: "", True: "agrees", False: "differs"}[row.agrees]


def contest_rows(contest: Contest) -> list[list[str]]:
    results = (contest.published, contest.optimised)
    rows = {"objective": [own.objective for own in results]}
    if len(contest.published.costs) > 1:
        rows |= {f"of which {name}": [own.costs[name] for own in results] for name in contest.published.costs}
    if contest.spent:
        rows["cost"] = list(contest.spent)
    return [[name, *(words.figure(value, 6) for value in values)] for name, values in rows.items()]


def change(contest: Contest) -> str:
    if abs(contest.saving) < (contest.optimised.tolerance or 0):
        return "the same"
    return f"{words.percent(abs(contest.saving))} {'lower' if contest.saving > 0 else 'higher'}"


def outcome(contest: Contest) -> str:
    return f"With the best plan found, the objective is {change(contest)}."


def plan_lines(contest: Contest) -> list[str]:
    """The optimised plan, and every warning that came with it."""
    parts = PlanWords(contest.optimised).parts()
    plan = [f"{heading}: {'; '.join(map(str.strip, lines))}".replace(":;", ":") for heading, lines in parts]
    return [*plan, *(f"Warning: {notice.message}" for notice in contest.optimised.warnings)]
