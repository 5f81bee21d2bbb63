"""A sensitivity study as the terminal shows it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType

from policyopt.problem.words import figure, percent
from policyopt.report.plan import PlanWords
from policyopt.report.result.goal import Goal, price_lines
from policyopt.report.result.text import text as result_text
from policyopt.report.sweep.columns import broken
from policyopt.report.terminal import CAUTION, line, section, table
from policyopt.results.result import Result
from policyopt.studies.sensitivity.answer import Change, Sensitivity
from policyopt.studies.sweep.answer import score


def text(study: Sensitivity) -> RenderableType:
    result, goal = study.result, Goal.of(study.result.problem)
    if result.status != "solved":
        return result_text(result)
    plan, title = PlanWords(result), result.problem.title
    notes = [f"{notice.code}: {notice.message}" for notice in (*study.warnings, *result.warnings)]
    notes += [
        f"{own.parameter}={figure(side.value)} failed: {side.message}"
        for own in study.parameters
        for side in (own.lower, own.higher)
        if side.message
    ]
    how = "with the plan optimised anew" if plan.optimised else "under the fixed plan"
    return Group(
        *[line(title, "bold")] * bool(title),
        line(plan.headline()),
        line(f"{goal.of_score(result)}: {figure(goal.sign * score(result), 6)}"),
        section(f"Each parameter changed, {how}", [_table(study, goal)] if study.parameters else []),
        section("What the limits cost", list(map(line, _limits(result)))),
        section("Starting late", list(map(line, _late(study, plan, goal)))),
        section("Warnings", [line(note, CAUTION) for note in notes]),
    )


def _against(value: float, base: float) -> str:
    change = f"{figure(100 * abs(value - base) / abs(base), 2)}%" if base else figure(abs(value), 3)
    same = abs(value - base) <= 1e-4 * abs(base)
    return f"{figure(value)} ({'same' if same else '+-'[value < base] + change})"


def _table(study: Sensitivity, goal: Goal) -> RenderableType:
    def cell(side: Change) -> str:
        if side.objective is None:
            return side.status.upper()
        return _against(goal.sign * side.objective, goal.sign * score(study.result))

    rows = (
        [
            own.parameter,
            figure(own.value),
            cell(own.lower),
            cell(own.higher),
            "" if own.elasticity is None else figure(round(own.elasticity, 3), 3),
        ]
        for own in study.parameters
    )
    share = percent(study.change)
    return table(["", "value", f"{share} lower", f"{share} higher", "elasticity"], rows)


def _limits(result: Result) -> Iterator[str]:
    yield from price_lines(result)
    for name, own in result.constraints.items():
        if own.shadow_price is None:
            room = f"it comes to {figure(own.value)}, against a limit of {figure(own.limit)}"
            yield f"{name}: no shadow price; {room}. A sweep over the limit shows what moving it would do."


def _late(study: Sensitivity, plan: PlanWords, goal: Goal) -> Iterator[str]:
    if (late := study.late_start) is None:
        yield "The plan does nothing, or acts too near the horizon to be put off."
        return
    yield f"The plan first acts at {plan.clock.at(late.start)}. If it is {plan.clock.length(late.by)} late:"
    for how, run in (("optimised anew", late.reoptimized), ("the same plan, shifted", late.shifted)):
        if run is None:
            continue
        faults = [
            name if run.risk else f"{name} ({figure(own.value)} against {figure(own.limit)})"
            for name, own in run.constraints.items()
            if name in broken(run)
        ]
        if run.status == "failed":
            yield f"{how}: FAILED its check."
        elif run.status == "infeasible":
            closest = f" The closest breaks {', '.join(faults)}." * bool(faults)
            yield f"{how}: no plan found meets the constraints{' often enough' * bool(run.risk)}.{closest}"
        else:
            # A shifted plan is replayed at the stated values alone.
            base = score(study.result) if run.risk else study.result.objective
            cost = _against(goal.sign * score(run), goal.sign * base)
            cost += " at the nominal values" * bool(study.result.risk and not run.risk)
            yield f"{how}: {goal.noun} comes to {cost}{', but it BREAKS ' * bool(faults)}{', '.join(faults)}."
            gains = run is late.reoptimized and score(run) < base - 1e-4 * abs(base)
            if gains and any("step" in dial.numbers for dial in plan.compiled.controls.values()):
                yield "It can do better late, since a start between two steps is one more time at which to change."
