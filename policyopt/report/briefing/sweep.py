"""The briefing on a sweep: how much the answer depends on what was varied."""

from collections.abc import Iterator

from policyopt.problem.words import counted, figure, listed
from policyopt.report.actions import label, worded
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import checks, warned
from policyopt.report.briefing.general import findings_and_warnings
from policyopt.report.briefing.outline import Briefing, Section, listing
from policyopt.report.briefing.result import FAILED, INFEASIBLE, named, schedule_section
from policyopt.report.briefing.schedule import gist
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal
from policyopt.report.sweep.columns import verdict
from policyopt.report.sweep.text import text
from policyopt.studies.sweep.answer import Point, Sweep, Varied, score

_MOST_NAMED, _MOST_PLANS = 4, 25


def brief(sweep: Sweep) -> Briefing:
    first = sweep.results[0]
    findings, warnings = findings_and_warnings(sweep, text(sweep))
    varied = listed([label(name, worded(first.problem)) for name in sweep.axes])
    trouble = {"failed": FAILED, "infeasible": INFEASIBLE}.get(sweep.status)
    return Briefing(
        title=first.problem.title or f"The effect of {varied}",
        verdict=trouble or f"How the outcome depends on {listed(list(sweep.axes))}",
        lead=[*_lead(sweep, varied), *warned(len(warnings.parts), sweep.results)],
        bad=bool(trouble or sweep.failures),
        caption=f"The outcome at each {varied}. A cross marks a plan that breaks a limit or failed.",
        before=[schedule_section(PlanWords(sweep.held), " that was held fixed")] if sweep.held else [],
        after=[
            *findings,
            _plans(sweep),
            warnings,
            assumptions([point.problem for point in sweep.results], [] if sweep.held else [first.policy]),
            checks(sweep.results),
        ],
    )


def _at(varied: Varied) -> str:
    return ", ".join(f"{name} = {own if isinstance(own, str) else figure(own, 6)}" for name, own in varied.items())


def _some(cases: list[Varied]) -> str:
    return "; ".join(map(_at, cases[:_MOST_NAMED])) + "; and others" * (len(cases) > _MOST_NAMED)


def _lead(sweep: Sweep, varied: str) -> Iterator[str]:
    first, cases = sweep.results[0], counted(len(sweep.results), "case")
    if sweep.failures:
        yield f"There is no verified answer at {_some([own.varied for own in sweep.failures])}."
    if sweep.held or not any(PlanWords(point).optimised for point in sweep.results):
        yield f"One plan of the policy {named(first)} was tried unchanged in {cases}, varying {varied}."
    else:
        yield f"The best plan of the policy {named(first)} was sought afresh in {cases}, varying {varied}."
    sound = [point for point in sweep.results if not verdict(point)]
    if len(sound) > 1 and first.costs:
        yield _range(sound, "Where the limits are kept, the" if len(sound) < len(sweep.results) else "The")
    if broken := [point.varied for point in sweep.results if verdict(point) and point.status != "failed"]:
        yield f"A limit is broken in {len(broken)} of the {cases}: {_some(broken)}."
    elif first.constraints and len(sound) == len(sweep.results) and not sweep.failures:
        yield "The limits are kept in every case."


def _range(points: list[Point], opening: str) -> str:
    goal = Goal.of(points[0].problem)
    ends = (min(points, key=score), max(points, key=score))
    best, worst = (f"{figure(goal.sign * score(own), 4)} ({_at(own.varied)})" for own in ends)
    return f"{opening} {'value of ' * goal.restated}{goal.of_score(points[0])} runs from {best} to {worst}."


def _plans(sweep: Sweep) -> Section:
    points = [] if sweep.held or len(sweep.results) > _MOST_PLANS else sweep.results
    return Section(
        "The plan in each case", listing("", ["Case", "Plan"], ([_at(p.varied), gist(PlanWords(p))] for p in points))
    )
