"""The one model of which every problem is a special case: as a `[model]` table, and as simulator.c runs it."""

import ctypes
import math
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Table = dict[str, Any]

S, E, I, J, R, V, H, HARM, DOSES, COSINE, SINE, TIME, BETA, GAMMA = range(14)
"""The columns of a state. Compartments are shares of the population, and HARM is the cost to health so far."""

YEAR = 364
COARSE, FINE = 1.75, 0.25
"""Runge-Kutta steps in days: for searching, with errors near 1e-3, and for finishing, with errors near 1e-6."""


@dataclass(frozen=True)
class Epidemic:
    """An SIR model with optional parts, each of which is absent at its default."""

    beta: float
    gamma: float
    infected: float
    population: float = 1
    sigma: float = 0
    """The rate at which a latent stage ends."""
    season: float = 0
    """The relative amplitude of transmission, which is highest on the day `winter`."""
    winter: float = 0
    waning: float = 0
    imports: float = 0
    advantage: float = 0
    """The relative transmission of a variant J. It is imported from the day `arrival`, the start of a piece."""
    escape: float = 0
    """The susceptibility of the recovered to the variant."""
    arrival: float = math.inf
    admission: float = 0
    """The rate of admission to hospital, where mortality is higher for those beyond `beds`."""
    beds: float = 0
    vaccine: bool = False
    per_infection: float = 1
    per_death: float = 0

    @property
    def prevalence(self) -> str:
        """The expression that caps and thresholds apply to."""
        return "I + J" if self.advantage else "I"

    def table(self) -> Table:
        """The `[model]` table."""
        parameters: Table = {"beta": self.beta, "gamma": self.gamma, "N": self.population, "I0": f"{self.infected} * N"}
        compartments, flows = {}, {}
        if self.sigma:
            parameters["sigma"] = self.sigma
        if self.season:
            parameters["beta"] = f"{self.beta} * (1 + {self.season} * cos(2 * pi * (t - {self.winter}) / {YEAR}))"
        if self.waning:
            flows["waning"] = f"R -> S: {self.waning} * R"
        if self.imports:
            flows["imports"] = f"S -> {'E' if self.sigma else 'I'}: {self.imports} * S"
        if self.advantage:
            force = f"{self.advantage} * beta * (1 - u) * J / N"
            compartments["J"] = 0
            flows["arrival"] = f"S -> J: where(t >= {self.arrival}, 1e-6, 0) * S"
            flows["variant"] = f"S -> J: {force} * S"
            flows["reinfection"] = f"R -> J: {self.escape} * {force} * R"
            flows["variant_recovery"] = "J -> R: gamma * J"
        if self.admission:
            compartments |= {"H": 0, "D": 0}
            flows["admission"] = f"I -> H: {self.admission} * I"
            flows["discharge"] = "H -> R: 0.07 * H"
            flows["death"] = f"H -> D: 0.03 * H + 0.2 * max(0, H - {self.beds} * N)"
        if self.vaccine:
            parameters["v"] = 0
            compartments["V"] = 0
            flows["vaccination"] = "S -> V: min(v * N, 0.1 * S)"
            flows["vaccine_waning"] = "V -> S: V / 300"
        use = "seir" if self.sigma else "sir"
        return {"use": use, "parameters": parameters, "compartments": compartments, "flows": flows}

    def costs(self) -> Table:
        """The entries of `[costs]` that HARM adds up."""
        cases = "infection + variant + reinfection" if self.advantage else "infection"
        weighted = {"infections": (self.per_infection, f"integral({cases})"), "deaths": (self.per_death, "final(D)")}
        return {name: f"{weight} * {total} / N" for name, (weight, total) in weighted.items() if weight}

    def start(self, runs: int, day: float = 0) -> Array:
        """The initial state, once for each run, with the clock and the season at `day`."""
        angle = 2 * math.pi * (day - self.winter) / YEAR
        state = np.zeros(GAMMA + 1)
        state[[S, I, BETA, GAMMA]] = 1 - self.infected, self.infected, self.beta, self.gamma
        state[[COSINE, SINE, TIME]] = math.cos(angle), math.sin(angle), day
        return np.tile(state, (runs, 1))

    def advance(self, states: Array, lengths: ArrayLike, u: Array, step: float, v: ArrayLike = 0) -> Array:
        """Take the states, in place, through the pieces of `u`: a row a run. Returns each piece's peak prevalence."""
        assert len(states) == len(u)
        inputs = np.empty((4, *u.shape))
        inputs[0], inputs[1], inputs[2] = lengths, u, v
        _compiled().advance(*self._arguments(states, u.shape[1], step), *map(_address, inputs))
        return inputs[3]

    def advance_tiers(self, states: Array, timing: Array, plans: Array, pieces: int, step: float) -> tuple[Array, ...]:
        """Take the states to the horizon under tiers, in place. Returns the pieces' lengths and u, and the peaks."""
        outputs = *np.zeros((2, len(states), pieces)), np.zeros((len(states), 1))
        plans = np.ascontiguousarray(plans)
        inputs = _address(timing), ctypes.c_long(plans.shape[1] // 3), _address(plans)
        _compiled().advance_tiers(*self._arguments(states, pieces, step), *inputs, *map(_address, outputs))
        return outputs

    def _arguments(self, states: Array, pieces: int, step: float) -> tuple[object, ...]:
        """The arguments with which both functions of simulator.c begin."""
        sizes = ctypes.c_long(len(states)), ctypes.c_long(pieces), ctypes.c_double(step)
        return _address(self._rates), *sizes, _address(states)

    @cached_property
    def _rates(self) -> Array:
        """The `Rates` of simulator.c."""
        spread = self.sigma, self.season, self.waning, self.imports, self.advantage, self.escape, self.arrival
        return np.array([*spread, self.admission, self.beds, self.per_infection, self.per_death], float)


def _address(array: Array) -> ctypes.c_void_p:
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


@cache
def _compiled() -> ctypes.CDLL:
    # Without fused multiply-adds, a seed gives the same problem on any processor.
    flags = ["-O3", "-march=native", "-ffp-contract=off", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "simulator.so")
        subprocess.run(["cc", *flags, Path(__file__).with_name("simulator.c"), "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))
