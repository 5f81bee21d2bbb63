"""The attractor that a switching rule leads to, as told from a long run: an equilibrium or a limit cycle."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from policyopt.analysis.equilibria import EquilibriumSolver
from policyopt.analysis.next_generation import NextGeneration, Undefined
from policyopt.analysis.stability import spectrum
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import evaluate
from policyopt.results.result import Switch
from policyopt.studies.analysis.analysis import Ending

COARSE_CYCLE_TOLERANCE = 1e-3
"""The relative error to which a cycle must repeat, where a closer look costs too much."""

_LONGEST = 10_000
"""The longest run, in units of the model's fastest time scale."""

_MOST_ROUNDS_A_CYCLE = 8
_FEWEST_SWITCHES = 4
"""A rule keeps switching if it does so this often in the second half of a run."""
_STILL = 1e-6
"""A compartment is at rest if it moves by less than this share of the population."""


class LongRun(NamedTuple):
    """The sampled states and the rounds of a long run, from either simulator."""

    times: Array
    states: Array
    """A row for each time."""
    switches: Sequence[Switch]
    end: float


class Attractor(NamedTuple):
    """Where a run leads, with the state of an equilibrium or the rounds of a cycle."""

    ending: Ending
    state: Array | None = None
    cycle: Sequence[Switch] = ()
    """The rounds of one cycle, and the first of the next."""

    @property
    def is_settled(self) -> bool:
        return self.ending not in ("keeps switching", "undecided")


def busiest_measure(switches: Sequence[Switch], since: float) -> str:
    """The measure that begins most rounds from `since` on, or in all if none begins so late."""
    late = [switch for switch in switches if switch.on >= since] or switches
    return Counter(switch.measure for switch in late).most_common(1)[0][0]


class AttractorClassifier:
    """Classifies the long-run behaviour of one policy."""

    def __init__(self, compiled: CompiledProblem, plan: Plan, ngm: NextGeneration) -> None:
        self.compiled, self.ngm, self.field = compiled, ngm, ngm.field
        self._values = {**compiled.constants, **plan.decisions}
        self._timings = {spec.name: spec.timing(self._values) for spec in compiled.measures}
        self._equilibria: dict[frozenset[str], list[tuple[Array, bool]]] = {}
        self._active = ~self.field.accumulators[: self.field.count]

    def run_lengths(self) -> Iterator[float]:
        """The lengths of ever longer runs."""
        field = self.field
        slopes = np.nan_to_num(field.jacobian(field.start({}), {})[: field.count, : field.count])
        fastest = max([np.abs(np.linalg.eigvals(slopes)).max(), *(10 / field.lags({})), 10 / self.compiled.end])
        last_start = max(timing["start"] for timing in self._timings.values())
        length = max(self.compiled.end, 100 / fastest, 4 * last_start)
        yield length
        while length * fastest < _LONGEST:
            length = 4 * length
            yield length

    def classify(self, run: LongRun, tolerance: float) -> Attractor:
        """Tell where a run leads from its second half. A cycle must repeat to the relative error `tolerance`."""
        late = [time for switch in run.switches for time in (switch.on, switch.off) if run.end / 2 <= time < run.end]
        if late:
            if cycle := self._cycle(run, tolerance):
                return Attractor("cycle", cycle=cycle)
            return Attractor("keeps switching" if len(late) >= _FEWEST_SWITCHES else "undecided")
        on = frozenset(switch.measure for switch in run.switches if switch.off >= run.end)
        state = self._limit(run, on)
        if state is None or any("duration" in self._timings[name] for name in on):
            return Attractor("undecided")
        return Attractor("on for good" if on else "equilibrium", state)

    def equilibria(self, on: frozenset[str]) -> list[tuple[Array, bool]]:
        """The endemic equilibria with these measures on, and whether each is stable."""
        if on not in self._equilibria:
            self._equilibria[on] = []
            with suppress(Undefined, KeyError, ProblemError):
                solver = EquilibriumSolver(self.ngm, self._levers(on))
                self._equilibria[on] = [
                    (y[: self.field.count], bool((spectrum(solver, y).real < 0).all())) for y in solver.endemic()
                ]
        return self._equilibria[on]

    def _levers(self, on: frozenset[str]) -> dict[str, float]:
        """The levers' values with these measures on. Raises KeyError where a lever follows the state."""
        specs = [spec for spec in self.compiled.measures if spec.name in on]
        specs.sort(key=lambda spec: self._timings[spec.name]["priority"])
        if self.field.time_varying or any(spec.route for spec in specs):
            raise Undefined("the model is not the same at all times")
        constants = {name: value for name, value in self._values.items() if name != "t"}
        levers = {name: evaluate(node, constants) for spec in specs for name, node in spec.set.items()}
        for spec in specs:
            for name, node in spec.scale.items():
                levers[name] = self.field.parameters(levers)[name] * evaluate(node, constants)
        return levers

    def _limit(self, run: LongRun, on: frozenset[str]) -> Array | None:
        """The state at which the run has come to rest, or round which it swings less and less."""
        third = run.states[(run.times >= 0.5 * run.end) & (run.times < 0.75 * run.end)]
        last = run.states[run.times >= 0.75 * run.end]
        if not len(third) or not len(last):
            return None
        active, slack, rows = self._active, _STILL * self.field.population, self.ngm.rows
        for state, stable in self.equilibria(on):
            nested = (third.min(0) - slack <= last.min(0)) & (last.max(0) <= third.max(0) + slack)
            around = (last.min(0) - slack <= state) & (state <= last.max(0) + slack)
            if stable and (nested & around)[active].all():
                return state
        regrowing = last[-1, rows].sum() > 1.001 * last[0, rows].sum() > 0
        if regrowing or (np.ptp(last, axis=0) > slack)[active].any():
            return None
        return np.where(np.ptp(last, axis=0) > slack, np.nan, np.where(last[-1] < 1e-3 * slack, 0.0, last[-1]))

    def _cycle(self, run: LongRun, tolerance: float) -> Sequence[Switch]:
        """The rounds of the shortest cycle that the run's end repeats three times, or none.

        The starts of the rounds are a Poincaré section, on which the periods and the states must recur.
        """
        name = busiest_measure(run.switches, run.end / 2)
        rounds = [switch for switch in run.switches if switch.measure == name]
        if math.isfinite(self._timings[name]["rounds"]):
            return ()
        for count in range(1, min(_MOST_ROUNDS_A_CYCLE, (len(rounds) - 1) // 3) + 1):
            starts = np.array([switch.on for switch in rounds[-3 * count - 1 :: count]])
            states = np.array([np.interp(starts, run.times, series) for series in run.states.T[self._active]])
            periods = np.diff(starts)
            cases = states[np.isin(np.flatnonzero(self._active), self.ngm.rows)].sum(0)
            repeats = np.ptp(periods) <= tolerance * periods[-1] and np.ptp(cases) <= 100 * tolerance * cases[-1]
            returns = np.ptp(states, axis=1).max() <= 10 * tolerance * np.abs(states).max()
            if repeats and returns and run.end - starts[-1] <= 1.01 * periods[-1]:
                return rounds[-count - 1 :]
        return ()
