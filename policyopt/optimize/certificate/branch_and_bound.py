"""Branch and bound over the schedules, stage by stage (Morin and Marsten, Operations Research 24, 1976).

Every beginning of a schedule is run, and dropped once its cost so far and a bound on the rest reach the best cost
known. When too many are left, the cells of that bound are halved.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from policyopt.optimize.certificate.base import UNBOUNDED, Budget, NoBoundError, OverBudgetError
from policyopt.optimize.certificate.cell_bound import CellBound, CellGraph, Start
from policyopt.optimize.certificate.flow import Flow
from policyopt.optimize.certificate.goals import SLACK, Goals
from policyopt.optimize.certificate.lattice import Lattice, UnresolvedError
from policyopt.optimize.certificate.reduction import ReducedModel
from policyopt.optimize.certificate.stages import Mode, Stages
from policyopt.optimize.options import SolveOptions
from policyopt.problem.arrays import Array
from policyopt.problem.words import figure
from policyopt.simulation.base import Evaluation, best_of, objective_scale
from policyopt.simulation.casadi.simulator import CasadiSimulator

WORK = 1.5e10
"""The budget: about 20 seconds of one processor."""
ALLOWANCE = 1e-5
"""The share of the objective's scale that is taken off the bound, for the error of integration."""
_TOLERANCE = 1e-7
"""Of each step of integration along a schedule."""
_RESERVE = 0.25
"""The share of the budget that the cells must leave to the last descent."""
_FIRST_WIDTH = 2_000
"""The open schedules that are carried on before any cells are made."""
_MOST_BYTES = 1e8
"""Of the schedules at one stage."""
_DIVE_WIDTH = 200
"""The schedules that are followed to the end after each pass over the cells, in search of a better plan."""
_PILOT_WIDTH, _PILOT_TOLERANCE, _NARROWEST = 50, 1e-3, 1e-4
"""Of the random schedules that size the first cells."""
_SIMULATION_WORK = 1e7
_MOST_SIMULATED = 200
_MOST_PASSES = 12
_MEANINGLESS = -1e50
"""A bound below this has come from `UNBOUNDED`."""


class _Nodes(NamedTuple):
    """Beginnings of schedules, all up to one stage. The last axis of every array runs over them.

    Attributes:
        schedules: The position of the mode taken in each stage so far.
        states: Of the dwell rules' automaton.
        bounds: The least that a feasible plan with this beginning can cost.
    """

    schedules: Array
    coordinates: Array
    states: Array
    sums: Array
    peaks: Array
    bounds: Array

    @property
    def stage(self) -> int:
        return len(self.schedules)

    @property
    def size(self) -> int:
        return len(self.bounds)

    @property
    def bound(self) -> float:
        return float(self.bounds.min(initial=np.inf))

    def take(self, positions: Array) -> "_Nodes":
        return _Nodes(*(array.take(positions, axis=-1) for array in self))

    def allowing(self, mode: Mode) -> "_Nodes":
        """Those after which the dwell rules allow this mode."""
        return self.take(np.flatnonzero(mode.targets[self.states] >= 0))


def _joined(parts: list[_Nodes]) -> _Nodes:
    return _Nodes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class BranchAndBound:
    """Looks for a cheaper plan than the incumbent, and proves how cheap one can be.

    Attributes:
        best: The incumbent, or the better plan that was found.
    """

    def __init__(self, simulator: CasadiSimulator, incumbent: Evaluation, options: SolveOptions) -> None:
        self._simulator, self._options, self.best = simulator, options, incumbent
        self._budget = Budget(WORK)
        self._goals = Goals(simulator, incumbent)
        self._stages = Stages(simulator, self._goals, self._budget)
        model = ReducedModel(simulator, self._goals, self._stages)
        looks = 16 if self._goals.has_peak_cost else 4
        self._flow = Flow(model, simulator.compiled.end, looks, self._budget)
        self._root = _Nodes(
            schedules=np.zeros((0, 1), np.uint8),
            coordinates=model.initial[:, None],
            states=np.zeros(1, int),
            sums=np.zeros((self._goals.sums, 1)),
            peaks=np.full((len(self._goals.peaks), 1), UNBOUNDED),
            bounds=np.full(1, UNBOUNDED),
        )
        self._open = self._root
        self._cells: CellBound | None = None
        self._simulated: set[bytes] = set()
        self._proved = UNBOUNDED
        self._failed = np.inf
        """The least bound of the schedules whose integration failed, and about which no more is known."""

    @property
    def threshold(self) -> float:
        """The cost that a plan must beat to be of interest."""
        if not self.best.feasible:
            return np.inf
        return self.best.objective - 0.1 * self._options.tolerance * objective_scale(self.best)

    @property
    def is_closed(self) -> bool:
        """Whether no plan beats the threshold."""
        return min(self._proved, self._failed) >= self.threshold

    @property
    def lower_bound(self) -> float:
        """What no feasible plan costs less than: infinite if there is none, and minus infinity if nothing is known."""
        bound = min(self._proved, self._failed, self.threshold)
        return bound - self._allowance(self.best) if bound > _MEANINGLESS else -np.inf

    def _allowance(self, evaluation: Evaluation) -> float:
        """The most by which integration may err on the cost of a plan like this one.

        The steps are sized for the first incumbent, so it falls only so far with a much cheaper plan.
        """
        return ALLOWANCE * max(objective_scale(evaluation), evaluation.objective_size, self._goals.scale / 10)

    def run(self) -> None:
        """Work until the gap is closed or the budget is spent."""
        with suppress(OverBudgetError):
            self._check_incumbent()
            with suppress(OverBudgetError), self._budget.keeping(_RESERVE * WORK):
                self._branch(_FIRST_WIDTH)
                if not self._is_finished:
                    self._refine()
            if not self._is_finished:
                self._dive(None)

    @property
    def _is_finished(self) -> bool:
        return self._proved >= self.threshold or self._open.stage == len(self._stages.modes)

    def _refine(self) -> None:
        """Bound and branch in turn, with ever narrower cells. If the first are too many, wider ones are tried."""
        widths = self._first_widths()
        for _ in range(_MOST_PASSES):
            left = self._budget.left
            try:
                with self._budget.keeping(0 if self._cells else left / 2):
                    self._bound(Lattice(widths))
            except UnresolvedError:
                widths = widths / 2
                continue
            except OverBudgetError:
                if self._cells:
                    raise
                widths = widths * 3
                continue
            work, widths = left - self._budget.left, widths / 2
            if self._cells and not self._is_finished:
                self._dive(_DIVE_WIDTH)
                self._branch(_FIRST_WIDTH + max(len(layer.keys) for layer in self._cells.layers.values()))
            if self._is_finished or work > self._budget.left:
                return

    def _bound(self, lattice: Lattice) -> None:
        """Bound the sums to come on this lattice, and drop the open schedules that it rules out."""
        nodes = self._open
        graph = CellGraph(self._flow, self._stages, self._goals, self._budget, lattice, self._cells)
        start = Start(nodes.stage, nodes.coordinates, nodes.states, nodes.sums, nodes.peaks)
        with np.errstate(over="ignore", invalid="ignore"):  # a wide cell may reach where the model blows up
            self._cells = graph.bound(start, self.threshold, self._report)
        self._open = self._pruned(nodes) if self._cells else nodes.take(np.arange(0))
        self._prove(self._open.bound)

    def _branch(self, width: int) -> None:
        """Carry the open schedules on, for as long as they are no more than `width`."""
        while not self._is_finished and self._open.size <= min(width, self._widest):
            self._open = self._children(self._open)
            self._prove(self._open.bound)
            if self._open.stage == len(self._stages.modes):
                self._prove(self._simulate(self._open))

    def _dive(self, width: int | None) -> None:
        """Follow the open schedules to the end, but only the `width` most promising, or as many as the budget allows.

        No plan costs less than the lowest bound that was left behind.
        """
        nodes, left_behind, work = self._open, np.inf, 0.0
        for stages_left in range(len(self._stages.modes) - nodes.stage, 0, -1):
            # Late stages have few open schedules, so each stage may take about twice its even share.
            affordable = self._budget.left / (stages_left / 2 + 4) / work if work else nodes.size
            most = int(min(width or max(affordable, 1), self._widest))
            if not nodes.size:
                break
            if nodes.size > most:
                order = np.argsort(nodes.bounds, kind="stable")
                left_behind = min(left_behind, nodes.bounds[order[most]])
                nodes = nodes.take(order[:most])
            left, count = self._budget.left, nodes.size
            nodes = self._children(nodes)
            work = (left - self._budget.left) / (count + _DIVE_WIDTH)
            self._prove(min(left_behind, nodes.bound))
        self._prove(min(left_behind, self._simulate(nodes)))

    @property
    def _widest(self) -> int:
        size = len(self._stages.modes) + 8 * (4 + self._goals.sums + len(self._goals.peaks))
        return int(_MOST_BYTES / size / max(map(len, self._stages.modes)))

    def _prove(self, bound: float) -> None:
        self._proved = max(self._proved, bound)

    def _children(self, nodes: _Nodes) -> _Nodes:
        """The ways through the next stage that may beat the threshold."""
        self._report()
        children = []
        for position, mode in enumerate(self._stages.modes[nodes.stage]):
            child = self._extended(nodes.allowing(mode), position)
            failed = np.isnan(child.sums[0])
            self._failed = min(self._failed, child.bounds[failed].min(initial=np.inf))
            children.append(self._pruned(child.take(np.flatnonzero(~failed))))
        return _joined(children)

    def _extended(self, nodes: _Nodes, position: int, tolerance: float = _TOLERANCE) -> _Nodes:
        """The nodes after one more stage, in the mode at this position."""
        mode = self._stages.modes[nodes.stage][position]
        self._budget.spend((300 + 4 * nodes.stage) * nodes.size)
        image = self._flow(mode, nodes.coordinates, tolerance)
        return _Nodes(
            schedules=np.vstack([nodes.schedules, np.full(nodes.size, position, np.uint8)]),
            coordinates=image.coordinates,
            states=mode.targets[nodes.states],
            sums=nodes.sums + image.sums + mode.charges[:, nodes.states],
            peaks=np.maximum(nodes.peaks, image.peaks),
            bounds=nodes.bounds,
        )

    def _pruned(self, nodes: _Nodes) -> _Nodes:
        """Those of the nodes that may beat the threshold, with their bounds brought up to date."""
        to_come = self._flow.model.floors[nodes.stage, :, None]
        if self._cells and nodes.stage < len(self._stages.modes):
            to_come = np.maximum(to_come, self._cells.to_come(nodes.stage, nodes.coordinates, nodes.states))
        bounds = np.maximum(nodes.bounds, self._goals.bound(nodes.sums + to_come, nodes.peaks))
        return nodes._replace(bounds=bounds).take(np.flatnonzero(bounds < self.threshold))

    def _simulate(self, leaves: _Nodes) -> float:
        """Let the simulator judge whole schedules, cheapest first. Return the lowest bound of those left unjudged."""
        for count, leaf in enumerate(np.argsort(leaves.bounds, kind="stable")):
            if leaves.bounds[leaf] >= self.threshold or count == _MOST_SIMULATED:
                return float(leaves.bounds[leaf])
            schedule = leaves.schedules[:, leaf]
            if schedule.tobytes() not in self._simulated:
                self._budget.spend(_SIMULATION_WORK)
                self._simulated.add(schedule.tobytes())
                evaluation = self._simulator.evaluate(self._stages.plan(schedule.tolist()))
                self._check(leaves.take(np.array([leaf])), evaluation)
                self.best = best_of(self.best, evaluation)
        return np.inf

    def _check(self, leaf: _Nodes, evaluation: Evaluation) -> None:
        """Give the bound up if the reduced model and the simulator disagree about a plan."""
        if not evaluation.ran:
            return
        excess = self._goals.rows(leaf.sums, leaf.peaks)[:, 0] - self._goals.rows_of(evaluation)
        # A peak is understated by design, and the other rows may hold peaks.
        error = excess[0] if self._goals.has_peak_cost else abs(excess[0])
        if not (error * self._goals.scale <= self._allowance(evaluation) / 2 and excess.max() <= SLACK / 2):
            raise NoBoundError("the runs are too sensitive: two integrations of one plan disagree")

    def _check_incumbent(self) -> None:
        node = self._root
        for stage in range(len(self._stages.modes)):
            node = self._extended(node, self._stages.position(stage, self.best.plan))
        self._check(node, self.best)

    def _first_widths(self) -> Array:
        """How far each coordinate moves in a stage, on average over random schedules that are still open."""
        nodes, moves, random = self._root, [], np.random.default_rng(0)
        for modes in self._stages.modes:
            if not nodes.size or (len(modes) == 1 and modes is self._stages.modes[-1]):
                break
            children = []
            for position, mode in enumerate(modes):
                parents = nodes.allowing(mode)
                child = self._extended(parents, position, _PILOT_TOLERANCE)
                if len(modes) > 1 and child.size:
                    moves.append(np.nan_to_num(np.abs(child.coordinates - parents.coordinates)).mean(axis=1))
                children.append(self._pruned(child))
            nodes = _joined(children)
            nodes = nodes.take(random.permutation(nodes.size)[:_PILOT_WIDTH])
        return np.asarray(np.mean(moves or [np.ones(len(nodes.coordinates))], axis=0).clip(_NARROWEST))

    def _report(self) -> None:
        bound = self.lower_bound
        self._options.progress(f"proving a lower bound{f', so far {figure(bound, 5)}' if np.isfinite(bound) else ''}")
