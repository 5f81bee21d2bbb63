"""The briefing on one plan, from `solve` or `simulate`."""

from collections.abc import Iterator

from policyopt.problem.expressions.parser import parse
from policyopt.problem.words import figure, listed, percent
from policyopt.report.actions import expanded_model, label
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import (
    BAD_VERDICTS,
    FAILED,
    INFEASIBLE,
    listing,
    policy_name,
    warnings_without_codes,
)
from policyopt.report.briefing.checks import checks, has_rebound, warning_reminder
from policyopt.report.briefing.schedule import lead_sentences, schedule_section
from policyopt.report.constraints import breach, inequality, verdict_cell
from policyopt.report.cut_short import cut_short_remark
from policyopt.report.document import Briefing, Document, Paragraph, Section, Table, paragraphs
from policyopt.report.past import costs_before_today, peak_ahead
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.result.text import cost_rows, nominal_remark, number_cell, peak_rows, relaxation_gap
from policyopt.report.reviews import reviews_section
from policyopt.report.risk import broken_constraints, chance_words, requirement_words, risk_blocks, statistic_name
from policyopt.report.units import Unit, unit_of
from policyopt.results.result import Figures, Result


def brief(result: Result, document: Document) -> Briefing:
    """Say whether the plan is recommended, what it does and what it achieves, then give its schedule and figures."""
    plan = PlanWords(result)
    verdict, lead = _opening(plan)
    if result.status != "failed":
        lead += effects(plan)
    warnings = warnings_without_codes(document)
    caption = "The course of the epidemic"
    if result.policy != "none":
        caption += ", and below it what the plan does"
    return Briefing(
        title=result.problem.title or f"The policy {policy_name(result)}",
        verdict=verdict,
        lead=[*lead, *warning_reminder(warnings, [result])],
        bad=result.status in BAD_VERDICTS or bool(broken_constraints(result)) or has_rebound(result),
        caption=f"{caption}.",
        before=[schedule_section(plan)],
        after=[*outcome_sections(plan), warnings, assumptions([result.problem], [result.policy]), checks([result])],
    )


def recommendation(result: Result) -> str:
    """The verdict on a verified optimum."""
    return "Recommendation, for the period studied only" if has_rebound(result) else "Recommendation"


def _opening(plan: PlanWords) -> tuple[str, list[str]]:
    """The verdict and the first sentences of the lead. Only a verified optimum is recommended."""
    result = plan.result
    name = policy_name(result)
    if result.status == "failed":
        return FAILED, [f"The answer for the policy {name} could not be verified. Do not rely on it."]
    if result.reviews:
        trial = f"The policy {name} was tried on a simulated epidemic, planning afresh at each review."
        return "What re-planning would have done", [trial, "The schedule is one such run, and not a recommendation."]
    if result.status == "infeasible":
        which = "the plan that comes closest" if plan.optimised else "its only plan"
        advice = cut_short_remark(result.warnings).strip() or "Ease a limit, or allow stronger or earlier measures."
        return INFEASIBLE, [f"For the policy {name}, this shows {which}. It is not a recommendation. {advice}"]
    if plan.optimised:
        return recommendation(result), [*lead_sentences(plan), f"This is the best plan found for the policy {name}."]
    if result.policy == "none":
        return "What happens if nothing is done", ["This is a simulation, not a recommendation."]
    given = f"The plan {name} was given and simulated. It was not optimised, and is not a recommendation."
    return "What this plan would do", [given, f"The plan: {' '.join(lead_sentences(plan))}"]


def effects(plan: PlanWords) -> list[str]:
    """What the plan achieves, and whether it keeps its limits. A broken limit comes first."""
    outcome = " ".join([*_peak_sentence(plan), *_cost_sentences(plan.result)])
    limits = " ".join(_limit_sentences(plan))
    ordered = [limits, outcome] if broken_constraints(plan.result) else [outcome, limits]
    return [words for words in ordered if words]


def _baseline(result: Result) -> Figures | None:
    """The figures for doing nothing, unless that is the plan itself."""
    return None if result.policy == "none" else result.baseline


def _peak_sentence(plan: PlanWords) -> Iterator[str]:
    """The peak still to come, beside that of doing nothing."""
    result = plan.result
    peak = peak_ahead(result, result)
    if peak is None:
        return
    is_share = unit_of(plan.compiled, parse(peak.of)) is Unit.SHARE
    subject = label(peak.of, expanded_model(result.problem))
    if plan.today:
        subject += " from today"
    height = f"{percent(peak.value)} of the population" if is_share else figure(peak.value, 3)
    opening = "At the nominal values, the" if result.risk else "The"
    words = f"{opening} peak of {subject} is {height}, on {plan.clock.at(peak.time)}"
    baseline = _baseline(result)
    if baseline and (unmitigated := peak_ahead(result, baseline)):
        height = percent(unmitigated.value) if is_share else figure(unmitigated.value, 3)
        words += f", against {height} if nothing is done"
    yield f"{words}."


def _cost_sentences(result: Result) -> Iterator[str]:
    """The objective beside that of doing nothing, the part of it that is past, and its statistic over samples."""
    if not result.costs:
        return
    goal = Goal.of(result.problem)
    subject = f"The goal, {goal.noun}," if goal.restated else "The total cost"
    words = f"{subject} comes to {figure(goal.sign * result.objective, 4)}"
    baseline = _baseline(result)
    if baseline and baseline.costs:
        words += f", against {figure(goal.sign * baseline.objective, 4)} for doing nothing"
        if broken := [name for name, constraint in baseline.constraints.items() if not constraint.met]:
            words += f", which would break {_limit_names(broken)}"
    yield f"{words}."
    if spent := sum(costs_before_today(result.problem).values()):
        yield f"Whatever is done, {figure(goal.sign * spent, 4)} of it dates from before today."
    risk = result.risk
    if risk and risk.statistic != "nominal":
        yield f"Allowing for what is uncertain, its {statistic_name(risk)} is {figure(goal.sign * risk.value, 4)}."


def _limit_names(names: list[str]) -> str:
    noun = "limits" if len(names) > 1 else "limit"
    return f"the {noun} {listed([f'“{name}”' for name in names])}"


def _limit_sentences(plan: PlanWords) -> Iterator[str]:
    """Each broken limit and each chance of breaking one, or else that all are kept."""
    result = plan.result
    if risk := result.risk:
        for name, chance in risk.constraints.items():
            remark = "" if chance.met else ", which is more than is allowed"
            if chance.worst_case is not None or risk.constraint_statistic:
                remark = requirement_words(risk, chance)
            yield f"The chance of breaking the limit “{name}” is {chance_words(chance)}{remark}."
    subject = "At the nominal values, it" if risk else "It"
    for name, constraint in result.constraints.items():
        if not constraint.met:
            yield f"{subject} breaks the limit “{name}”: {breach(plan.compiled.constraints[name], constraint)}."
    if not risk and result.constraints and not broken_constraints(result):
        yield f"The plan keeps within {_limit_names(list(result.constraints))}."


def outcome_sections(plan: PlanWords) -> list[Section]:
    """The plan's figures and limits beside those of doing nothing, then its reviews and its risk."""
    result = plan.result
    columns: dict[str, Figures] = {"Doing nothing" if result.policy == "none" else "This plan": result}
    if baseline := _baseline(result):
        columns["Doing nothing"] = baseline
    return [
        _figures_section(plan, columns),
        _limits_section(plan, columns),
        reviews_section(plan),
        Section("Risk", risk_blocks(result, result.risk)),
    ]


def _figures_section(plan: PlanWords, columns: dict[str, Figures]) -> Section:
    """The costs, the peak and the outputs, with a column for each run."""
    result = plan.result
    runs = list(columns.values())
    rows = [*cost_rows(result.problem, runs), *peak_rows(plan, runs)]
    rows += ([name, *(number_cell(run.outputs.get(name)) for run in runs)] for name in result.outputs)
    heading = "Compared with doing nothing" if len(runs) > 1 else "The outcome"
    blocks = [Table.of(["", *columns], rows), *relaxation_gap(result)] if rows else []
    return Section(heading + nominal_remark(result.problem), blocks)


def _limits_section(plan: PlanWords, columns: dict[str, Figures]) -> Section:
    """Each constraint with its verdict in each run, then the shadow prices."""
    result = plan.result
    rows: list[list[str | Paragraph]] = []
    for name, constraint in result.constraints.items():
        verdicts = [verdict_cell(run.constraints.get(name)) for run in columns.values()]
        rows.append([name, inequality(plan.compiled.constraints[name], constraint), *verdicts])
    heading = "The limits"
    blocks = listing("", ["Limit", "Rule", *columns], rows, text_columns=2)
    if prices := list(price_lines(result)):
        heading += ", and what they cost"
        definition = "A shadow price is the change in the best result for each unit added to a limit."
        blocks += paragraphs([*prices, definition])
    return Section(heading + nominal_remark(result.problem), blocks)
