"""A result's plan in words and dates."""

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import Clock
from policyopt.report.actions import actions_of
from policyopt.report.controls import control_lines
from policyopt.report.measures import MeasureWords
from policyopt.results.result import Result, plan_of


class PlanWords:
    def __init__(self, result: Result) -> None:
        self.result = result
        self.compiled = compiled_problem(result.problem, result.policy)
        self.clock = Clock(result.problem.calendar, self.compiled.horizon)
        self.actions = actions_of(self.compiled, result.problem.model)
        self.measures = MeasureWords(self.compiled, result.problem.model, result.decisions, self.clock)

    def parts(self) -> list[tuple[str, list[str]]]:
        """A heading and some lines for each control, then for each measure."""
        parts, end = [], min(self.compiled.horizon, self.result.end)
        for lever, schedule in plan_of(self.result).controls.items():
            action = self.actions[lever]
            parts.append(
                (action.label, control_lines(action, self.compiled.controls[lever], schedule, self.clock, end))
            )
        return parts + [(rule.name, self.measures.lines(rule, self.result.switches)) for rule in self.compiled.measures]

    def headline(self) -> str:
        """What kind of answer this is. A bad one says so in its first words."""
        policy, status = f'the policy "{self.result.policy}"', self.result.status
        if status == "failed":
            return f"FAILED: the answer for {policy} could not be verified. Do not rely on it."
        if self.result.reviews:
            applied = f"What {policy} applied, by re-planning on simulated counts."
            return f"INFEASIBLE: a constraint was broken. {applied}" if status == "infeasible" else applied
        if status == "infeasible":
            closest = "This one comes closest." if self.optimised else "It has no other plan."
            return f"INFEASIBLE: no plan found for {policy} meets the constraints. {closest}"
        broken = not all(constraint.met for constraint in self.result.constraints.values())
        opening = f"The best plan found for {policy}." if self.optimised else f"The fixed plan of {policy}."
        if today := self.clock.calendar.today:
            opening += f" It acts from today, {self.clock.at(today)}."
        return opening + " It breaks a constraint." * broken

    @property
    def optimised(self) -> bool:
        return self.result.status != "simulated" and bool(self.compiled.free_controls or self.compiled.free_decisions)
