"""The reference simulator behind the `Simulator` interface."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from policyopt.problem.compiled import Plan
from policyopt.problem.errors import ProblemError
from policyopt.results.run import figures_of, objective_size
from policyopt.simulation.base import ACCURATE, ISOLATION, Evaluation, Simulator, Status
from policyopt.simulation.reference import replay
from policyopt.simulation.sample_models import with_sample


class ReferenceSimulator(Simulator):
    """Evaluates plans by SciPy's integrators. It is slow, has no derivatives, and keeps no trace.

    Attributes:
        fault: Why the last plan could not be run; empty if it could.
    """

    fault = ""

    def evaluate(
        self, plan: Plan, tolerance: float = ACCURATE, *, trace: bool = False, stop_times: Sequence[float] = ()
    ) -> Evaluation:
        decisions = {name: plan.decisions[name] for name in self.compiled.decisions}
        overrides = {name: value for name, value in plan.decisions.items() if name not in decisions}
        actual = Plan(decisions, plan.controls)
        try:
            compiled = with_sample(self.compiled, overrides)
            run = replay(compiled, actual, rtol=max(tolerance / 100, 1e-12))
            figures = figures_of(compiled, actual, run)
        except ProblemError as error:
            self.fault = str(error)
            return Evaluation.unrunnable(plan)
        self.fault = ""
        residuals, scales = [], []
        for name, spec in compiled.constraints.items():
            constraint = figures.constraints[name]
            residuals.append(constraint.value - constraint.limit if spec.upper else constraint.limit - constraint.value)
            sides = replace(compiled, costs={"value": spec.value, "limit": spec.limit})
            scales.append(abs(constraint.limit) or objective_size(sides, actual, run) or 1.0)
        return Evaluation(
            plan=plan,
            status=Status.STOPPED if run.stopped else Status.ENDED,
            objective=figures.objective,
            objective_size=objective_size(compiled, actual, run),
            rows=(*(f"constraints.{name}" for name in compiled.constraints), ISOLATION),
            # A run that isolates too many is an error here, so that row always holds.
            residuals=np.array([*residuals, -1.0]),
            constraint_scales=np.array([*scales, 1.0]),
            totals=np.array([run.totals[total] for total in compiled.totals]),
            sizes=np.array([run.sizes[total] for total in compiled.totals]),
            rounds=tuple(sum(switch.measure == spec.name for switch in run.switches) for spec in compiled.measures),
            end=run.end,
        )
