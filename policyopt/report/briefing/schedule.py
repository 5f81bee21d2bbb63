"""A plan as dated tables, and in a few sentences."""

from collections.abc import Iterator

from policyopt.problem.compiled import MeasureSpec
from policyopt.problem.words import counted
from policyopt.report.actions import Action
from policyopt.report.briefing.blocks import listing, sentence
from policyopt.report.controls import is_idle, segment_instruction
from policyopt.report.document import Block, Paragraph, Section, Tone
from policyopt.report.plan import PlanWords
from policyopt.report.segments import Segment

_MOST_ROUNDS = 60
_MOST_SENTENCES = 3
_MOST_STEPS_IN_A_SENTENCE = 2


def schedule_section(plan: PlanWords, whose: str = "") -> Section:
    """A table for each control and each measure. `whose` follows "The schedule" in the heading."""
    clock = plan.clock
    blocks: list[Block] = []
    for action, segments, is_outline in plan.controls().values():
        rows = (
            [clock.at(segment.start), clock.at(segment.end), segment_instruction(action, segment)]
            for segment in segments
        )
        blocks += listing(action.label, ["From", "To", "What to do"], rows)
        if is_outline:
            blocks.append(Paragraph("This is an outline. The file schedule.csv has every step."))
    for measure in plan.compiled.measures:
        blocks += _measure_blocks(plan, measure)
    if any(measure.when or measure.until for measure in plan.compiled.measures):
        blocks.append(
            Paragraph("Where a measure follows a trigger, its dates are the model's forecast. Act on the trigger.")
        )
    trouble = {"failed": ", not verified", "infeasible": ", which breaks a limit"}.get(plan.result.status, "")
    return Section(f"The schedule{whose}{trouble}", [*blocks, *plan.early_end()])


def _measure_blocks(plan: PlanWords, measure: MeasureSpec) -> Iterator[Block]:
    """A measure's name, its instruction and the table of its rounds."""
    clock = plan.clock
    rounds = plan.rounds(measure.name)
    yield Paragraph(measure.name, Tone.STRONG)
    yield Paragraph(sentence(plan.measures.instruction(measure, rounds)))
    rows = (
        [str(number), clock.at(switch.on), clock.at(switch.off), clock.length(switch.off - switch.on)]
        for number, switch in enumerate(rounds[:_MOST_ROUNDS], 1)
    )
    yield from listing("", ["Round", "From", "To", "Length"], rows)
    if not rounds:
        yield Paragraph("It never begins.")
    elif len(rounds) > _MOST_ROUNDS:
        yield Paragraph(f"The file schedule.csv has all {len(rounds):,} rounds.")


def lead_sentences(plan: PlanWords) -> list[str]:
    """What the plan does: a sentence for each of the first few levers and measures that it uses."""
    sentences = [*_control_sentences(plan), *_measure_sentences(plan)]
    omitted = len(sentences) - _MOST_SENTENCES
    if omitted > 1:
        return [*sentences[:_MOST_SENTENCES], f"The schedule below has {omitted} more actions."]
    return sentences or ["Take no action."]


def plan_summary(plan: PlanWords) -> str:
    """A whole plan in one cell, for answers with too many plans to print each schedule."""
    trouble = {"failed": "FAILED its check. ", "infeasible": "BREAKS a limit. "}.get(plan.result.status, "")
    return trouble + " ".join([*_control_sentences(plan), *_measure_sentences(plan)] or ["No action."])


def _control_sentences(plan: PlanWords) -> Iterator[str]:
    """A sentence for each control that acts: its steps if they are few, and otherwise an outline."""
    for action, segments, _ in plan.controls().values():
        acting = [segment for segment in segments if not is_idle(action, segment)]
        if len(acting) > _MOST_STEPS_IN_A_SENTENCE or not all(segment.holds for segment in acting):
            yield _outline(plan, action, acting)
        elif acting:
            steps = [f"{action.words(step.first)} {plan.clock.span(step.start, step.end)}" for step in acting]
            yield sentence(", then ".join(steps))


def _outline(plan: PlanWords, action: Action, acting: list[Segment]) -> str:
    """When a control acts, and when it is furthest from its base value."""
    span = plan.clock.span(acting[0].start, acting[-1].end)
    low = min(segment.low for segment in acting)
    high = max(segment.high for segment in acting)
    if action.base is None or low < action.base < high:
        return f"Vary {action.label} between {action.amount(low)} and {action.amount(high)} {span}."
    strongest = high if high > action.base else low
    top = next(segment for segment in acting if strongest in (segment.low, segment.high))
    if top.holds:
        when = plan.clock.span(top.start, top.end)
    elif strongest in (top.first, top.last):
        when = f"around {plan.clock.at(top.start if strongest == top.first else top.end)}"
    else:
        when = f"at times {plan.clock.span(top.start, top.end)}"
    return f"Act {span}, at a strength that varies. Act hardest {when}: {action.words(strongest)}."


def _measure_sentences(plan: PlanWords) -> Iterator[str]:
    """The instruction of each measure that begins, with a forecast of its rounds unless it dates them itself."""
    for measure in plan.compiled.measures:
        rounds = plan.rounds(measure.name)
        if not rounds:
            continue
        words = sentence(plan.measures.instruction(measure, rounds))
        if not plan.measures.is_one_off(measure, rounds):
            total = plan.clock.length(sum(switch.off - switch.on for switch in rounds))
            start = plan.clock.at(rounds[0].on)
            words += f" That comes to {counted(len(rounds), 'round')}, {total} in all, from {start}."
        yield words
