"""Everything that `analyze` says of a problem. A part that does not apply is left out, with its reason."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from policyopt.analysis.equilibria import Landscape
from policyopt.analysis.next_generation import Generations, Undefined
from policyopt.analysis.stability import growth_rate
from policyopt.analysis.vector_field import Field
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.studies.analysis import thresholds
from policyopt.studies.analysis.analysis import Analysis
from policyopt.studies.analysis.fate import fate_of
from policyopt.studies.analysis.fate_map import fate_map
from policyopt.studies.analysis.runs import course, outbreak
from policyopt.studies.analysis.stability import HOPF_RANGE, described, hopf_threshold, states_of
from policyopt.studies.analysis.verdict import Judge


class Study:
    """Each method adds some parts to the answer."""

    def __init__(self, problem: Problem, critical: Sequence[str], progress: Progress) -> None:
        self.problem, self.named, self.progress = problem, critical, progress
        self.idle = compiled_problem(problem, "none")
        self.field = Field(self.idle.dynamics)
        self.generations = Generations(self.field)
        self.parts: dict[str, Any] = {}
        self.left_out: dict[str, str] = {}
        self.assumptions: list[str] = []
        self._endemic: list[Array] = []

    def answer(self) -> Analysis:
        return Analysis(
            **self.parts,
            infected=self.generations.infected,
            free_state=dict(zip(self.field.names, self.generations.free_state({}).tolist(), strict=True)),
            assumptions=[*self._about_the_model(), *self.assumptions],
            left_out=self.left_out,
            problem=self.problem,
        )

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        try:
            yield
        except (Undefined, RunError) as reason:
            self.left_out[name] = str(reason)

    def _about_the_model(self) -> Iterator[str]:
        model = self.field.model
        if self.problem.uncertainty:
            yield "Everything here is for the nominal values. `policyopt stress` samples the uncertainty."
        if self.field.timed:
            varying = ", ".join(name for name in model.parameters if name not in model.scope.constants)
            yield (
                f"The model changes with time ({varying or 'its rates name t'}). R0, critical values and "
                "equilibria hold everything at its value at time 0, so they are no average over a season or a history."
            )
        if model.impulses:
            yield "R0 ignores the transfers. Equilibria count those of a fixed amount as made, and no others."
        if not self.generations.susceptible:
            yield "No compartment of susceptibles was found, so R0 is taken with the initial cases removed."

    def reproduction(self) -> None:
        generations, parts = self.generations, self.parts
        self.progress("finding R0")
        with self._part("growth_rate"):
            parts["growth_rate"] = growth_rate(generations)
        with self._part("R0"):
            number = thresholds.basic_number(generations)
            if (number - 1) * parts.get("growth_rate", 0) < 0 and abs(number - 1) > 1e-6:
                raise Undefined(
                    "the terms taken for new infections do not explain the growth; write the model as flows"
                )
            parts |= {"R0": number, "R0_by_strain": thresholds.by_strain(generations)}
            parts["herd_immunity"] = max(1 - 1 / number, 0.0) if number else 0.0
            if thresholds.alternates(generations):
                self.assumptions.append(
                    "Infection alternates between two populations, and R0 counts each step as a generation. The round "
                    f"trip gives R0² = {number**2:.6g}, which sets the threshold if only one of them is immunised."
                )
            parts["influences"] = thresholds.influences(generations, number)
            self._critical(list(parts["influences"]))

    def _critical(self, influential: list[str]) -> None:
        names = self.named or influential[: thresholds.MOST_CRITICAL]
        self.parts["critical"] = found = thresholds.critical_values(self.generations, names)
        for name in self.named:
            if name not in found:
                cause = "no value of it was found at which R0 is 1" if name in influential else "it does not move R0"
                self.left_out[f"critical.{name}"] = cause
        if not self.named and len(influential) > len(names):
            self.left_out["critical"] = (
                f"only the {len(names)} most elastic parameters were tried; name others with --critical"
            )

    def equilibria(self) -> None:
        self.progress("finding equilibria")
        landscape = Landscape(self.generations, {})
        states = states_of(landscape)
        self.parts["equilibria"] = found = [described(landscape, y, self.left_out) for y in states]
        self._endemic = [y for y, own in zip(states, found, strict=True) if own.endemic]
        if all(own.endemic for own in found):
            self.left_out["disease_free"] = "none was found: cases are imported, or the population never settles"
        if self.field.delayed or self.named:
            self._hopf()

    def _hopf(self) -> None:
        if not self._endemic or "stability" in self.left_out:
            if self.field.delayed:
                self.left_out["hopf"] = "it takes an endemic state whose roots are known"
            return
        self.progress("finding the Hopf threshold")
        self.parts["hopf"] = {}
        influential = list(self.parts.get("influences", ()))
        for name in self.named or sorted(influential, key=self.field.sets_a_delay)[:1]:
            if found := hopf_threshold(self.generations, name, self._endemic[-1]):
                self.parts["hopf"][name] = found
            elif self.field.delayed:
                self.left_out[f"hopf.{name}"] = f"none was found within a factor of {HOPF_RANGE} of its value"

    def runs(self, compiled: CompiledProblem, plan: Plan | None) -> None:
        """`plan` is None where the policy leaves something free."""
        self.progress("simulating")
        lasting = bool(self._endemic) and self.parts.get("R0", 2) > 1
        with self._part("outbreak"):
            self.parts["outbreak"] = found = outbreak(self.idle, self.generations, lasting=lasting)
            if not found.over:
                self.left_out["final_size"] = "the infection is endemic" if lasting else "new infections do not stop"
            if self.field.delayed and not lasting and not found.over and found.peak:
                self.left_out["final_size"] += "; cases present at time 0 leave a fixed stage only by a transfer"
        if plan is None:
            self.assumptions.append(f"R(t) is for doing nothing, since {_unfixed(compiled)}.")
        with self._part("run"):
            self.parts["run"] = course(*((compiled, plan) if plan else (self.idle, Plan())), self.generations)

    def rule(self, compiled: CompiledProblem, plan: Plan | None, size: int | None) -> None:
        if not any(rule.when or rule.until for rule in compiled.measures):
            self.left_out["fate"] = f"the policy {compiled.policy} has no measure with when or until"
            return
        self.progress("following the rule")
        with self._part("fate"):
            if plan is None:
                raise Undefined(_unfixed(compiled))
            self.parts["fate"] = fate_of(Judge(compiled, plan, self.generations), plan)
        if size != 0:
            with self._part("fate_map"):
                self.parts["fate_map"] = fate_map(
                    compiled, plan or compiled.plan(), self.generations, size, self.progress
                )


def _unfixed(compiled: CompiledProblem) -> str:
    free = ", ".join([*compiled.free_decisions, *compiled.free_controls])
    remedy = "solve it and analyse the result" if compiled.free_controls else "--set fixes a decision"
    return f"the policy {compiled.policy} leaves {free} free ({remedy})"


def analyze(
    problem: Problem,
    compiled: CompiledProblem,
    plan: Plan | None,
    critical: Sequence[str],
    size: int | None,
    progress: Progress,
) -> Analysis:
    if plan is None and not compiled.free_decisions and not compiled.free_controls:
        plan = compiled.plan()
    with np.errstate(all="ignore"):
        study = Study(problem, critical, progress)
        study.reproduction()
        study.equilibria()
        study.runs(compiled, plan)
        study.rule(compiled, plan, size)
        return study.answer()
