"""Refinement of free-form controls: from a few constant pieces to the continuous optimum, within the tolerance.

Each pass splits the pieces so as to equidistribute the estimated loss, and solves again. The gain of the pass then
gives the loss that is left, by Richardson extrapolation. For mesh refinement in direct methods, see Betts, Practical
Methods for Optimal Control and Estimation Using Nonlinear Programming (2010).
"""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalOptions, LocalResult
from policyopt.optimize.local.solve import improve
from policyopt.optimize.thresholds import BINDS_WITHIN
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import Evaluation, Simulator
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.symbol_vector import column

MAX_PIECES = 3_000
_MAX_PASSES, _MAX_PARTS = 10, 12

_TARGET_ERROR = 0.45
"""The share of the tolerance that the pieces may lose. The rest is for the collocation mesh and post-processing."""

_ERROR_FLOOR = 0.5
"""A pass can gain little because its solve went badly. So its error is at least this share of what was predicted."""

_MIN_REDUCTION, _FIRST_REDUCTION, _MAX_REDUCTION = 3.0, 8.0, 30.0
"""The factor by which one pass aims to divide the loss."""


class Refined(NamedTuple):
    """The plan at which refinement ended, and whether its last solve converged."""

    evaluation: Evaluation
    converged: bool
    error: float = 0.0
    """What finer pieces might still gain, relative to the tolerance."""


def refine(simulator: Simulator, plan: Plan, options: LocalOptions) -> Refined:
    """Solve on ever finer pieces, until what they might still gain is within the tolerance or they are too many."""
    refiner = _Refiner(simulator, plan, options)
    best = refiner.solve(refiner.with_sharp_jumps(plan))
    if not refiner.spans:
        return Refined(*best)
    error, reduction = np.inf, _FIRST_REDUCTION
    for count in range(_MAX_PASSES):
        coarser = best.evaluation
        for target in (reduction, reduction / 2, reduction / 4):
            finer, reduction = refiner.split(coarser, max(target, _MIN_REDUCTION))
            if refiner.pieces(finer) <= MAX_PIECES:
                break
        else:
            break
        options.progress(f"refining the schedule: {refiner.pieces(finer)} pieces")
        best = refiner.solve(finer, jumps_of=coarser.plan)
        gain = abs(options.score(coarser) - options.score(best.evaluation))
        floor = _ERROR_FLOOR * error / reduction if count > 0 else 0
        error = max(gain / (reduction - 1) / options.allowed_error(best.evaluation), floor)
        if error <= _TARGET_ERROR or (options.feasibility and best.evaluation.feasible):
            break
        reduction = min(max(3 * error, _MIN_REDUCTION), _MAX_REDUCTION)
    return Refined(*best, error)


class _Refiner:
    """The steps of refinement. `spans` holds the range of each control whose pieces may change."""

    def __init__(self, simulator: Simulator, plan: Plan, options: LocalOptions) -> None:
        self._simulator, self._options = simulator, options
        spans = schedules.free_form_spans(simulator.compiled, plan)
        self.spans = {name: span for name, span in spans.items() if name not in options.fixed_pieces}
        # With delays, a mesh that moves would have to drag the delayed copies of itself along.
        self._moving = {} if simulator.compiled.delays else self.spans

    def pieces(self, plan: Plan) -> int:
        """The most pieces of any control that is being refined."""
        return max(len(plan.controls[name].values) for name in self.spans)

    def solve(self, plan: Plan, jumps_of: Plan | None = None) -> LocalResult:
        """Optimise the values and the times of the jumps, and drop the pieces that vanish or come after a stop.

        Args:
            jumps_of: The plan whose jumps count. In one that was just split, every old step would look like a jump.
        """
        simulator, options = self._simulator, self._options
        jumps = dict(options.free_times)
        for name, span in self._moving.items():
            old = (jumps_of or plan).controls[name]
            times = [old.times[jump] for jump in schedules.jumps(old, span)]
            jumps[name] = (np.flatnonzero(np.isin(plan.controls[name].times[1:-1], times)) + 1).tolist()
        # Jumps that hardly matter can lead IPOPT astray, so it gets a second try with the times as they are.
        retry = any(jumps[name] for name in self._moving)
        best, converged = improve(simulator, plan, replace(options, free_times=jumps, fallback=not retry))
        if retry and not converged:
            no_jumps = jumps | dict.fromkeys(self._moving, ())
            best, converged = improve(simulator, best.plan, replace(options, free_times=no_jumps))
        horizon, controls = simulator.compiled.horizon, {}
        for name in self.spans:
            used = schedules.ending_at(best.plan.controls[name], min(best.end * (1 + 1e-3), horizon))
            controls[name] = schedules.without_slivers(schedules.ending_at(used, horizon), 1e-7 * horizon)
        if (cleaned := best.plan.with_controls(controls)) != best.plan:
            best = replace(simulator.evaluate(cleaned, trace=True), multipliers=best.multipliers)
        return LocalResult(best, converged)

    def with_sharp_jumps(self, plan: Plan) -> Plan:
        """The plan with a true jump in place of each piece that stands in for one."""
        controls = {name: schedules.sharpened(plan.controls[name], span) for name, span in self._moving.items()}
        return plan.with_controls(controls)

    def _order(self, evaluation: Evaluation) -> int:
        """The order of the loss in a piece's length: 2, or 1 if the control itself is in an extremum that counts."""
        if not isinstance(self._simulator, CasadiSimulator):
            return 2
        system = self._simulator.system
        controls = column(system.symbols.tables[f"control {name}"].value for name in self.spans)
        jacobian = self._simulator.goal_slopes(evaluation)[0]
        active = np.append(True, evaluation.scaled_residuals[:-1] > -BINDS_WITHIN)
        for total, slopes in zip(system.totals, jacobian[active].T, strict=True):
            if slopes.any() and total in system.extrema and ca.depends_on(system.extrema[total], controls):
                return 1
        return 2

    def split(self, evaluation: Evaluation, target: float) -> tuple[Plan, float]:
        """Finer pieces that should divide the loss by `target`, and the factor by which they really should."""
        plan, order = evaluation.plan, self._order(evaluation)
        horizon = self._simulator.compiled.horizon
        used = {name: schedules.ending_at(plan.controls[name], min(evaluation.end, horizon)) for name in self.spans}
        losses = {name: schedules.roughness(used[name], span, order) for name, span in self.spans.items()}
        totals = sum(loss.sum(axis=1) for loss in losses.values()) + np.full(2, 1e-300)
        shares = {name: loss / totals[:, None] for name, loss in losses.items()}
        # A loss of r / n^order from n parts is least, for their number, where n goes with this root of r.
        roots = {name: share.mean(axis=0) ** (1 / (order + 1)) for name, share in shares.items()}
        density = (target * sum(root.sum() for root in roots.values())) ** (1 / order)
        counts, finer = {}, {}
        for name, span in self.spans.items():
            # A loss of first order lies where the cap binds, which may be where the control varies least.
            fewest = np.where(roots[name] > (0.1 * roots[name].max() if order == 2 else 0), 2, 1)
            for jump in (*schedules.jumps(used[name], span), 0, len(fewest)):
                fewest[max(jump - 1, 0) : jump + 1] = 2
            counts[name] = np.clip(np.round(density * roots[name]), fewest, _MAX_PARTS).astype(int)
            finer[name] = schedules.ending_at(schedules.split(used[name], counts[name]), horizon)
        left = np.max(sum((shares[name] / counts[name] ** order).sum(axis=1) for name in counts))
        if order == 1 and left:
            left = max(left, *(1 / np.median(counts[name][roots[name] > 0]) for name in counts if roots[name].any()))
        return plan.with_controls(finer), max(1 / left, 2.0) if left else 2.0
