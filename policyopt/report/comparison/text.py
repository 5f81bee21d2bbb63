"""A comparison as a document."""

from collections.abc import Iterator

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import exact, figure, listed
from policyopt.report.certificate import bound_section
from policyopt.report.comparison.ranking import ranking_key, ranking_tables
from policyopt.report.constraints import requirement, value_words
from policyopt.report.cut_short import cut_short_remark
from policyopt.report.document import (
    BlankLine,
    Block,
    Document,
    Role,
    Section,
    Title,
    Tone,
    WarningItem,
    headline_paragraph,
    paragraphs,
    warnings_section,
)
from policyopt.report.risk import chance_words, requirement_words, share, statistic_name
from policyopt.results.result import Notice, Result, maximized
from policyopt.results.warnings import Code
from policyopt.studies.compare.comparison import Comparison

_STANDARD_ERRORS = 2
"""A saving of fewer standard errors than this lies within its 95% confidence interval of 0."""


def document(comparison: Comparison) -> Document:
    """The ranking of the policies, then why some are not ranked and what their simplicity costs."""
    best = comparison.results[0]
    ranking: list[Block] = []
    for table in ranking_tables(comparison):
        ranking += [BlankLine(), table]
    failures = (f"{failure.policy}: {failure.message}" for failure in comparison.failures)
    return Document.of(
        Title(best.problem.title),
        headline_paragraph(headline(comparison), bad=comparison.status != "solved"),
        *ranking,
        BlankLine(),
        *paragraphs(ranking_key(best)),
        Section("Failed", paragraphs(failures, Tone.BAD)),
        Section("Not ranked", paragraphs(_reasons_unranked(comparison))),
        Section("Feedback against a fixed schedule", paragraphs(_feedback(comparison))),
        price_section(comparison),
        Section("Decisions (exact, for --set)", paragraphs(_decisions(comparison)), Role.DECISIONS),
        bound_section(comparison.results),
        warnings_section(_warnings(comparison)),
    )


def headline(comparison: Comparison) -> str:
    """Which policy is best, or why none is."""
    best = comparison.standings[0]
    failed = [failure.policy for failure in comparison.failures]
    if comparison.status == "failed":
        return f"FAILED: there is no verified answer for {listed(failed)}."
    remark = cut_short_remark(comparison.warnings)
    if comparison.status == "infeasible":
        return f"INFEASIBLE: no policy has a plan found that meets the constraints.{remark}"
    verdict = f'The best policy found is "{best.policy}".' if best.rank else "No policy could be ranked."
    return f"{verdict} But {listed(failed)} FAILED.{remark}" if failed else verdict + remark


def _feedback(comparison: Comparison) -> Iterator[str]:
    """What the best switching rule saves over the best schedule, under uncertainty."""
    feedback = comparison.feedback
    if feedback is None:
        return
    risk = comparison.result(feedback.rule).risk
    if risk is None:
        return
    verb = "beats" if feedback.saving > 0 else "loses to"
    margin = figure(abs(feedback.saving), 3)
    if feedback.error is not None:
        margin += f" ± {figure(feedback.error, 2)}"
    margin += f" ({statistic_name(risk)})"
    if abs(feedback.saving) < _STANDARD_ERRORS * (feedback.error or 0):
        margin += ", which is within sampling error"
    yield (
        f"{feedback.rule}, which reacts to the epidemic, {verb} {feedback.schedule}, which is fixed in advance, by "
        f"{margin}. It does better in {share(feedback.cheaper_in)} of the samples."
    )


def _reasons_unranked(comparison: Comparison) -> Iterator[str]:
    """The costs that each policy escapes, and the constraints that it breaks."""
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        if standing.not_charged:
            yield (
                f"{result.policy} is not charged {listed(standing.not_charged)}, written on a decision or a "
                "measure that it lacks. Write costs on levers to rank it."
            )
        if result.risk and result.risk.probability:
            allowed = 1 - result.risk.probability
            for name, chance in result.risk.constraints.items():
                is_above = chance.chance > allowed if chance.excess is None else chance.excess > 0
                if result.status == "infeasible" and (is_above or not chance.met):
                    required = requirement_words(result.risk, chance)
                    yield f"{result.policy} breaks {name} in {chance_words(chance)}{required}"
            continue
        for name, constraint in result.constraints.items():
            if not constraint.met:
                spec = compiled_problem(result.problem, result.policy).constraints[name]
                yield (
                    f"{result.policy} breaks {name}: {spec.value} is {value_words(constraint)}, "
                    f"and must be {requirement(spec, constraint)}"
                )


def price_section(comparison: Comparison, *, generated_names: bool = True) -> Section:
    """What each price of simplicity is measured against, or why it is withheld.

    The free-form schedules that the comparison adds have names that no user gave them. Without `generated_names`,
    they are described instead.
    """
    # Policies with the same reference, or the same reason for having none, share a line.
    sharers: dict[tuple[str, str], list[str]] = {}
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        price = standing.price_of_simplicity
        if price.free_form and price.free_form != result.policy:
            sharers.setdefault((price.free_form, ""), []).append(result.policy)
        elif price.withheld and result.policy != "none" and result.status == "solved":
            sharers.setdefault(("", price.withheld), []).append(result.policy)
    generated = {result.policy for result in comparison.free_forms}
    lines = []
    for (free_form, reason), policies in sharers.items():
        if reason:
            note = f"withheld, since {reason}"
        elif free_form in generated and not generated_names:
            note = f"measured against a schedule free to change at any time {_range_and_cost(comparison, free_form)}"
        else:
            note = f"against {free_form} {_range_and_cost(comparison, free_form)}"
        lines.append(f"{', '.join(policies)}: {note}")
    return Section("Price of simplicity", paragraphs(lines), Role.PRICE_OF_SIMPLICITY)


def _range_and_cost(comparison: Comparison, free_form: str) -> str:
    """The bounds of a free-form schedule's levers, and what it achieves."""
    result = comparison.result(free_form)
    compiled = compiled_problem(result.problem, result.policy)
    bounds = {lever: compiled.control_bounds(lever, {}) for lever in compiled.controls}
    spans = [f"{lever} from {figure(bound.low)} to {figure(bound.high)}" for lever, bound in bounds.items()]
    reach = f"reaches {figure(-result.objective)}" if maximized(result.problem) else f"costs {figure(result.objective)}"
    return f"({listed(spans)}), which {reach}"


def _decisions(comparison: Comparison) -> Iterator[str]:
    for result in comparison.results:
        if result.decisions:
            settings = " ".join(f"{name}={exact(value)}" for name, value in result.decisions.items())
            yield f"{result.policy}: {settings}"


def _warnings(comparison: Comparison) -> Iterator[WarningItem]:
    """The comparison's warnings, then each warning of a policy once, after the policies that share it."""
    yield from map(WarningItem, comparison.warnings)
    shared: dict[tuple[str, str], tuple[Notice, list[str]]] = {}
    for result in (*comparison.results, *comparison.free_forms):
        for notice in _notices_to_show(result):
            _, policies = shared.setdefault((notice.code, notice.message), (notice, []))
            policies.append(result.policy)
    for notice, policies in shared.values():
        yield WarningItem(notice, subject=", ".join(policies))


def _notices_to_show(result: Result) -> Iterator[Notice]:
    """A result's warnings, less what "Not ranked" already says: broken chances, and costs that are left out."""
    omissions = _omissions(result)
    for notice in result.warnings:
        if notice.code == Code.CHANCE_BROKEN:
            continue
        if notice.code == Code.LEFT_OUT and omissions:
            tables = omissions.pop(0)
            if "constraints" not in tables:
                continue
        yield notice


def _omissions(result: Result) -> list[set[str]]:
    """For each `left_out` warning of a result, in order, which of "costs" and "constraints" it concerns.

    A result has one such warning for its policy and one for doing nothing, each only if a cost or a constraint names
    a decision that it lacks. This is read from the problem, since a saved warning may carry no data.
    """
    omissions = []
    for policy in dict.fromkeys([result.policy, "none"]):
        keys = compiled_problem(result.problem, policy).left_out
        tables = {key.partition(".")[0] for key in keys} - {"outputs"}
        if tables:
            omissions.append(tables)
    return omissions
