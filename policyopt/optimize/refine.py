"""From a coarse free-form plan to the continuous optimum, within the tolerance."""

from typing import NamedTuple

import numpy as np

from policyopt.optimize import pieces
from policyopt.optimize.aim import Aim, Attempt
from policyopt.optimize.local import improve
from policyopt.problem.plan import Plan, Schedule
from policyopt.problem.progress import Progress
from policyopt.problem.run import Array
from policyopt.symbolic.evaluator import Evaluator, Outcome

MOST_PIECES = 3_000
_MOST_PASSES = 10


class Refined(NamedTuple):
    outcome: Outcome
    settled: bool
    error: float = 0.0
    """What finer pieces might still gain, relative to the tolerance."""


def refine(evaluator: Evaluator, plan: Plan, aim: Aim, progress: Progress) -> Refined:
    """Halve the pieces and see what that gains; a loss that falls with their square then tells what is left."""
    shape = _Shape(evaluator, plan, aim)
    best = shape.solve(shape.sharpened(plan))
    if not shape.spans:
        return Refined(*best)
    error, reduction = np.inf, 4.0
    for _ in range(_MOST_PASSES):
        finer, reduction = shape.split(best.outcome.plan, reduction)
        count = max(len(own.values) for own in finer.controls.values())
        if count > MOST_PIECES:
            break
        progress(f"refining the schedule: {count} pieces")
        coarser, best = best.outcome, shape.solve(finer, like=best.outcome.plan)
        gain = abs(aim.score(coarser) - aim.score(best.outcome))
        error = gain / (reduction - 1) / aim.slack(best.outcome)
        best = shape.sharpen(best)
        if error <= 0.5 or (aim.closest and best.outcome.feasible):
            break
        reduction = min(max(4 * error, 3), 30)
    return Refined(*best, error)


class _Shape:
    def __init__(self, evaluator: Evaluator, plan: Plan, aim: Aim) -> None:
        self._evaluator, self._aim = evaluator, aim
        freedoms = {name: evaluator.case.freedom(name, plan.decisions) for name in evaluator.case.free_controls}
        self.spans = {
            name: freedom.high - freedom.low
            for name, freedom in freedoms.items()
            if freedom.step is None and freedom.low < freedom.high and name not in aim.held
        }
        # With delays, a mesh that moves would have to drag the delayed copies of itself along.
        self._moving = {} if evaluator.system.delays else self.spans

    def solve(self, plan: Plan, like: Plan | None = None) -> Attempt:
        """The jumps are those of `like`: in a plan that was just split, every old step would look like one."""
        jumps = dict(self._aim.jumps)
        for name, span in self._moving.items():
            old = (like or plan).controls[name]
            jumps[name] = np.searchsorted(
                plan.controls[name].times, [old.times[jump] for jump in pieces.jumps(old, span)]
            ).tolist()
        found, settled = improve(self._evaluator, plan, self._aim.but(jumps=jumps))
        shortest = 1e-7 * self._evaluator.case.horizon
        kept = {name: pieces.without_slivers(found.plan.controls[name], shortest) for name in self.spans}
        cleaned = _with(found.plan, kept)
        return Attempt(found if cleaned == found.plan else self._evaluator(cleaned, trace=True), settled)

    def sharpened(self, plan: Plan) -> Plan:
        return _with(plan, {name: pieces.sharpened(plan.controls[name], span) for name, span in self._moving.items()})

    def sharpen(self, attempt: Attempt) -> Attempt:
        """Try true jumps in place of the pieces that look like them."""
        blurred, aim = attempt.outcome, self._aim
        if (plan := self.sharpened(blurred.plan)) == blurred.plan:
            return attempt
        sharp = self.solve(plan)
        no_worse = aim.score(sharp.outcome) <= aim.score(blurred) + aim.slack(blurred) / 100
        return sharp if no_worse and (aim.closest or sharp.outcome.feasible) else attempt

    def split(self, plan: Plan, wanted: float) -> tuple[Plan, float]:
        """Finer pieces that should divide the loss by `wanted`, and the factor by which they really should."""
        rough = {name: pieces.roughness(plan.controls[name], span) for name, span in self.spans.items()}
        every = np.concatenate(list(rough.values()))
        # A loss of r / n^2 from n parts is least, for their number, where n goes with the cube root of r.
        density = np.sqrt(wanted * np.cbrt(every).sum() / every.sum()) if every.any() else 0.0
        counts: dict[str, Array] = {}
        for name, span in self.spans.items():
            counts[name] = np.clip(np.ceil(density * np.cbrt(rough[name]) - 0.25), 1, 12).astype(int)
            for jump in pieces.jumps(plan.controls[name], span):
                counts[name][jump - 1 : jump + 1] = np.maximum(counts[name][jump - 1 : jump + 1], 2)
            counts[name][[0, -1]] = np.maximum(counts[name][[0, -1]], 2)
        left = sum((rough[name] / counts[name] ** 2).sum() for name in counts)
        finer = _with(plan, {name: pieces.split(plan.controls[name], counts[name]) for name in counts})
        return finer, max(every.sum() / left, 2.0) if left else 2.0


def _with(plan: Plan, schedules: dict[str, Schedule]) -> Plan:
    return Plan(plan.decisions, plan.controls | schedules)
