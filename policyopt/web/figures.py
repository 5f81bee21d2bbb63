"""Answers as verdicts and as tables of plans side by side."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

from policyopt import Comparison, Result
from policyopt.web.formulas import in_words
from policyopt.web.wording import Names, rounded

Verdict = tuple[Literal["success", "warning", "error"], str]


def verdicts(answer: Any) -> Iterator[Verdict]:
    """What a reader must know first."""
    if isinstance(answer, Result):
        yield _of_result(answer)
    elif isinstance(answer, Comparison):
        yield from _of_comparison(answer)
    elif answer.status != "solved":
        yield "error", "The trade-off could not be found in full; see the details below."
    for failure in getattr(answer, "failures", ()):
        yield "error", f"{Names.key(failure.policy)}: {failure.message}"
    for notice in answer.warnings:
        yield "warning", notice.message


def _broken(result: Result) -> str:
    broken = ((Names.key(name), own) for name, own in result.constraints.items() if not own.met)
    return "; ".join(f"{name} comes to {own.value:.6g} against a limit of {own.limit:.6g}" for name, own in broken)


def _of_result(result: Result) -> Verdict:
    if result.status == "failed":
        return "error", "This plan failed the check by an independent simulation. Do not rely on it."
    if result.status == "infeasible":
        closest = f"In the closest, shown here, {_broken(result)}. " if _broken(result) else ""
        return "error", f"No plan was found that keeps within the limits. {closest}Ease a limit, or allow more action."
    if _broken(result):
        return "warning", f"This plan breaks a limit: {_broken(result)}."
    within = " keeps within the limits, and" * bool(result.constraints and not result.risk)
    return "success", f"This plan{within} has been checked by an independent simulation."


def _of_comparison(comparison: Comparison) -> Iterator[Verdict]:
    names = Names(comparison.results[0].problem)
    if comparison.status == "infeasible":
        yield "error", "No plan was found that keeps within the limits. Ease a limit, or allow more action."
    elif comparison.status == "solved" and comparison.standings[0].rank:
        yield "success", f"The best of these: {names.policy(comparison.standings[0].policy)}."
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        name = names.policy(result.policy)
        if result.policy != "none" and _broken(result):
            yield "warning", f"{name} breaks a limit: {_broken(result)}."
        if result.policy != "none" and standing.not_charged:
            escaped = ", ".join(map(Names.key, standing.not_charged))
            yield "warning", f"{name} is not ranked, since these costs count only other policies' measures: {escaped}."
        for notice in result.warnings if result.policy != "none" else ():
            yield "warning", f"{name}: {notice.message}"


def table_of(answer: Any) -> list[list[str]]:
    if isinstance(answer, Result):
        columns = [("This plan", cells(answer))]
        if answer.baseline and answer.policy != "none":
            columns.append(("Doing nothing", cells(answer, doing_nothing=True)))
        return side_by_side(columns)
    if isinstance(answer, Comparison):
        return side_by_side([(Names(own.problem).policy(own.policy), cells(own)) for own in answer.results])
    rows = [[Names(own.problem).policy(own.policy), rounded(own.first), rounded(own.second)] for own in answer.results]
    return [["Policy", Names.key(answer.first), Names.key(answer.second)], *rows]


def side_by_side(columns: Sequence[tuple[str, dict[str, str]]]) -> list[list[str]]:
    labels = dict.fromkeys(label for _, column in columns for label in column)
    rows = [[label, *(column.get(label, "") for _, column in columns)] for label in labels]
    return [["", *(heading for heading, _ in columns)], *rows]


def cells(result: Result, *, doing_nothing: bool = False) -> dict[str, str]:
    run, names = result.baseline if doing_nothing and result.baseline else result, Names(result.problem)
    column = {}
    if result.risk and not doing_nothing:
        statistic = {"mean": "on average", "cvar": "in the worst cases", "worst": "at worst"}
        if result.risk.statistic in statistic:
            column[f"Total cost {statistic[result.risk.statistic]}"] = rounded(result.risk.value)
        for name, own in result.risk.constraints.items():
            column[f"Chance of breaking: {names.key(name)}"] = f"{own.chance:.1%}"
    column["Total cost" + " at the central values" * bool(result.risk)] = rounded(run.objective)
    column |= {f"Cost: {names.key(name)}": rounded(cost) for name, cost in run.costs.items()}
    if run.peak:
        column[f"Peak {in_words(run.peak.of, names.described)}"] = rounded(run.peak.value)
    for name, limit in run.constraints.items():
        column[f"Limit: {names.key(name)}"] = f"{rounded(limit.value)} {'met' if limit.met else 'BROKEN'}"
    return column | {names.key(name): rounded(value) for name, value in run.outputs.items()}
