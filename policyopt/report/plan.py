"""A result's plan in words and dates."""

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import Clock
from policyopt.report.actions import actions_of
from policyopt.report.controls import ControlSummary, segment_line, summarise_control
from policyopt.report.cut_short import cut_short_remark
from policyopt.report.document import Block, Indented, Paragraph
from policyopt.report.measures import MeasureWords
from policyopt.report.risk import broken_constraints, risk_sentences
from policyopt.results.result import Result, Switch, plan_of


class PlanWords:
    """A result with all that is needed to put its plan into words: its compiled problem, clock and wording."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.compiled = compiled_problem(result.problem, result.policy)
        self.clock = Clock(result.problem.calendar, self.compiled.horizon)
        self.today = result.problem.calendar.today or 0.0
        self.actions = actions_of(self.compiled, result.problem.model)
        self.measures = MeasureWords(self.compiled, result.problem.model, result.decisions, self.clock)

    @property
    def optimised(self) -> bool:
        """Whether a solver chose any part of the plan."""
        return self.result.status != "simulated" and bool(self.compiled.free_controls or self.compiled.free_decisions)

    def controls(self) -> dict[str, ControlSummary]:
        """Each lever's schedule, from today to the last moment at which the policy acts."""
        end = min(self.compiled.horizon, self.result.end)
        return {
            lever: summarise_control(self.actions[lever], self.compiled.controls[lever], schedule, self.today, end)
            for lever, schedule in plan_of(self.result).controls.items()
        }

    def rounds(self, measure: str) -> list[Switch]:
        """The rounds of the measure with this name."""
        return [switch for switch in self.result.switches if switch.measure == measure]

    def parts(self) -> list[tuple[str, list[Paragraph]]]:
        """A heading and some lines for each control, then for each measure."""
        parts = []
        for lever, (action, segments, is_outline) in self.controls().items():
            lines = [segment_line(action, segment, self.clock) for segment in segments] or ["no action"]
            if is_outline:
                pieces = len(self.result.controls[lever].values)
                lines.append(f"(an outline of {pieces} pieces; --out and --json give them all)")
            parts.append((action.label, [Paragraph(line) for line in lines]))
        for measure in self.compiled.measures:
            parts.append((measure.name, self.measures.lines(measure, self.rounds(measure.name))))
        return parts

    def blocks(self) -> list[Block]:
        """The parts as blocks of a document."""
        blocks: list[Block] = []
        for heading, lines in self.parts():
            blocks += [Paragraph(f"{heading}:"), *map(Indented, lines)]
        return blocks

    def early_end(self) -> list[Block]:
        """When `stop_when` ended the run, if it did."""
        if self.compiled.stop_when is None or self.result.end >= self.compiled.end:
            return []
        return [Paragraph(f"The run ends at {self.clock.at(self.result.end)}, when {self.compiled.stop_when}.")]

    def headline(self) -> str:
        """What kind of answer this is. A bad one says so in its first words."""
        policy = f'the policy "{self.result.policy}"'
        status, remark = self.result.status, cut_short_remark(self.result.warnings)
        if status == "failed":
            return f"FAILED: the answer for {policy} could not be verified. Do not rely on it."
        if self.result.reviews:
            applied = f"What {policy} applied, by re-planning on simulated counts.{remark}"
            return f"INFEASIBLE: a constraint was broken. {applied}" if status == "infeasible" else applied
        if status == "infeasible":
            closest = "This one comes closest." if self.optimised else "It has no other plan."
            return f"INFEASIBLE: no plan found for {policy} meets the constraints. {closest}{remark}"
        headline = f"The best plan found for {policy}." if self.optimised else f"The fixed plan of {policy}."
        if self.today:
            headline += f" It acts from today, {self.clock.at(self.today)}."
        if risk := self.result.risk:
            headline = " ".join([headline, *risk_sentences(self.result, risk)])
        if broken_constraints(self.result):
            headline += " It breaks a constraint at the nominal values." if risk else " It breaks a constraint."
        return headline + remark
