"""A plan as a dated table, and in a few sentences."""

from collections.abc import Iterator

from rich.console import RenderableType

from policyopt.problem.words import counted
from policyopt.report.actions import Action
from policyopt.report.briefing.outline import lines, listing, sentence
from policyopt.report.controls import stretches_of
from policyopt.report.plan import PlanWords
from policyopt.report.stretches import Stretch
from policyopt.results.result import plan_of

_MOST_ROUNDS, _MOST_SENTENCES = 60, 3


def schedule(plan: PlanWords) -> list[RenderableType]:
    clock, parts = plan.clock, list[RenderableType]()
    for action, stretches, outlined in _controls(plan):
        rows = ([clock.at(own.start), clock.at(own.end), _doing(action, own)] for own in stretches)
        parts += listing(action.label, ["From", "To", "What to do"], rows)
        parts += lines(["This is an outline. The file schedule.csv has every step."] * outlined)
    for rule in plan.compiled.measures:
        rounds = [own for own in plan.result.switches if own.measure == rule.name]
        rows = (
            [str(number), clock.at(own.on), clock.at(own.off), clock.length(own.off - own.on)]
            for number, own in enumerate(rounds[:_MOST_ROUNDS], 1)
        )
        parts += lines([rule.name], "bold") + lines([sentence(plan.measures.lines(rule, rounds)[0])])
        parts += listing("", ["Round", "From", "To", "Length"], rows) or lines(["It never begins."])
        if len(rounds) > _MOST_ROUNDS:
            parts += lines([f"The file schedule.csv has all {len(rounds):,} rounds."])
    if any(rule.when or rule.until for rule in plan.compiled.measures):
        parts += lines(["Where a measure follows a trigger, its dates are the model's forecast. Act on the trigger."])
    if plan.compiled.stop_when is not None and plan.result.end < plan.compiled.end:
        parts += lines([f"The run ends at {clock.at(plan.result.end)}, when {plan.compiled.stop_when}."])
    return parts


def in_brief(plan: PlanWords) -> list[str]:
    """What the plan does: a sentence for each of the first few levers and measures that it uses."""
    said = [*_control_sentences(plan), *_measure_sentences(plan)]
    if len(said) > _MOST_SENTENCES + 1:
        return [*said[:_MOST_SENTENCES], f"The schedule below has {len(said) - _MOST_SENTENCES} more actions."]
    return said or ["Take no action."]


def gist(plan: PlanWords) -> str:
    """One of many plans, whose schedules are too many to print."""
    trouble = {"failed": "FAILED its check. ", "infeasible": "BREAKS a limit. "}.get(plan.result.status, "")
    return trouble + " ".join([*_control_sentences(plan), *_measure_sentences(plan)] or ["No action."])


def _controls(plan: PlanWords) -> Iterator[tuple[Action, list[Stretch], bool]]:
    today, end = plan.clock.calendar.today or 0.0, min(plan.compiled.horizon, plan.result.end)
    for lever, own in plan_of(plan.result).controls.items():
        stretches, outlined = stretches_of(plan.actions[lever], plan.compiled.controls[lever], own, end)
        ahead = [each._replace(start=max(each.start, today)) for each in stretches if each.end > today]
        yield plan.actions[lever], ahead, outlined


def _is_idle(action: Action, stretch: Stretch) -> bool:
    return stretch.holds and stretch.first == action.base


def _doing(action: Action, stretch: Stretch) -> str:
    if _is_idle(action, stretch):
        return "no action"
    if action.amount(stretch.low) == action.amount(stretch.high):
        return action.words(stretch.first)
    if not stretch.one_way:
        return f"vary between {action.amount(stretch.low)} and {action.amount(stretch.high)}"
    way = "rising" if stretch.last > stretch.first else "falling"
    return f"{action.words(stretch.first)}, {way} gradually to {action.amount(stretch.last)}"


def _control_sentences(plan: PlanWords) -> Iterator[str]:
    for action, stretches, _ in _controls(plan):
        acting = [own for own in stretches if not _is_idle(action, own)]
        if len(acting) > 2 or not all(own.holds for own in acting):
            yield _outline(plan, action, acting)
        elif acting:
            steps = [f"{action.words(own.first)} {plan.clock.span(own.start, own.end)}" for own in acting]
            yield sentence(", then ".join(steps))


def _outline(plan: PlanWords, action: Action, acting: list[Stretch]) -> str:
    span = plan.clock.span(acting[0].start, acting[-1].end)
    low, high = min(own.low for own in acting), max(own.high for own in acting)
    if action.base is None or low < action.base < high:
        return f"Vary {action.label} between {action.amount(low)} and {action.amount(high)} {span}."
    strongest = high if high > action.base else low
    top = next(own for own in acting if strongest in (own.low, own.high))
    if top.holds or strongest not in (top.first, top.last):
        when = "at times " * (not top.holds) + plan.clock.span(top.start, top.end)
    else:
        when = f"around {plan.clock.at(top.start if strongest == top.first else top.end)}"
    return f"Act {span}, at a strength that varies. Act hardest {when}: {action.words(strongest)}."


def _measure_sentences(plan: PlanWords) -> Iterator[str]:
    for rule in plan.compiled.measures:
        if rounds := [own for own in plan.result.switches if own.measure == rule.name]:
            words, *details = plan.measures.lines(rule, rounds)
            total = plan.clock.length(sum(own.off - own.on for own in rounds))
            forecast = f"{counted(len(rounds), 'round')}, {total} in all, from {plan.clock.at(rounds[0].on)}"
            yield sentence(words) + f" That comes to {forecast}." * bool(details)
