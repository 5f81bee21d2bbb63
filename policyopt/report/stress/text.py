"""A stress test as a document."""

from collections.abc import Iterator

from policyopt.problem.words import figure, listed
from policyopt.report.certificate import bound_section
from policyopt.report.cut_short import cut_short_remark
from policyopt.report.document import (
    Document,
    Paragraph,
    Row,
    Section,
    Table,
    Title,
    WarningItem,
    headline_paragraph,
    warnings_section,
)
from policyopt.report.plan import PlanWords
from policyopt.report.risk import risk_blocks, sample_words, share, unseen_breaks
from policyopt.report.stress.tables import nominal_figures
from policyopt.results.result import maximized
from policyopt.results.warnings import Code
from policyopt.studies.stress.answer import Spread, Stress


def document(stress: Stress) -> Document:
    """The plan, the distribution of each figure over the samples, and the chance of breaking each constraint."""
    result = stress.result
    # What a solve said of its own samples gives way to what this test says of these.
    superseded = {Code.CHANCE_BROKEN, Code.CHANCE_UNCLEAR, *(notice.code for notice in stress.warnings)}
    notices = [*stress.warnings, *(notice for notice in result.warnings if notice.code not in superseded)]
    headings = ["", "nominal", "mean", "lowest", "5%", "median", "95%", "highest"]
    return Document.of(
        Title(result.problem.title),
        headline_paragraph(headline(stress), bad=is_bad(stress)),
        Section("Plan, at the nominal values", PlanWords(result).blocks() or [Paragraph("do nothing")]),
        Section("Spread", [Table.of(headings, _rows(stress))]),
        Section("Risk", risk_blocks(result, stress.risk)),
        bound_section([result]),
        warnings_section(map(WarningItem, notices)),
    )


def is_bad(stress: Stress) -> bool:
    """Whether the test failed, or the plan breaks a constraint more often than is allowed."""
    return stress.status != "simulated" or not all(chance.met for chance in stress.risk.constraints.values())


def headline(stress: Stress) -> str:
    """In what share of the samples the plan breaks each constraint."""
    policy = f'the policy "{stress.result.policy}"'
    if stress.status == "failed":
        return f"FAILED: the stress test of {policy} could not be verified. Do not rely on it."
    remark = cut_short_remark(stress.result.warnings)
    opening = f"INFEASIBLE: no plan found meets the constraints.{remark} " if stress.status == "infeasible" else ""
    chances = stress.risk.constraints
    if broken := [f"{name} in {share(chance.chance)}" for name, chance in chances.items() if chance.chance]:
        verdict = f"breaks {listed(broken)} of"
    else:
        verdict = "breaks no constraint in" if chances else "was run in"
    return " ".join(
        [f"{opening}The plan of {policy} {verdict} {sample_words(stress.risk)}.", *unseen_breaks(stress.risk)]
    )


def _rows(stress: Stress) -> Iterator[Row]:
    """The objective with the costs below it, then the constraints and the outputs, each under a heading."""
    nominal = nominal_figures(stress.result)
    goal = maximized(stress.result.problem)
    current_group = "costs"
    for key, spread in stress.spreads.items():
        if key == "objective":
            if stress.result.costs:
                yield [goal or "total cost", *_statistics(spread, nominal[key], negate=bool(goal))]
            continue
        group, _, name = key.partition(".")
        if group == "costs" and (goal or not stress.result.costs):
            continue
        if group != current_group:
            current_group = group
            yield [group]
        yield [Paragraph(name, depth=1), *_statistics(spread, nominal[key], negate=False)]


def _statistics(spread: Spread, nominal: float | None, *, negate: bool) -> list[str]:
    """The nominal value, the mean and the quantiles. Negating a maximised objective reverses the quantiles."""
    quantiles = [spread.lowest, spread.p5, spread.median, spread.p95, spread.highest]
    sign = -1 if negate else 1
    if negate:
        quantiles.reverse()
    return ["n/a" if value is None else figure(sign * value, 4) for value in (nominal, spread.mean, *quantiles)]
