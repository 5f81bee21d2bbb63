"""Answers as verdicts and as tables of plans side by side."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

from policyopt import Comparison, Result
from policyopt.web.formulas import in_words
from policyopt.web.wording import Names, round_number

Verdict = tuple[Literal["success", "warning", "error"], str]


def verdicts(answer: Any) -> Iterator[Verdict]:
    """What a reader must know first: whether the answer can be relied on, then its failures and warnings."""
    if isinstance(answer, Result):
        yield _result_verdict(answer)
    elif isinstance(answer, Comparison):
        yield from _comparison_verdicts(answer)
    elif answer.status != "solved":
        yield "error", "The trade-off could not be found in full; see the details below."
    for failure in getattr(answer, "failures", ()):
        yield "error", f"{Names.key(failure.policy)}: {failure.message}"
    for notice in answer.warnings:
        yield "warning", notice.message


def _breaches(result: Result) -> str:
    """Each broken constraint in words. Nothing if all are met."""
    if result.risk and result.risk.probability is not None:
        return "; ".join(
            f"{Names.key(name)} is not held as required; it is broken in {100 * chance.chance:.3g}% of cases"
            for name, chance in result.risk.constraints.items()
            if not chance.met
        )
    return "; ".join(
        f"{Names.key(name)} comes to {constraint.value:.6g} against a limit of {constraint.limit:.6g}"
        for name, constraint in result.constraints.items()
        if not constraint.met
    )


def _result_verdict(result: Result) -> Verdict:
    """Whether a result is verified and keeps within its limits."""
    if result.status == "failed":
        return "error", "This plan failed the check by an independent simulation. Do not rely on it."
    if result.status == "infeasible":
        closest = f"In the closest, shown here, {_breaches(result)}. " if _breaches(result) else ""
        return "error", f"No plan was found that keeps within the limits. {closest}Ease a limit, or allow more action."
    if _breaches(result):
        return "warning", f"This plan breaks a limit: {_breaches(result)}."
    within = " keeps within the limits, and" if result.constraints and not result.risk else ""
    return "success", f"This plan{within} has been checked by an independent simulation."


def _comparison_verdicts(comparison: Comparison) -> Iterator[Verdict]:
    """The best policy, then what is wrong with each of the policies."""
    names = Names(comparison.results[0].problem)
    if comparison.status == "infeasible":
        yield "error", "No plan was found that keeps within the limits. Ease a limit, or allow more action."
    elif comparison.status == "solved" and comparison.standings[0].rank:
        yield "success", f"The best of these: {names.policy(comparison.standings[0].policy)}."
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        if result.policy == "none":
            continue
        name = names.policy(result.policy)
        if _breaches(result):
            yield "warning", f"{name} breaks a limit: {_breaches(result)}."
        if standing.not_charged:
            escaped = ", ".join(map(Names.key, standing.not_charged))
            yield "warning", f"{name} is not ranked, since these costs count only other policies' measures: {escaped}."
        for notice in result.warnings:
            yield "warning", f"{name}: {notice.message}"


def table_of(answer: Any) -> list[list[str]]:
    """The main figures of a result, a comparison or a frontier. The first row heads the columns."""
    if isinstance(answer, Result):
        columns = [("This plan", cells(answer))]
        if answer.baseline and answer.policy != "none":
            columns.append(("Doing nothing", cells(answer, doing_nothing=True)))
        return side_by_side(columns)
    if isinstance(answer, Comparison):
        return side_by_side([(_policy_title(result), cells(result)) for result in answer.results])
    rows = [[_policy_title(point), round_number(point.first), round_number(point.second)] for point in answer.results]
    return [["Policy", Names.key(answer.first), Names.key(answer.second)], *rows]


def _policy_title(result: Result) -> str:
    return Names(result.problem).policy(result.policy)


def side_by_side(columns: Sequence[tuple[str, dict[str, str]]]) -> list[list[str]]:
    """A table with these headed columns, and a row for every label that any of them has."""
    labels = dict.fromkeys(label for _, column in columns for label in column)
    rows = [[label, *(column.get(label, "") for _, column in columns)] for label in labels]
    return [["", *(heading for heading, _ in columns)], *rows]


def cells(result: Result, *, doing_nothing: bool = False) -> dict[str, str]:
    """The figures of a result, or of its baseline, by their labels."""
    run = result.baseline if doing_nothing and result.baseline else result
    names = Names(result.problem)
    column = {}
    if result.risk and not doing_nothing:
        statistic = {"mean": "on average", "cvar": "in the worst cases", "worst": "at worst"}
        if result.risk.statistic in statistic:
            column[f"Total cost {statistic[result.risk.statistic]}"] = round_number(result.risk.value)
        for name, chance in result.risk.constraints.items():
            column[f"Chance of breaking: {names.key(name)}"] = f"{chance.chance:.1%}"
    column["Total cost at the central values" if result.risk else "Total cost"] = round_number(run.objective)
    column |= {f"Cost: {names.key(name)}": round_number(cost) for name, cost in run.costs.items()}
    if run.peak:
        column[f"Peak {in_words(run.peak.of, names.described)}"] = round_number(run.peak.value)
    for name, limit in run.constraints.items():
        column[f"Limit: {names.key(name)}"] = f"{round_number(limit.value)} {'met' if limit.met else 'BROKEN'}"
    return column | {names.key(name): round_number(value) for name, value in run.outputs.items()}
