"""The answer of `analyze`."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_serializer

from policyopt.problem.problem import FORMAT, Problem
from policyopt.results.frames import Table, data_frame, flatten, from_columns, from_rows
from policyopt.results.result import Notice, Part, Peak, Switch

if TYPE_CHECKING:
    from pandas import DataFrame


Ending = Literal["equilibrium", "on for good", "cycle", "keeps switching", "undecided"]


class Root(Part):
    """An eigenvalue or a characteristic root, as JSON can hold it."""

    real: float
    imag: float

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)


class Equilibrium(Part):
    """A steady state, disease-free or endemic, and its linear stability."""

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
    """A parameter's critical value: R0 is 1 at `value`, and below 1 on the side `safe`. R(0) is 1 at `at_start`."""

    value: float
    safe: Literal["below", "above"]
    at_start: float | None = None


class Hopf(Part):
    """A Hopf bifurcation: where a pair of roots of the endemic state crosses the imaginary axis."""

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
    """The prevalence and the effective reproduction number R(t) along one run."""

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
    """Where a switching rule leads, over a grid of its two thresholds.

    `endings[i][j]` is for the thresholds `off[i]` and `on[j]`; None where no rule can be run.
    """

    when: str
    until: str
    on: list[float]
    off: list[float]
    endings: list[list[Ending | None]]
    own: tuple[float, float] | None = None
    """The policy's own thresholds, on and off."""


class Analysis(Part):
    """The answer of `analyze`: a model's thresholds and steady states, and where a policy leads.

    A part that does not apply is None or empty, and `left_out` says why.

    Attributes:
        format: The version of the JSON format, which is 1.
        kind: "analysis".
        R0: The basic reproduction number: the spectral radius of the next-generation matrix.
        R0_by_strain: The same for each strain, if there are several.
        infected: The compartments that count as infected.
        free_state: Where R0 is taken: the initial values, with the cases counted as susceptible.
        growth_rate: The exponential rate at which the first cases grow.
        herd_immunity: The immune share at which the reproduction number falls to 1.
        influences: For each parameter its `value`, and the `slope` and `elasticity` of R0.
        critical: For each parameter the `value` at which R0 is 1, and the side that is `safe`.
        equilibria: Each steady state: whether it is `endemic`, its `state`, `type` and `eigenvalues`, and whether it
            is `stable`.
        hopf: For each parameter, the `value` at which the endemic state starts to oscillate, and the `period`.
        outbreak: The epidemic with no policy: its `peak`, `infections` and `final_state`.
        fate: Where the policy's switching rule leads if it is never withdrawn: its `ending`, and any `period`.
        fate_map: The `endings` over a grid of the rule's thresholds `on` and `off`.
        assumptions: What the figures take for granted, in sentences.
        left_out: The reason for each part that has no value.
        warnings: Each has a `code` and a `message`.
        run: The `times`, `prevalence` and reproduction number `R` along the run under the policy.
        problem: The whole problem, with any changed values applied.

    Example:
        >>> import policyopt
        >>> analysis = policyopt.analyze("one_lockdown", policy="none")
        >>> elasticities = analysis.to_frame().set_index("parameter")["elasticity"]
        >>> elasticities[["beta", "gamma"]].round(6).tolist()  # R0 = beta / gamma
        [1.0, -1.0]
    """

    format: int = FORMAT
    kind: Literal["analysis"] = "analysis"
    R0: float | None = None
    R0_by_strain: dict[str, float] = {}
    infected: list[str]
    free_state: dict[str, float]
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
    warnings: list[Notice] = []
    run: Course | None = None
    problem: Problem = Field(repr=False)

    @field_serializer("problem")
    def _dump_problem(self, problem: Problem) -> dict[str, Any]:
        return problem.to_dict()

    def to_frame(self, table: str = "parameters") -> "DataFrame":
        """One of the answer's tables as a pandas DataFrame.

        Args:
            table: "parameters" (the default) has each one's influence on R0, and any critical value and Hopf threshold.
                "equilibria" has a row for each. "run" has R and the prevalence over time. "fates" has a row for each
                pair of thresholds. A table that does not apply has no rows.

        Returns:
            A new frame. Columns are named as in the JSON, with dots between nested keys.

        Raises:
            ProblemError: If there is no such table, or pandas (the extra `data`) is not installed.
        """
        return data_frame(
            table,
            {
                "parameters": self._parameter_table,
                "equilibria": lambda: from_rows(map(flatten, self.equilibria), "endemic", "type", "stable"),
                "run": self._run_table,
                "fates": self._fate_table,
            },
        )

    def _parameter_table(self) -> Table:
        rows = (
            {"parameter": name}
            | flatten(self.influences.get(name, {}))
            | flatten(self.critical.get(name, {}), "critical.")
            | flatten(self.hopf.get(name, {}), "hopf.")
            for name in dict.fromkeys([*self.influences, *self.critical, *self.hopf])
        )
        return from_rows(rows, "parameter", *Influence.model_fields)

    def _run_table(self) -> Table:
        if self.run is None:
            return from_rows([], "t", "R", "prevalence")
        return from_columns({"t": self.run.times, "R": self.run.R, "prevalence": self.run.prevalence})

    def _fate_table(self) -> Table:
        rows = []
        if self.fate_map is not None:
            for off, endings in zip(self.fate_map.off, self.fate_map.endings, strict=True):
                for on, ending in zip(self.fate_map.on, endings, strict=True):
                    rows.append({"on": on, "off": off, "ending": ending})
        return from_rows(rows, "on", "off", "ending")
