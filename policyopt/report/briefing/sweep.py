"""The briefing on a sweep: how much the answer depends on what was varied."""

from collections.abc import Iterator

from policyopt.problem.words import counted, figure, listed
from policyopt.report.actions import expanded_model, label
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import BAD_VERDICTS, listing, policy_name, sections_except, warnings_without_codes
from policyopt.report.briefing.checks import checks, warning_reminder
from policyopt.report.briefing.schedule import plan_summary, schedule_section
from policyopt.report.document import Briefing, Document, Section
from policyopt.report.many_results import is_sound
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.report.sweep.text import has_one_plan, varied_value
from policyopt.studies.sweep.answer import Point, Sweep, Varied, score

_MOST_NAMED = 4
_MOST_PLANS = 25


def brief(sweep: Sweep, document: Document) -> Briefing:
    """State the range of the outcome and where a limit breaks, then the plan at each point."""
    first = sweep.results[0]
    warnings = warnings_without_codes(document)
    varied = listed([label(name, expanded_model(first.problem)) for name in sweep.axes])
    return Briefing(
        title=first.problem.title or f"The effect of {varied}",
        verdict=BAD_VERDICTS.get(sweep.status, f"How the outcome depends on {listed(list(sweep.axes))}"),
        lead=[*_lead(sweep, varied), *warning_reminder(warnings, sweep.results)],
        bad=sweep.status in BAD_VERDICTS or bool(sweep.failures),
        caption=f"The outcome at each {varied}. A cross marks a plan that breaks a limit or failed.",
        before=[schedule_section(PlanWords(sweep.held), " that was held fixed")] if sweep.held else [],
        after=[
            *sections_except(document),
            _plans(sweep),
            warnings,
            assumptions([point.problem for point in sweep.results], [] if sweep.held else [first.policy]),
            checks(sweep.results),
        ],
    )


def _point_name(varied: Varied) -> str:
    return ", ".join(f"{name} = {varied_value(value)}" for name, value in varied.items())


def _first_few(points: list[Varied]) -> str:
    names = [_point_name(varied) for varied in points[:_MOST_NAMED]]
    if len(points) > _MOST_NAMED:
        names.append("and others")
    return "; ".join(names)


def _lead(sweep: Sweep, varied: str) -> Iterator[str]:
    """What was tried, the range of the objective, and the points that failed or break a limit."""
    first = sweep.results[0]
    count = counted(len(sweep.results), "case")
    if sweep.failures:
        yield f"There is no verified answer at {_first_few([failure.varied for failure in sweep.failures])}."
    if has_one_plan(sweep):
        yield f"One plan of the policy {policy_name(first)} was tried unchanged in {count}, varying {varied}."
    else:
        yield f"The best plan of the policy {policy_name(first)} was sought afresh in {count}, varying {varied}."
    sound = [point for point in sweep.results if is_sound(point)]
    if len(sound) > 1 and first.costs:
        yield _objective_range(sound, "Where the limits are kept, the" if len(sound) < len(sweep.results) else "The")
    if broken := [point.varied for point in sweep.results if not is_sound(point) and point.status != "failed"]:
        yield f"A limit is broken in {len(broken)} of the {count}: {_first_few(broken)}."
    elif first.constraints and len(sound) == len(sweep.results) and not sweep.failures:
        yield "The limits are kept in every case."


def _objective_range(points: list[Point], opening: str) -> str:
    """The best and the worst objective among these points, as a sentence that begins with `opening`."""
    goal = Goal.of(points[0].problem)
    subject = goal.of_score(points[0])
    if goal.restated:
        subject = f"value of {subject}"
    ends = (min(points, key=score), max(points, key=score))
    best, worst = (f"{figure(goal.sign * score(point), 4)} ({_point_name(point.varied)})" for point in ends)
    return f"{opening} {subject} runs from {best} to {worst}."


def _plans(sweep: Sweep) -> Section:
    """Each point's plan, unless one plan was held fixed or there are too many to list."""
    points = [] if sweep.held or len(sweep.results) > _MOST_PLANS else sweep.results
    rows = ([_point_name(point.varied), plan_summary(PlanWords(point))] for point in points)
    return Section("The plan in each case", listing("", ["Case", "Plan"], rows))
