"""The model in its essential states: without those that affect no goal, and those that conservation fixes."""

import casadi as ca
import numpy as np

from policyopt.optimize.certificate.array_function import ArrayFunction
from policyopt.optimize.certificate.base import NoBoundError
from policyopt.optimize.certificate.floors import floors
from policyopt.optimize.certificate.goals import Goals
from policyopt.optimize.certificate.stages import Stages
from policyopt.problem.arrays import Array
from policyopt.problem.graph import closure
from policyopt.problem.words import listed
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, column

_MOST_STATES = 2
_SAMPLES = 2_000
"""The random points at which a conservation law must hold."""
_ROUNDING = 1e-11
"""The relative error with which it must hold."""
_LOWEST_LOGARITHM = -500.0
"""Below this a state would underflow, and its growth rate has long stopped depending on it."""


class ReducedModel:
    """The rates, peaks and final values as functions of the time, the coordinates and a segment's inputs.

    The coordinate of an essential state is its logarithm if it stays positive, and otherwise its share of the
    population.

    Attributes:
        names: The essential states.
        is_logarithm, initial: For each coordinate.
        rates: Of each coordinate, and then of each of the goals' sums.
        subjects: Of each of the goals' peaks.
        finals: What the end of the run adds to each sum.
        follows_state: For each sum, whether it depends on the state.
        kinks: The gap between the branches of each min, max and abs.
        floors: For each of the stages' times, the least that each sum grows from then on.
    """

    def __init__(self, simulator: CasadiSimulator, goals: Goals, stages: Stages) -> None:
        system, inputs = simulator.system, simulator.inputs
        t, x, _, values, given, mode, constants = system.inputs()
        numbers = inputs.constants(simulator.compiled.plan().decisions)
        start = ca.evalf(ca.substitute(system.initial, constants, ca.SX(numbers))).full().ravel()
        integrands, finals = _summands(system, goals, start)
        outputs = [integrands, column(system.extrema[peak] for peak in goals.peaks), finals]
        needed = _needed_states(system, column(outputs))
        switching = column(system.symbols.mode[name] for name in system.symbols.state_dependent)
        if ca.depends_on(column([*outputs, *(system.rates[state] for state in needed)]), switching):
            raise NoBoundError("a `where` or `days_active` switches on the state, or at times that are not stated")
        # A state that is found by subtraction has no relative accuracy, so the smallest are the ones to keep.
        needed.sort(key=lambda state: start[state] or np.inf)
        kept, slopes = _conservation(_sampled_rates(simulator, stages, numbers, needed), needed, system.compartments)

        self.names = [system.compartments[state] for state in kept]
        self.is_logarithm = inputs.positive[kept] & (start[kept] > 0)
        self.initial = start[kept] / inputs.population
        self.initial[self.is_logarithm] = np.log(self.initial[self.is_logarithm])
        self.follows_state = np.array([bool(_states_in(system, row)) for row in ca.vertsplit(integrands + finals)])
        coordinates = [ca.SX.sym(name) for name in self.names]
        states, rates = ca.SX(start), []
        for state, coordinate, is_logarithm in zip(kept, coordinates, self.is_logarithm, strict=True):
            share = ca.exp(ca.fmax(coordinate, _LOWEST_LOGARITHM)) if is_logarithm else coordinate
            states[state] = inputs.population * share
            rates.append(system.rates[state] / (states[state] if is_logarithm else inputs.population))
        for state, slope in slopes.items():
            conserved = start[state] - slope @ start[kept]
            states[state] = conserved + sum(weight * states[other] for weight, other in zip(slope, kept, strict=True))

        symbols = column([t, *coordinates, values, given, mode])
        gaps = column(gap for gap, _ in system.symbols.kinks)
        self.rates, self.subjects, self.finals, self.kinks = (
            ArrayFunction(symbols, ca.substitute(output, column([x, constants]), column([states, numbers])))
            for output in (column([*rates, integrands]), *outputs[1:], gaps)
        )
        summands = ca.substitute(column([integrands, finals]), constants, ca.SX(numbers))
        is_nonnegative = np.array([_is_nonnegative(system, state) for state in range(len(start))])
        self.floors = floors(ArrayFunction(column([t, x, values, given, mode]), summands), is_nonnegative, stages)


def _summands(system: HybridSystem, goals: Goals, start: Array) -> tuple[SX, SX]:
    """The integrand and the final value of each sum.

    The final value of a tally such as the dead, on which no rate depends, becomes the integral of its rate.
    """
    integrands, finals = ca.SX.zeros(goals.sums), ca.SX.zeros(goals.sums)
    for total, weights in goals.summed.items():
        integrands += ca.DM(weights) * system.integrands.get(total, 0)
        finals += ca.DM(weights) * system.finals.get(total, 0)
    varying = column(system.inputs()[:-1])
    for state in _states_in(system, finals) - _states_in(system, system.rates):
        slopes = ca.jacobian(finals, system.x[state])
        if finals.is_smooth() and not ca.depends_on(slopes, varying):
            integrands += slopes * system.rates[state]
            finals = ca.substitute(finals, system.x[state], ca.SX(start[state]))
    return integrands, finals


def _is_nonnegative(system: HybridSystem, state: int) -> bool:
    """Whether no valid run takes a state below zero: flows may not, and an equation cannot if it rests at zero."""
    by_flows = any(system.compartments[state] in route for route in system.compiled.dynamics.routes.values())
    return by_flows or bool(ca.substitute(system.rates[state], system.x[state], ca.SX(0)).is_zero())


def _states_in(system: HybridSystem, expressions: SX) -> set[int]:
    """The states that stand in some expressions, if only in a comparison."""
    used = {symbol.element_hash() for symbol in ca.symvar(expressions)}
    return {state for state, symbol in enumerate(ca.vertsplit(system.x)) if symbol.element_hash() in used}


def _needed_states(system: HybridSystem, outputs: SX) -> list[int]:
    """The states on which these outputs depend, directly or through the rates."""
    return sorted(closure(_states_in(system, outputs), lambda state: _states_in(system, system.rates[state])))


def _sampled_rates(simulator: CasadiSimulator, stages: Stages, constants: Array, states: list[int]) -> Array:
    """A row of rates for each of these states, at random points in every segment of every mode."""
    system, random = simulator.system, np.random.default_rng(0)
    segments = [segment for modes in stages.modes for mode in modes for segment in mode.segments]
    segments *= 1 + _SAMPLES // len(segments)
    begins, ends, inputs = (np.transpose(field) for field in zip(*segments, strict=True))
    times = random.uniform(begins, ends)[None]
    x = simulator.inputs.population * 10 ** random.uniform(-6, 1, (len(system.compartments), len(segments)))
    count = len(system.symbols.tables)
    function = system.function([system.rates]).map(len(segments))
    rates = function(times, x, 0, *np.split(inputs, [count, 2 * count]), constants).full()[states]
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    return np.asarray(rates / np.abs(rates).max(axis=0, initial=1e-300))


def _conservation(rates: Array, states: list[int], names: list[str]) -> tuple[list[int], dict[int, Array]]:
    """The first states whose rates are linearly independent; and how each other state changes with those."""
    kept: list[int] = []
    slopes = {}
    for row, state in enumerate(states):
        slope = np.linalg.lstsq(rates[kept].T, rates[row])[0]
        if np.abs(slope @ rates[kept] - rates[row]).max() > _ROUNDING * np.abs(rates[row]).max():
            kept.append(row)
        else:
            slopes[state] = slope
        if len(kept) > _MOST_STATES:
            essential = listed([names[states[index]] for index in sorted(kept, key=states.__getitem__)])
            raise NoBoundError(f"the model has more than two essential states: {essential} vary independently")
    padded = {state: np.pad(slope, (0, len(kept) - len(slope))) for state, slope in slopes.items()}
    return [states[row] for row in kept], padded
