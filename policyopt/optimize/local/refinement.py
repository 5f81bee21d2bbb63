"""From a coarse free-form plan to the continuous optimum, within the tolerance."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.solve import improve
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.progress import Progress
from policyopt.simulation.base import Evaluation
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.symbol_vector import column

MOST_PIECES = 3_000
_MOST_PASSES = 10

_MOST_TO_SHARPEN = 300
"""Among more pieces than this, one that blurs a jump is too short to be worth another solve."""


class Refined(NamedTuple):
    evaluation: Evaluation
    converged: bool
    error: float = 0.0
    """What finer pieces might still gain, relative to the tolerance."""


def refine(simulator: CasadiSimulator, plan: Plan, aim: LocalOptions, progress: Progress) -> Refined:
    """Halve the pieces and see what that gains; a loss that falls with their square then tells what is left."""
    shape = _Shape(simulator, plan, aim)
    best = shape.solve(sharp := shape.sharpened(plan), optional=sharp != plan)
    if not best.converged and sharp != plan:
        best = shape.solve(plan)
    if not shape.spans:
        return Refined(*best)
    error, reduction = np.inf, 8.0
    for passes in range(_MOST_PASSES):
        for wanted in (reduction, reduction / 2, reduction / 4):
            finer, reduction = shape.split(best.evaluation, max(wanted, 3))
            if (count := max(len(finer.controls[name].values) for name in shape.spans)) <= MOST_PIECES:
                break
        else:
            break
        progress(f"refining the schedule: {count} pieces")
        coarser, best = best.evaluation, shape.solve(finer, like=best.evaluation.plan)
        gain = abs(aim.score(coarser) - aim.score(best.evaluation))
        # A pass can also gain little because its solve went badly, so the last estimate still counts for something.
        error = max(gain / (reduction - 1) / aim.allowed_error(best.evaluation), error / reduction / 2 if passes else 0)
        if error <= 0.45 or (aim.feasibility and best.evaluation.feasible):
            break
        reduction = min(max(3 * error, 3), 30)
    few = all(len(best.evaluation.plan.controls[name].values) <= _MOST_TO_SHARPEN for name in shape.spans)
    return Refined(*(shape.sharpen(best) if few else best), error)


class _Shape:
    def __init__(self, simulator: CasadiSimulator, plan: Plan, aim: LocalOptions) -> None:
        self._simulator, self._aim = simulator, aim
        control_bounds = {
            name: simulator.compiled.control_bounds(name, plan.decisions) for name in simulator.compiled.free_controls
        }
        self.spans = {
            name: bounds.high - bounds.low
            for name, bounds in control_bounds.items()
            if bounds.step is None and bounds.low < bounds.high and name not in aim.fixed_pieces
        }
        # With delays, a mesh that moves would have to drag the delayed copies of itself along.
        self._moving = {} if simulator.system.delays else self.spans

    def solve(self, plan: Plan, like: Plan | None = None, *, optional: bool = False) -> LocalResult:
        """The jumps are those of `like`: in a plan that was just split, every old step would look like one."""
        jumps = dict(self._aim.free_times)
        for name, span in self._moving.items():
            old = (like or plan).controls[name]
            sharp = [old.times[jump] for jump in schedules.jumps(old, span)]
            jumps[name] = (np.flatnonzero(np.isin(plan.controls[name].times[1:-1], sharp)) + 1).tolist()
        # Jumps that hardly matter can lead IPOPT astray, so it gets a second try with the times as they are.
        still = {**self._aim.free_times, **dict.fromkeys(self._moving, ())}
        twice = not optional and any(jumps[name] for name in self._moving)
        found, converged = improve(
            self._simulator, plan, replace(self._aim, free_times=jumps, fallback=not (optional or twice))
        )
        if twice and not converged:
            found, converged = improve(self._simulator, found.plan, replace(self._aim, free_times=still))
        horizon, kept = self._simulator.compiled.horizon, {}
        for name in self.spans:
            used = schedules.ending_at(found.plan.controls[name], min(found.end * (1 + 1e-3), horizon))
            kept[name] = schedules.without_slivers(schedules.ending_at(used, horizon), 1e-7 * horizon)
        cleaned = found.plan.with_controls(kept)
        if cleaned != found.plan:
            found = replace(self._simulator.evaluate(cleaned, trace=True), multipliers=found.multipliers)
        return LocalResult(found, converged)

    def sharpened(self, plan: Plan) -> Plan:
        return plan.with_controls(
            {name: schedules.sharpened(plan.controls[name], span) for name, span in self._moving.items()}
        )

    def sharpen(self, attempt: LocalResult) -> LocalResult:
        """Try true jumps in place of the pieces that look like them."""
        blurred, aim = attempt.evaluation, self._aim
        if (plan := self.sharpened(blurred.plan)) == blurred.plan:
            return attempt
        sharp = self.solve(plan, optional=True)
        no_worse = aim.score(sharp.evaluation) <= aim.score(blurred) + aim.allowed_error(blurred) / 100
        if not no_worse or not (aim.feasibility or sharp.evaluation.feasible):
            return attempt
        return LocalResult(
            replace(sharp.evaluation, multipliers=sharp.evaluation.multipliers or blurred.multipliers),
            attempt.converged,
        )

    def _order(self, evaluation: Evaluation) -> int:
        """The power of a piece's length by which its loss falls: 1 if the control itself is in a peak that binds."""
        system = self._simulator.system
        controls = column(system.symbols.tables[f"control {name}"].value for name in self.spans)
        rows, slopes, _ = self._simulator.goal_slopes(evaluation, evaluation.totals)
        binding = np.append(True, rows[1:, 0] > -1e-3 * evaluation.constraint_scales[:-1])
        felt = {total for total, slope in zip(system.totals, slopes[binding].T, strict=True) if slope.any()}
        return 1 if any(ca.depends_on(system.extrema[total], controls) for total in felt & system.extrema.keys()) else 2

    def split(self, evaluation: Evaluation, wanted: float) -> tuple[Plan, float]:
        """Finer pieces that should divide the loss by `wanted`, and the factor by which they really should."""
        plan, order = evaluation.plan, self._order(evaluation)
        horizon = self._simulator.compiled.horizon
        used = {name: schedules.ending_at(plan.controls[name], min(evaluation.end, horizon)) for name in self.spans}
        coarse = {name: schedules.roughness(used[name], span, order) for name, span in self.spans.items()}
        totals = sum(own.sum(axis=1) for own in coarse.values()) + np.full(2, 1e-300)
        shares = {name: own / totals[:, None] for name, own in coarse.items()}
        # A loss of r / n^order from n parts is least, for their number, where n goes with this root of r.
        roots = {name: own.mean(axis=0) ** (1 / (order + 1)) for name, own in shares.items()}
        density = (wanted * sum(own.sum() for own in roots.values())) ** (1 / order)
        counts: dict[str, Array] = {}
        for name, span in self.spans.items():
            # A loss of first order lies where the cap binds, which may be where the control varies least.
            fewest = np.where(roots[name] > (0.1 * roots[name].max() if order == 2 else 0), 2, 1)
            for jump in (*schedules.jumps(used[name], span), 0, len(fewest)):
                fewest[max(jump - 1, 0) : jump + 1] = 2
            counts[name] = np.clip(np.round(density * roots[name]), fewest, 12).astype(int)
        left = np.max(sum((shares[name] / counts[name] ** order).sum(axis=1) for name in counts))
        if order == 1 and left:
            left = max(left, *(1 / np.median(counts[name][roots[name] > 0]) for name in counts if roots[name].any()))
        finer = plan.with_controls(
            {name: schedules.ending_at(schedules.split(used[name], counts[name]), horizon) for name in counts}
        )
        return finer, max(1 / left, 2.0) if left else 2.0
