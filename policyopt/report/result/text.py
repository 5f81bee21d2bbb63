"""One result as the terminal shows it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from policyopt.problem.compiled.problem import ConstraintSpec
from policyopt.problem.expressions.tree import names
from policyopt.problem.problem import Problem
from policyopt.problem.words import exact, figure
from policyopt.report.actions import label, worded
from policyopt.report.past import incurred, is_past, peak_ahead, whole_curve
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.reviews import review_lines
from policyopt.report.risk import risk_lines
from policyopt.report.terminal import BAD, CAUTION, indented, line, section, table
from policyopt.results.result import Constraint, Figures, Peak, Result

Row = list[str | Text]


def text(result: Result) -> RenderableType:
    plan = PlanWords(result)
    title = [line(result.problem.title, "bold")] if result.problem.title else []
    if result.status in ("infeasible", "failed"):
        opening = [line(plan.headline(), BAD), *_broken(plan), *title]
    else:
        opening = [*title, line(plan.headline())]
    return Group(
        *opening,
        section("Plan", _plan(plan)),
        section("Decisions", _decisions(result)),
        section("What the planner believed", review_lines(plan)),
        section("Under uncertainty", risk_lines(result, result.risk)),
        section("Outcome" + ", at the nominal values" * bool(result.problem.uncertainty), _outcome(plan)),
        section("What the limits cost", [line(sentence) for sentence in price_lines(result)]),
        section("Check", [line(sentence) for sentence in _check(plan)]),
        section("Warnings", [line(f"{notice.code}: {notice.message}", CAUTION) for notice in result.warnings]),
    )


def _broken(plan: PlanWords) -> Iterator[RenderableType]:
    for name, constraint in plan.result.constraints.items():
        if not constraint.met:
            limit = plan.compiled.constraints[name]
            needed = f"{'at most' if limit.upper else 'at least'} {figure(constraint.limit)}"
            yield indented(line(f"{name}: {limit.value} comes to {reached(constraint)}, and must be {needed}"))
            subject = limit.value.args[0] if limit.value.op == "peak" else None
            if (
                plan.clock.calendar.today
                and subject
                and subject.op != "where"
                and whole_curve(plan.compiled, subject) == subject
            ):
                yield indented(line(f"To leave out the past, write peak(where(t >= today, {subject}, 0))."))


def _plan(plan: PlanWords) -> list[RenderableType]:
    shown: list[RenderableType] = []
    for heading, lines in plan.parts():
        shown += [line(f"{heading}:"), *(indented(line(words)) for words in lines)]
    if not shown and not plan.result.decisions:
        shown.append(line("do nothing"))
    if shown and plan.compiled.stop_when is not None and plan.result.end < plan.compiled.end:
        shown.append(line(f"The run ends at {plan.clock.at(plan.result.end)}, when {plan.compiled.stop_when}."))
    return shown


def _decisions(result: Result) -> list[RenderableType]:
    lines: list[RenderableType] = [line(f"{name}={exact(value)}") for name, value in result.decisions.items()]
    if any(float(f"{value:.3g}") != value for value in result.decisions.values()):
        lines.append(line("(exact, for --set; the numbers in the plan are rounded)"))
    return lines


def _outcome(plan: PlanWords) -> list[RenderableType]:
    result = plan.result
    runs: dict[str, Figures] = {"this plan": result}
    if result.baseline is not None and result.policy != "none":
        runs["doing nothing"] = result.baseline
    rows = [*cost_rows(result.problem, list(runs.values())), *peak_rows(plan, list(runs.values()))]
    if result.constraints:
        rows.append(["constraints"])
    for name, constraint in result.constraints.items():
        rule = rule_words(plan.compiled.constraints[name], constraint)
        rows.append([f"  {name}: {rule}", *(verdict_cell(run.constraints.get(name)) for run in runs.values())])
    if result.outputs:
        rows.append(["outputs"])
    rows += ([f"  {name}", *(cell(run.outputs.get(name)) for run in runs.values())] for name in result.outputs)
    return [table(["", *runs], rows), *map(line, price_of_the_rules(result))] if rows else []


def price_of_the_rules(result: Result) -> Iterator[str]:
    relaxed = result.relaxed_objective
    if relaxed is None or result.status != "solved":
        return
    freed = "With any value in range allowed, and no limit on holds or changes,"
    gap = result.objective - relaxed
    if gap <= 1e-6 * abs(result.objective):
        yield f"{freed} no cheaper plan was found."
        return
    if (goal := Goal.of(result.problem)).restated:
        yield f"{freed} {goal.noun} could reach {figure(goal.sign * relaxed, 6)}."
        return
    share = f" ({figure(100 * gap / relaxed, 2)}%)" if relaxed > 0 else ""
    yield f"{freed} the best plan found costs {figure(relaxed, 6)}. This plan costs {figure(gap, 3)}{share} more."


def cost_rows(problem: Problem, runs: list[Figures]) -> Iterator[Row]:
    goal, past = Goal.of(problem), incurred(problem)
    if goal.restated:
        yield [goal.label, *(figure(goal.sign * run.objective, 6) if run.costs else "n/a" for run in runs)]
    elif runs[0].costs:
        yield ["total cost", *(figure(run.objective, 6) for run in runs)]
    for name in runs[0].costs:
        if not goal.restated:
            yield [f"  {name}", *(cell(run.costs.get(name)) for run in runs)]
        if name in past:
            yield ["    of which before today", *[cell(goal.sign * past[name])] * len(runs)]


def peak_rows(plan: PlanWords, runs: list[Figures]) -> Iterator[Row]:
    if peak := runs[0].peak:
        subject = label(peak.of, worded(plan.result.problem))
        past = [run.peak for run in runs if run.peak and is_past(run.peak, plan.result.problem)]
        if past:
            # The past is the same whatever the plan.
            yield from _peak_rows(plan, f"peak of {subject} before today", [past[0]] * len(runs))
            yield from _peak_rows(plan, f"peak of {subject} from today", [peak_ahead(plan.result, run) for run in runs])
        else:
            yield from _peak_rows(plan, f"peak of {subject}", [run.peak for run in runs])


def _peak_rows(plan: PlanWords, heading: str, peaks: list[Peak | None]) -> Iterator[Row]:
    yield [heading, *(cell(peak.value if peak else None) for peak in peaks)]
    yield ["  reached at", *(plan.clock.at(peak.time) if peak else "n/a" for peak in peaks)]


def cell(value: float | None) -> str:
    return "n/a" if value is None else figure(value)


def rule_words(limit: ConstraintSpec, constraint: Constraint) -> str:
    bound = figure(constraint.limit)
    named = f"{limit.limit} = {bound}" if names(limit.limit) else bound
    return f"{limit.value} {'<=' if limit.upper else '>='} {named}"


def reached(constraint: Constraint) -> str:
    """A value that breaks its limit never prints as that limit."""
    looks_met = not constraint.met and figure(constraint.value) == figure(constraint.limit)
    return figure(constraint.value, 8 if looks_met else 5)


def verdict_cell(constraint: Constraint | None) -> str | Text:
    if constraint is None:
        return "n/a"
    return f"{reached(constraint)} met" if constraint.met else line(f"{reached(constraint)} BROKEN", BAD)


def _check(plan: PlanWords) -> Iterator[str]:
    result = plan.result
    source = "The figures come from the reference simulator"
    if not plan.optimised and result.check.passed and not result.check.gap:
        yield f"{source}."
        return
    verdict, gap = "Passed" if result.check.passed else "FAILED", figure(result.check.gap, 2)
    yield f"{verdict}. {source}; the optimiser's own objective differs by a relative {gap}."
    if plan.optimised:
        method = f"Method: {result.method.rstrip('.')}. " * bool(result.method)
        yield f"{method}A better plan than the one found cannot be ruled out."
