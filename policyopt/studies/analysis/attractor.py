"""Judging from a long run where a switching rule leads."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from policyopt.analysis.equilibria import Landscape
from policyopt.analysis.next_generation import Generations, Undefined
from policyopt.analysis.stability import spectrum
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.compiled.problem import CompiledProblem
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import evaluate
from policyopt.results.result import Switch
from policyopt.studies.analysis.analysis import Ending

_LONGEST = 10_000
"""The longest run, in units of the model's fastest time scale."""

_MOST_ROUNDS_A_CYCLE = 8
_STILL = 1e-6


class Seen(NamedTuple):
    times: Array
    states: Array
    """A row for each time."""
    switches: Sequence[Switch]
    end: float


class Verdict(NamedTuple):
    ending: Ending
    state: Array | None = None
    cycle: Sequence[Switch] = ()
    """The rounds of one cycle, and the first of the next."""

    @property
    def final(self) -> bool:
        return self.ending not in ("keeps switching", "undecided")


def busiest(switches: Sequence[Switch], since: float) -> str:
    late = [switch for switch in switches if switch.on >= since] or switches
    return Counter(switch.measure for switch in late).most_common(1)[0][0]


class Judge:
    def __init__(self, compiled: CompiledProblem, plan: Plan, generations: Generations) -> None:
        self.compiled, self.generations, self.field = compiled, generations, generations.field
        self._values = {**compiled.constants, **plan.decisions}
        self._timings = {rule.name: rule.timing(self._values) for rule in compiled.measures}
        self._rests: dict[frozenset[str], list[tuple[Array, bool]]] = {}
        self._active = ~self.field.passive[: self.field.count]

    def lengths(self) -> Iterator[float]:
        """Ever longer runs."""
        field = self.field
        slopes = np.nan_to_num(field.jacobian(field.start({}), {})[: field.count, : field.count])
        fastest = max([np.abs(np.linalg.eigvals(slopes)).max(), *(10 / field.lengths({})), 10 / self.compiled.end])
        starts = [timing["start"] for timing in self._timings.values()]
        yield (length := max(self.compiled.end, 100 / fastest, 4 * max(starts)))
        while length * fastest < _LONGEST:
            yield (length := 4 * length)

    def __call__(self, seen: Seen, within: float) -> Verdict:
        """A cycle must repeat to the relative error `within`."""
        late = [time for own in seen.switches for time in (own.on, own.off) if seen.end / 2 <= time < seen.end]
        if late:
            cycle = self._cycle(seen, within)
            return Verdict("cycle", cycle=cycle) if cycle else Verdict("keeps switching" if late[3:] else "undecided")
        on = frozenset(own.measure for own in seen.switches if own.off >= seen.end)
        state = self._limit(seen, on)
        if state is None or any("duration" in self._timings[name] for name in on):
            return Verdict("undecided")
        return Verdict("on for good" if on else "equilibrium", state)

    def rests(self, on: frozenset[str]) -> list[tuple[Array, bool]]:
        """The endemic equilibria with these measures on, and whether each is stable."""
        if on not in self._rests:
            self._rests[on] = []
            with suppress(Undefined, KeyError, ProblemError):
                landscape = Landscape(self.generations, self._levers(on))
                self._rests[on] = [
                    (y[: self.field.count], bool((spectrum(landscape, y).real < 0).all())) for y in landscape.endemic()
                ]
        return self._rests[on]

    def _levers(self, on: frozenset[str]) -> dict[str, float]:
        """Raises KeyError where a lever follows the state."""
        rules = sorted(
            (r for r in self.compiled.measures if r.name in on), key=lambda r: self._timings[r.name]["priority"]
        )
        if self.field.timed or any(rule.route for rule in rules):
            raise Undefined("the model is not the same at all times")
        constants = {name: value for name, value in self._values.items() if name != "t"}
        levers = {name: evaluate(node, constants) for rule in rules for name, node in rule.set.items()}
        for rule in rules:
            for name, node in rule.scale.items():
                levers[name] = self.field.parameters(levers)[name] * evaluate(node, constants)
        return levers

    def _limit(self, seen: Seen, on: frozenset[str]) -> Array | None:
        """The state at which the run has come to rest, or round which it swings less and less."""
        third = seen.states[(seen.times >= 0.5 * seen.end) & (seen.times < 0.75 * seen.end)]
        last = seen.states[seen.times >= 0.75 * seen.end]
        if not len(third) or not len(last):
            return None
        active, slack, rows = self._active, _STILL * self.field.population, self.generations.rows
        for state, stable in self.rests(on):
            nested = (third.min(0) - slack <= last.min(0)) & (last.max(0) <= third.max(0) + slack)
            around = (last.min(0) - slack <= state) & (state <= last.max(0) + slack)
            if stable and (nested & around)[active].all():
                return state
        regrowing = last[-1, rows].sum() > 1.001 * last[0, rows].sum() > 0
        if regrowing or (np.ptp(last, axis=0) > slack)[active].any():
            return None
        return np.where(np.ptp(last, axis=0) > slack, np.nan, np.where(last[-1] < 1e-3 * slack, 0.0, last[-1]))

    def _cycle(self, seen: Seen, within: float) -> Sequence[Switch]:
        name = busiest(seen.switches, seen.end / 2)
        rounds = [own for own in seen.switches if own.measure == name]
        if math.isfinite(self._timings[name]["rounds"]):
            return ()
        for count in range(1, min(_MOST_ROUNDS_A_CYCLE, (len(rounds) - 1) // 3) + 1):
            starts = np.array([own.on for own in rounds[-3 * count - 1 :: count]])
            states = np.array([np.interp(starts, seen.times, own) for own in seen.states.T[self._active]])
            periods, cases = (
                np.diff(starts),
                states[np.isin(np.flatnonzero(self._active), self.generations.rows)].sum(0),
            )
            repeats = np.ptp(periods) <= within * periods[-1] and np.ptp(cases) <= 100 * within * cases[-1]
            returns = np.ptp(states, axis=1).max() <= 10 * within * np.abs(states).max()
            if repeats and returns and seen.end - starts[-1] <= 1.01 * periods[-1]:
                return rounds[-count - 1 :]
        return ()
