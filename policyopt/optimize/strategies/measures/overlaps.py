"""Overlaps of dated measures: the part of a spell that others overrule, and which therefore does nothing."""

from collections.abc import Mapping
from dataclasses import replace

from policyopt.optimize.strategies.measures.settings import Measures, Settings
from policyopt.problem.expressions.tree import evaluate
from policyopt.simulation.base import Evaluation, Simulator, objective_scale

_OVERLAP = 1e-5
"""The share of the horizon that is left of an overlap, so that rounding the dates opens no gap."""
_TIE = 1e-7
"""A relative change in the cost that counts as none."""


def spells_in_force(measures: Measures, decisions: Mapping[str, float], end: float) -> dict[str, Settings]:
    """The settings of the movable measures, without whatever is overruled at either end or comes after `end`."""
    compiled, settings = measures.compiled, measures.settings(decisions)
    values = {**compiled.constants, **decisions}
    dated = [measure for measure in compiled.measures if measures.templates[measure.name].is_dated]
    dated.sort(key=lambda measure: evaluate(measure.numbers["priority"], values))
    overlap, spells = _OVERLAP * compiled.horizon, {}
    for place, measure in enumerate(dated):
        spell = settings[measure.name]
        start, stop = min(spell["start"], end), min(end_of(spell), end)
        can_be_overruled = not (measure.scale or measure.route)
        above = [settings[other.name] for other in dated[place + 1 :] if other.set.keys() >= measure.set.keys()]
        for other in above * len(above) if can_be_overruled else ():  # one cut can lead to another
            if other["start"] <= start < end_of(other) - overlap:
                start = min(end_of(other) - overlap, stop)
            elif other["start"] + overlap < stop <= end_of(other) + 2 * overlap:
                stop = max(other["start"] + overlap, start)
        spells[measure.name] = spell | {"start": start, "duration": stop - start}
    return {name: spells[name] for name in measures.movable}


def without_overlaps(simulator: Simulator, measures: Measures, optimum: Evaluation) -> Evaluation:
    """An optimum whose measures last only while they are in force, if that costs nothing."""
    compiled, decisions = simulator.compiled, optimum.plan.decisions
    spells = spells_in_force(measures, decisions, compiled.horizon)
    trimmed = simulator.evaluate(compiled.plan(measures.fit(spells, decisions).decisions))
    is_as_good = trimmed.feasible and trimmed.objective <= optimum.objective + _TIE * objective_scale(optimum)
    return replace(trimmed, multipliers=optimum.multipliers) if is_as_good else optimum


def end_of(spell: Settings) -> float:
    """The time at which a spell ends."""
    return spell["start"] + spell["duration"]
