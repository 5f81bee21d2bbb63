"""A sensitivity study as a document."""

from collections.abc import Iterator

from policyopt.problem.words import figure, percent
from policyopt.report.certificate import bound_section
from policyopt.report.document import (
    Block,
    Document,
    Paragraph,
    Section,
    Table,
    Title,
    Tone,
    WarningItem,
    paragraphs,
    warnings_section,
)
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.result.text import document as result_document
from policyopt.report.risk import broken_constraints
from policyopt.results.result import Result
from policyopt.studies.sensitivity.answer import Change, Sensitivity
from policyopt.studies.sweep.answer import score

_SAME_WITHIN = 1e-4
"""Objectives that differ by less than this share are reported as the same."""


def document(study: Sensitivity) -> Document:
    """The effect of each parameter, of each limit and of a late start. With no solved plan, that result instead."""
    result = study.result
    if result.status != "solved":
        return result_document(result)
    plan = PlanWords(result)
    goal = Goal.of(result.problem)
    how = "with the plan optimised anew" if plan.optimised else "under the fixed plan"
    return Document.of(
        Title(result.problem.title),
        Paragraph(plan.headline()),
        Paragraph(f"{goal.of_score(result)}: {figure(goal.sign * score(result), 6)}"),
        Section(f"Each parameter changed, {how}", [_table(study, goal)] if study.parameters else []),
        Section("What the limits cost", paragraphs(_limits(result))),
        Section("Starting late", paragraphs(_late_start(study, plan, goal))),
        bound_section([result]),
        warnings_section(_warnings(study)),
    )


def _warnings(study: Sensitivity) -> Iterator[Block]:
    """The warnings of the study and of its result, then each changed value that could not be solved."""
    yield from map(WarningItem, [*study.warnings, *study.result.warnings])
    for effect in study.parameters:
        for side in (effect.lower, effect.higher):
            if side.message:
                yield Paragraph(f"{effect.parameter}={figure(side.value)} failed: {side.message}", Tone.CAUTION)


def _with_change(value: float, base: float) -> str:
    """A value with its change from `base`, such as "2.9 (+4%)"."""
    if abs(value - base) <= _SAME_WITHIN * abs(base):
        return f"{figure(value)} (same)"
    sign = "-" if value < base else "+"
    change = f"{figure(100 * abs(value - base) / abs(base), 2)}%" if base else figure(abs(value), 3)
    return f"{figure(value)} ({sign}{change})"


def _table(study: Sensitivity, goal: Goal) -> Table:
    """The objective with each parameter lower and higher, and its elasticity."""

    def cell(side: Change) -> str:
        if side.objective is None:
            return side.status.upper()
        return _with_change(goal.sign * side.objective, goal.sign * score(study.result))

    rows = (
        [
            effect.parameter,
            figure(effect.value),
            cell(effect.lower),
            cell(effect.higher),
            "" if effect.elasticity is None else figure(round(effect.elasticity, 3), 3),
        ]
        for effect in study.parameters
    )
    share = percent(study.change)
    return Table.of(["", "value", f"{share} lower", f"{share} higher", "elasticity"], rows)


def _limits(result: Result) -> Iterator[str]:
    """The shadow prices, then each constraint that has none."""
    yield from price_lines(result)
    for name, constraint in result.constraints.items():
        if constraint.shadow_price is None:
            room = f"it comes to {figure(constraint.value)}, against a limit of {figure(constraint.limit)}"
            yield f"{name}: no shadow price; {room}. A sweep over the limit shows what moving it would do."


def _late_start(study: Sensitivity, plan: PlanWords, goal: Goal) -> Iterator[str]:
    """What a late start costs, with the plan optimised anew and with it only shifted."""
    late = study.late_start
    if late is None:
        yield "The plan does nothing, or acts too near the horizon to be put off."
        return
    yield f"The plan first acts at {plan.clock.at(late.start)}. If it is {plan.clock.length(late.by)} late:"
    if run := late.reoptimized:
        yield f"optimised anew: {_late_outcome(run, study.result, goal)}"
        base = _on_time_objective(run, study.result)
        does_better = run.status not in ("failed", "infeasible") and score(run) < base - _SAME_WITHIN * abs(base)
        if does_better and any("step" in control.numbers for control in plan.compiled.controls.values()):
            yield "It can do better late, since a start between two steps is one more time at which to change."
    if run := late.shifted:
        yield f"the same plan, shifted: {_late_outcome(run, study.result, goal)}"


def _on_time_objective(late: Result, on_time: Result) -> float:
    """The figure with which to compare a late run. A shifted plan is replayed at the nominal values alone."""
    return score(on_time) if late.risk else on_time.objective


def _late_outcome(late: Result, on_time: Result, goal: Goal) -> str:
    """A late run's objective and the constraints that it breaks, or why it has no objective."""
    if late.status == "failed":
        return "FAILED its check."
    breaches = ", ".join(
        name if late.risk else f"{name} ({figure(constraint.value)} against {figure(constraint.limit)})"
        for name, constraint in late.constraints.items()
        if name in broken_constraints(late)
    )
    if late.status == "infeasible":
        often = " often enough" if late.risk else ""
        closest = f" The closest breaks {breaches}." if breaches else ""
        return f"no plan found meets the constraints{often}.{closest}"
    outcome = _with_change(goal.sign * score(late), goal.sign * _on_time_objective(late, on_time))
    if on_time.risk and not late.risk:
        outcome += " at the nominal values"
    if breaches:
        outcome += f", but it BREAKS {breaches}"
    return f"{goal.noun} comes to {outcome}."
