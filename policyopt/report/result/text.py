"""One result as a document."""

from collections.abc import Iterator

from policyopt.problem.problem import Problem
from policyopt.problem.words import exact, figure
from policyopt.report.actions import expanded_model, label
from policyopt.report.certificate import optimality
from policyopt.report.constraints import breach, inequality, verdict_cell
from policyopt.report.document import (
    Block,
    Document,
    Indented,
    Paragraph,
    Role,
    Row,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
    paragraphs,
    warnings_section,
)
from policyopt.report.past import costs_before_today, is_past, peak_ahead, whole_curve
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.reviews import reviews_section
from policyopt.report.risk import broken_constraints, chance_words, requirement_words, risk_blocks
from policyopt.report.searches import agreement
from policyopt.results.result import Figures, Peak, Result

_NO_RELAXATION_GAP = 1e-6
"""A relaxed plan that is cheaper by less than this share of the objective is no better."""


def document(result: Result) -> Document:
    """The plan, its outcome beside doing nothing, and its check. A bad answer says so even before its title."""
    plan = PlanWords(result)
    title = Title(result.problem.title)
    opening: list[Block] = [title, Paragraph(plan.headline())]
    if result.status in ("infeasible", "failed"):
        opening = [Paragraph(plan.headline(), Tone.BAD), *_breaches(plan), title]
    return Document.of(
        *opening,
        Section("Plan", _plan(plan)),
        Section("Decisions", _decisions(result), Role.DECISIONS),
        reviews_section(plan),
        Section("Under uncertainty", risk_blocks(result, result.risk)),
        Section(f"Outcome{nominal_remark(result.problem)}", _outcome(plan)),
        Section("What the limits cost", paragraphs(price_lines(result))),
        Section("Check", paragraphs(_check(plan)), Role.CHECK),
        warnings_section(map(WarningItem, result.warnings)),
    )


def nominal_remark(problem: Problem) -> str:
    """What to add to a heading over figures that leave the problem's uncertainty aside."""
    return ", at the nominal values" if problem.uncertainty else ""


def _breaches(plan: PlanWords) -> Iterator[Block]:
    """Each broken constraint, with a hint where a peak includes the past, which no plan can change."""
    risk = plan.result.risk
    for name in broken_constraints(plan.result):
        spec = plan.compiled.constraints[name]
        if risk and risk.probability is not None:
            chance = risk.constraints[name]
            lines = [f"{name}: broken in {chance_words(chance)}{requirement_words(risk, chance)}"]
        else:
            lines = [f"{name}: {breach(spec, plan.result.constraints[name])}"]
        if plan.today and spec.value.op == "peak":
            subject = spec.value.args[0]
            if subject.op != "where" and whole_curve(plan.compiled, subject) == subject:
                lines.append(f"To leave out the past, write peak(where(t >= today, {subject}, 0)).")
        yield from map(Indented, paragraphs(lines))


def _plan(plan: PlanWords) -> list[Block]:
    blocks = plan.blocks()
    if not blocks and plan.result.decisions:
        return []
    return [*(blocks or [Paragraph("do nothing")]), *plan.early_end()]


def _decisions(result: Result) -> list[Block]:
    lines = [f"{name}={exact(value)}" for name, value in result.decisions.items()]
    if any(float(f"{value:.3g}") != value for value in result.decisions.values()):
        lines.append("(exact, for --set; the numbers in the plan are rounded)")
    return paragraphs(lines)


def _outcome(plan: PlanWords) -> list[Block]:
    """The table of costs, peak, constraints and outputs, for the plan and for doing nothing."""
    result = plan.result
    columns: dict[str, Figures] = {"this plan": result}
    if result.baseline is not None and result.policy != "none":
        columns["doing nothing"] = result.baseline
    runs = list(columns.values())
    rows = [*cost_rows(result.problem, runs), *peak_rows(plan, runs)]
    if result.constraints:
        rows.append(["constraints"])
    for name, constraint in result.constraints.items():
        heading = Paragraph(f"{name}: {inequality(plan.compiled.constraints[name], constraint)}", depth=1)
        rows.append([heading, *(verdict_cell(run.constraints.get(name)) for run in runs)])
    if result.outputs:
        rows.append(["outputs"])
    for name in result.outputs:
        rows.append([Paragraph(name, depth=1), *(number_cell(run.outputs.get(name)) for run in runs)])
    return [Table.of(["", *columns], rows), *relaxation_gap(result)] if rows else []


def relaxation_gap(result: Result) -> list[Block]:
    """What a plan of alert levels costs over its continuous relaxation, where that was solved."""
    relaxed = result.relaxed_objective
    if relaxed is None or result.status != "solved":
        return []
    goal = Goal.of(result.problem)
    gap = result.objective - relaxed
    if gap <= _NO_RELAXATION_GAP * abs(result.objective):
        finding = "no cheaper plan was found."
    elif goal.restated:
        finding = f"{goal.noun} could reach {figure(goal.sign * relaxed, 6)}."
    else:
        share = f" ({figure(100 * gap / relaxed, 2)}%)" if relaxed > 0 else ""
        finding = f"the best plan found costs {figure(relaxed, 6)}. This plan costs {figure(gap, 3)}{share} more."
    return [Paragraph(f"With any value in range allowed, and no limit on holds or changes, {finding}")]


def cost_rows(problem: Problem, runs: list[Figures]) -> Iterator[Row]:
    """The objective of each run, then each cost, with the part of it that dates from before today."""
    goal = Goal.of(problem)
    past = costs_before_today(problem)
    if goal.restated:
        yield [goal.label, *(figure(goal.sign * run.objective, 6) if run.costs else "n/a" for run in runs)]
    elif runs[0].costs:
        yield ["total cost", *(figure(run.objective, 6) for run in runs)]
    for name in runs[0].costs:
        if not goal.restated:
            yield [Paragraph(name, depth=1), *(number_cell(run.costs.get(name)) for run in runs)]
        if name in past:
            yield [Paragraph("of which before today", depth=2), *(figure(goal.sign * past[name]) for _ in runs)]


def peak_rows(plan: PlanWords, runs: list[Figures]) -> Iterator[Row]:
    """The height and time of each run's peak. If one is past, the peaks before and from today are given apart."""
    if runs[0].peak is None:
        return
    subject = label(runs[0].peak.of, expanded_model(plan.result.problem))
    past = [run.peak for run in runs if run.peak and is_past(run.peak, plan.result.problem)]
    if past:
        # The past is the same whatever the plan.
        yield from _height_and_time(plan, f"peak of {subject} before today", [past[0]] * len(runs))
        ahead = [peak_ahead(plan.result, run) for run in runs]
        yield from _height_and_time(plan, f"peak of {subject} from today", ahead)
    else:
        yield from _height_and_time(plan, f"peak of {subject}", [run.peak for run in runs])


def _height_and_time(plan: PlanWords, heading: str, peaks: list[Peak | None]) -> Iterator[Row]:
    yield [heading, *(number_cell(peak.value if peak else None) for peak in peaks)]
    yield [Paragraph("reached at", depth=1), *(plan.clock.at(peak.time) if peak else "n/a" for peak in peaks)]


def number_cell(value: float | None) -> str:
    return "n/a" if value is None else figure(value)


def _check(plan: PlanWords) -> Iterator[str]:
    """How well the two simulators agree, and which method found the plan."""
    result = plan.result
    source = "The figures come from the reference simulator"
    if not plan.optimised and result.check.passed and not result.check.gap:
        yield f"{source}."
        return
    verdict = "Passed" if result.check.passed else "FAILED"
    yield f"{verdict}. {source}; the optimiser's own objective differs by a relative {figure(result.check.gap, 2)}."
    if plan.optimised:
        method = f"Method: {result.method.rstrip('.')}. " if result.method else ""
        yield f"{method}{agreement(result)}{optimality([result])}"
