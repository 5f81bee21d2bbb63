"""Moves that no gradient makes: a measure is taken from where it does least, and put where it may help.

A measure that is empty, overruled or joined to its neighbour has no slope that would lead it elsewhere. The remedy is
that of split-and-merge EM (Ueda and others, Neural Computation, 2000): merge two, split a third, and solve again.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.measures.overlaps import end_of, spells_in_force
from policyopt.optimize.strategies.measures.settings import Measures, Settings
from policyopt.problem.compiled import Plan
from policyopt.simulation.base import COARSE, Evaluation, Simulator, objective_scale

Spells = dict[str, Settings]
"""The settings of dated measures, by name."""

_REDUNDANT = 2e-4
"""A measure is redundant if its removal costs less than this share."""
_REMOVALS = 2
"""How many of the cheapest removals are followed up, if no measure is redundant."""
_GAP = 0.2
"""The share of a spell's length by which its two halves are set apart."""
_DATES, _NEW_SPELLS = 24, 2
"""A new spell is tried at this many dates, and the best few are solved."""


class _Removal(NamedTuple):
    """The spells that are left without the `freed` measure, the one that absorbed it if any, and their merit."""

    merit: float
    freed: str
    rest: Spells
    absorber: str | None


class Moves:
    """The moves from one local optimum of a policy with two movable measures or more."""

    def __init__(self, simulator: Simulator, measures: Measures, optimum: Evaluation) -> None:
        self._simulator, self._measures, self._optimum = simulator, measures, optimum
        self._horizon = min(simulator.compiled.horizon, optimum.end)
        self._spells = spells_in_force(measures, optimum.plan.decisions, self._horizon)

    def plans(self) -> Iterator[Plan]:
        """The starts for further local solves, the most promising first."""
        removals = sorted(self._removals(), key=lambda removal: removal.merit)
        is_redundant = removals[0].merit <= merit(self._optimum) + _REDUNDANT * objective_scale(self._optimum)
        for removal in removals[: 1 if is_redundant else _REMOVALS]:
            yield from self._insertions(removal)
        yield from self._nestings()
        yield from self._exchanges()

    def _removals(self) -> Iterator[_Removal]:
        """Each measure dropped, and each two like neighbours merged."""
        for name in self._spells:
            yield self._removal(name, self._spells, None)
        for first, second in self._neighbours():
            yield self._removal(
                second, self._spells | {first: _merged(self._spells[first], self._spells[second])}, first
            )

    def _removal(self, freed: str, spells: Spells, absorber: str | None) -> _Removal:
        rest = {name: spell for name, spell in spells.items() if name != freed}
        empty = spells[freed] | {"start": max(map(end_of, rest.values())), "duration": 0.0}
        return _Removal(merit(self._evaluate(rest | {freed: empty})), freed, rest, absorber)

    def _insertions(self, removal: _Removal) -> Iterator[Plan]:
        """The freed measure as half of each like spell, and as a new spell at its best dates, in order of merit."""
        _, freed, rest, absorber = removal
        starts = self._new_spells(freed, rest)
        for name, spell in rest.items():
            if name != absorber and spell["duration"] > 0 and self._measures.are_alike(name, freed):
                first, second = _halves(spell, can_shorten=self._measures.is_free(name, "duration"))
                starts.append(self._evaluate(rest | {name: first, freed: second}))
        return (start.plan for start in sorted(starts, key=merit) if start.ran)

    def _new_spells(self, freed: str, rest: Spells) -> list[Evaluation]:
        """The best few local minima, over its date, of adding a spell like the others but shorter."""
        like = [spell for name, spell in rest.items() if self._measures.are_alike(name, freed)]
        model = max(like, key=lambda spell: spell["duration"], default=self._spells[freed])
        spacing = self._horizon / _DATES
        duration = max(model["duration"] / 3, spacing / 2)
        dates = [*(np.arange(_DATES) * spacing).tolist(), *(end_of(spell) for spell in rest.values())]
        free_dates = sorted(
            date for date in dates if not any(spell["start"] <= date + duration / 2 < end_of(spell) for spell in like)
        )
        tried = [self._evaluate(rest | {freed: model | {"start": date, "duration": duration}}) for date in free_dates]
        merits = np.array([np.inf, *map(merit, tried), np.inf])
        is_minimum = (merits[1:-1] < merits[:-2]) & (merits[1:-1] <= merits[2:])
        return sorted((tried[index] for index in np.flatnonzero(is_minimum)), key=merit)[:_NEW_SPELLS]

    def _nestings(self) -> Iterator[Plan]:
        """The weaker of two neighbours drawn out around the other, so that two measures make three spells."""
        for pair in self._neighbours():
            first, second = (self._spells[name] for name in pair)
            margin = _GAP * min(first["duration"], second["duration"])
            if _effects(first) != _effects(second) and second["start"] <= end_of(first) + margin:
                start, end = first["start"] - margin, max(end_of(first), end_of(second)) + margin
                around = (
                    {pair[0]: first | {"duration": end - first["start"]}},
                    {pair[1]: second | {"start": start, "duration": end_of(second) - start}},
                )
                yield min((self._evaluate(self._spells | change) for change in around), key=merit).plan

    def _exchanges(self) -> Iterator[Plan]:
        """Two measures in each other's place, where some setting or their priority tells them apart."""
        measures, decisions = self._measures, self._optimum.plan.decisions
        for one, other in combinations(self._spells, 2):
            timings = ({key: self._spells[name][key] for key in ("start", "duration")} for name in (other, one))
            if not measures.are_interchangeable(one, other):
                spells = {name: self._spells[name] | timing for name, timing in zip((one, other), timings, strict=True)}
                yield self._simulator.compiled.plan(measures.fit_in_order(self._spells | spells, decisions))

    def _neighbours(self) -> Iterator[tuple[str, str]]:
        """The like measures that follow one another."""
        in_order = sorted(self._spells, key=lambda name: self._spells[name]["start"])
        return (pair for pair in pairwise(in_order) if self._measures.are_alike(*pair))

    def _evaluate(self, spells: Spells) -> Evaluation:
        decisions = self._measures.fit_in_order(spells, self._optimum.plan.decisions)
        return self._simulator.evaluate(self._simulator.compiled.plan(decisions), COARSE)


def _effects(spell: Settings) -> Settings:
    return {key: round(value, 6) for key, value in spell.items() if key not in ("start", "duration")}


def _merged(first: Settings, second: Settings) -> Settings:
    """One spell from the first's start, as long as the two are on, at their mean strength."""
    added = max(end_of(second) - max(second["start"], end_of(first)), 0.0)
    duration = first["duration"] + added
    share = added / duration if duration else 0.0
    mean = {key: value + share * (second.get(key, value) - value) for key, value in first.items()}
    return mean | {"start": first["start"], "duration": duration}


def _halves(spell: Settings, *, can_shorten: bool) -> tuple[Settings, Settings]:
    """A spell in two parts, with a gap between them."""
    duration = spell["duration"] / 2 if can_shorten else spell["duration"]
    first = spell | {"duration": duration}
    return first, first | {"start": end_of(first) + _GAP * spell["duration"]}
