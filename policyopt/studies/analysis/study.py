"""The analysis of a problem, part by part. A part that does not apply is left out, with its reason."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from policyopt.analysis.equilibria import EquilibriumSolver
from policyopt.analysis.next_generation import NextGeneration, Undefined
from policyopt.analysis.stability import growth_rate
from policyopt.analysis.vector_field import VectorField
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.progress import Progress
from policyopt.studies.analysis import thresholds
from policyopt.studies.analysis.analysis import Analysis
from policyopt.studies.analysis.attractor import AttractorClassifier
from policyopt.studies.analysis.fate import fate_of
from policyopt.studies.analysis.fate_map import fate_map
from policyopt.studies.analysis.runs import course, outbreak
from policyopt.studies.analysis.stability import HOPF_RANGE, classify_equilibrium, find_equilibria, hopf_threshold


class Study:
    """Builds an `Analysis`. Each `add_` method adds some parts to the answer."""

    def __init__(self, problem: Problem, critical: Sequence[str], progress: Progress) -> None:
        self.problem, self.named, self.progress = problem, critical, progress
        self.uncontrolled = compiled_problem(problem, "none")
        self.field = VectorField(self.uncontrolled.dynamics)
        self.ngm = NextGeneration(self.field)
        self.parts: dict[str, Any] = {}
        self.left_out: dict[str, str] = {}
        self.assumptions: list[str] = []
        self._endemic: list[Array] = []

    def answer(self) -> Analysis:
        return Analysis(
            **self.parts,
            infected=self.ngm.infected,
            free_state=dict(zip(self.field.names, self.ngm.disease_free_state({}).tolist(), strict=True)),
            assumptions=[*self._about_the_model(), *self.assumptions],
            left_out=self.left_out,
            problem=self.problem,
        )

    @contextmanager
    def _part(self, name: str) -> Iterator[None]:
        """Record the reason if the part computed in this block has no value."""
        try:
            yield
        except (Undefined, RunError) as reason:
            self.left_out[name] = str(reason)

    def _about_the_model(self) -> Iterator[str]:
        """The assumptions that the model itself makes necessary."""
        model = self.field.model
        if self.problem.uncertainty:
            yield "Everything here is for the nominal values. `policyopt stress` samples the uncertainty."
        if self.field.time_varying:
            varying = ", ".join(name for name in model.parameters if name not in model.scope.constants)
            yield (
                f"The model changes with time ({varying or 'its rates name t'}). R0, critical values and "
                "equilibria hold everything at its value at time 0, so they are no average over a season or a history."
            )
        if model.impulses:
            yield "R0 ignores the transfers. Equilibria count those of a fixed amount as made, and no others."
        if not self.ngm.susceptible:
            yield "No compartment of susceptibles was found, so R0 is taken with the initial cases removed."

    def add_reproduction_numbers(self) -> None:
        """Add the growth rate, R0, the herd immunity threshold, the elasticities and the critical values."""
        ngm, parts = self.ngm, self.parts
        self.progress("finding R0")
        with self._part("growth_rate"):
            parts["growth_rate"] = growth_rate(ngm)
        with self._part("R0"):
            number = thresholds.basic_number(ngm)
            if (number - 1) * parts.get("growth_rate", 0) < 0 and abs(number - 1) > 1e-6:
                raise Undefined(
                    "the terms taken for new infections do not explain the growth; write the model as flows"
                )
            parts |= {"R0": number, "R0_by_strain": thresholds.by_strain(ngm)}
            parts["herd_immunity"] = max(1 - 1 / number, 0.0) if number else 0.0
            if thresholds.alternates(ngm):
                self.assumptions.append(
                    "Infection alternates between two populations, and R0 counts each step as a generation. The round "
                    f"trip gives R0² = {number**2:.6g}, which sets the threshold if only one of them is immunised."
                )
            parts["influences"] = thresholds.influences(ngm, number)
            self._critical(list(parts["influences"]))

    def _critical(self, influential: list[str]) -> None:
        """Add the critical values of the named parameters, or else of the most elastic."""
        names = self.named or influential[: thresholds.MOST_CRITICAL]
        self.parts["critical"] = critical = thresholds.critical_values(self.ngm, names)
        for name in self.named:
            if name not in critical:
                cause = "no value of it was found at which R0 is 1" if name in influential else "it does not move R0"
                self.left_out[f"critical.{name}"] = cause
        if not self.named and len(influential) > len(names):
            self.left_out["critical"] = (
                f"only the {len(names)} most elastic parameters were tried; name others with --critical"
            )

    def add_equilibria(self) -> None:
        """Add the equilibria, and Hopf bifurcations if the model has delays or parameters were named."""
        self.progress("finding equilibria")
        solver = EquilibriumSolver(self.ngm, {})
        states = find_equilibria(solver)
        self.parts["equilibria"] = equilibria = [classify_equilibrium(solver, y, self.left_out) for y in states]
        self._endemic = [y for y, equilibrium in zip(states, equilibria, strict=True) if equilibrium.endemic]
        if len(self._endemic) == len(states):
            self.left_out["disease_free"] = "none was found: cases are imported, or the population never settles"
        if self.field.delayed or self.named:
            self._hopf()

    def _hopf(self) -> None:
        """Add the Hopf bifurcations in the named parameters, or else in the most elastic that sets no delay."""
        if not self._endemic or "stability" in self.left_out:
            if self.field.delayed:
                self.left_out["hopf"] = "it takes an endemic state whose roots are known"
            return
        self.progress("finding the Hopf threshold")
        self.parts["hopf"] = {}
        influential = list(self.parts.get("influences", ()))
        for name in self.named or sorted(influential, key=self.field.sets_a_delay)[:1]:
            if hopf := hopf_threshold(self.ngm, name, self._endemic[-1]):
                self.parts["hopf"][name] = hopf
            elif self.field.delayed:
                self.left_out[f"hopf.{name}"] = f"none was found within a factor of {HOPF_RANGE} of its value"

    def add_runs(self, compiled: CompiledProblem, plan: Plan | None) -> None:
        """Add the outbreak with no policy, and R(t). `plan` is None where the policy leaves something free."""
        self.progress("simulating")
        lasting = bool(self._endemic) and ("R0" not in self.parts or self.parts["R0"] > 1)
        with self._part("outbreak"):
            self.parts["outbreak"] = epidemic = outbreak(self.uncontrolled, self.ngm, lasting=lasting)
            if not epidemic.over:
                self.left_out["final_size"] = "the infection is endemic" if lasting else "new infections do not stop"
            if self.field.delayed and not lasting and not epidemic.over and epidemic.peak:
                self.left_out["final_size"] += "; cases present at time 0 leave a fixed stage only by a transfer"
        if plan is None:
            self.assumptions.append(f"R(t) is for doing nothing, since {_why_not_runnable(compiled)}.")
            compiled, plan = self.uncontrolled, Plan()
        with self._part("run"):
            self.parts["run"] = course(compiled, plan, self.ngm)

    def add_fate(self, compiled: CompiledProblem, plan: Plan | None, size: int | None) -> None:
        """Add the fate of the policy's switching rule, and its map of fates unless `size` is 0."""
        if not any(measure.when or measure.until for measure in compiled.measures):
            self.left_out["fate"] = f"the policy {compiled.policy} has no measure with when or until"
            return
        self.progress("following the rule")
        with self._part("fate"):
            if plan is None:
                raise Undefined(_why_not_runnable(compiled))
            self.parts["fate"] = fate_of(AttractorClassifier(compiled, plan, self.ngm), plan)
        if size != 0:
            with self._part("fate_map"):
                self.parts["fate_map"] = fate_map(compiled, plan or compiled.plan(), self.ngm, size, self.progress)


def _why_not_runnable(compiled: CompiledProblem) -> str:
    """The reason why a policy with something free cannot be run."""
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
    """Analyse a problem under one policy. `critical` names parameters, and `size` is that of the map of fates."""
    if plan is None and not compiled.free_decisions and not compiled.free_controls:
        plan = compiled.plan()
    with np.errstate(all="ignore"):
        study = Study(problem, critical, progress)
        study.add_reproduction_numbers()
        study.add_equilibria()
        study.add_runs(compiled, plan)
        study.add_fate(compiled, plan, size)
        return study.answer()
