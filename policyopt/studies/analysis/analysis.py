"""The answer of `analyze`."""

from typing import Any, Literal

from pydantic import Field, field_serializer

from policyopt.problem.problem import FORMAT, Problem
from policyopt.results.result import Notice, Part, Peak, Switch

Ending = Literal["equilibrium", "on for good", "cycle", "keeps switching", "undecided"]


class Root(Part):
    real: float
    imag: float

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)


class Equilibrium(Part):
    endemic: bool
    state: dict[str, float]
    """Without the tallies, such as deaths, that keep growing or depend on the path."""
    flows: dict[str, float]
    type: str | None = None
    stable: bool | None = None
    """For one of a continuum, whether disturbances that leave the continuum fade."""
    eigenvalues: list[Root] = []
    """Rightmost first; with delays, the rightmost characteristic roots. Conserved totals and continua add none."""
    continuum: int = 0
    """The dimension of the family of disease-free states that it belongs to."""
    R: float | None = None
    """The reproduction number of a case introduced into a disease-free state."""


class Influence(Part):
    """How R0 moves with one parameter. Those defined from it follow."""

    value: float
    slope: float
    elasticity: float


class Critical(Part):
    """R0 is 1 at `value`, and below 1 on the side `safe`. R(0) is 1 at `at_start`."""

    value: float
    safe: Literal["below", "above"]
    at_start: float | None = None


class Hopf(Part):
    """Where a pair of roots of the endemic state crosses the imaginary axis."""

    value: float
    R0: float | None = None
    frequency: float
    period: float


class Outbreak(Part):
    """The epidemic with no policy, followed to the time `until`."""

    until: float
    peak: Peak | None = None
    infections: float | None = None
    """The first cases included."""
    over: bool
    """Whether new infections have stopped, so that `infections` is the final size."""
    final_state: dict[str, float]


class Course(Part):
    """One run, sampled."""

    policy: str
    curve: str
    times: list[float]
    prevalence: list[float]
    R: list[float | None]
    switches: list[Switch]


class Orbit(Part):
    """A run in the plane of two quantities. `on` tells whether a measure is on after each point."""

    x_name: str
    y_name: str
    x: list[float]
    y: list[float]
    on: list[bool]
    rests: dict[str, tuple[float, float]]
    """The endemic equilibrium with the measures off, and with them on."""


class Fate(Part):
    """Where a switching rule leads if it is never withdrawn, judged from a run to the time `until`."""

    ending: Ending
    until: float
    measure: str
    """The one that switches most. The figures that follow are its own."""
    rounds: int
    first_on: float | None = None
    last_on: float | None = None
    last_off: float | None = None
    period: float | None = None
    time_on: float | None = None
    rounds_per_cycle: int | None = None
    repeats_within: float | None = None
    """The relative difference allowed between the last three periods."""
    state: dict[str, float] | None = None
    orbit: Orbit


class FateMap(Part):
    """`endings[i][j]` is for the thresholds `off[i]` and `on[j]`; None where no rule can be run."""

    when: str
    until: str
    on: list[float]
    off: list[float]
    endings: list[list[Ending | None]]
    own: tuple[float, float] | None = None
    """The policy's own thresholds, on and off."""


class Analysis(Part):
    format: int = FORMAT
    kind: Literal["analysis"] = "analysis"
    R0: float | None = None
    R0_by_strain: dict[str, float] = {}
    infected: list[str]
    free_state: dict[str, float]
    """Where R0 is taken: the initial values, with the cases counted as susceptible."""
    growth_rate: float | None = None
    herd_immunity: float | None = None
    influences: dict[str, Influence] = {}
    critical: dict[str, Critical] = {}
    equilibria: list[Equilibrium] = []
    hopf: dict[str, Hopf] = {}
    outbreak: Outbreak | None = None
    fate: Fate | None = None
    fate_map: FateMap | None = None
    assumptions: list[str]
    left_out: dict[str, str]
    """The reason for each part that has no value."""
    warnings: list[Notice] = []
    run: Course | None = None
    problem: Problem = Field(repr=False)

    @field_serializer("problem")
    def _as_stated(self, problem: Problem) -> dict[str, Any]:
        return problem.to_dict()
