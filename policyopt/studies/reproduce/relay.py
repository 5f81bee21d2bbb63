"""The experiments of Chladná, Kopfová and Rachinskii, on an SIR model whose transmission rate a relay switches."""

from typing import NamedTuple

from policyopt.papers import relay
from policyopt.studies.reproduce.contest import Challenge
from policyopt.studies.reproduce.experiment import (
    Findings,
    Recipe,
    Simulation,
    claim_row,
    computed_row,
    is_rising,
    printed_row,
)
from policyopt.studies.reproduce.reproduction import Curve, Panel, Row


class _Parameters(NamedTuple):
    """One of the paper's parameter sets. The relay switches the transmission rate from `beta_open` to `beta_closed`."""

    n: float
    mu: float
    gamma: float
    beta_open: float
    beta_closed: float

    def run(self, horizon: float, thresholds: tuple[float, float] | None = None, **limits: int) -> Simulation:
        """Simulate under a relay with these upper and lower thresholds of I, or with no intervention."""
        values = {"N": self.n, "mu": self.mu, "gamma": self.gamma, "beta": self.beta_open}
        measures = []
        if thresholds is not None:
            high, low = thresholds
            measures.append(
                {"when": f"I >= {high}", "until": f"I <= {low}", "set": {"beta": self.beta_closed}, **limits}
            )
        return Simulation("sir_births", horizon, "peak(I)", values=values, measures=measures)

    def equilibrium(self, beta: float) -> tuple[float, float]:
        return relay.equilibrium(beta, self.gamma, self.mu, self.n)


_SINGLE = _Parameters(1000, 0.01 / 365, 0.1, 0.2, 0.02)
_SLOVAKIA = _Parameters(5000, 0.01 / 365, 1 / 6, 0.5, 0.15)
_FIRST = _Parameters(1000, 0.01, 0.1, 0.2, 0.02)
_SECOND = _Parameters(1000, 0.01, 0.01, 1, 0.01)
_THIRD = _FIRST._replace(beta_closed=0.15)
_LONG_HORIZON = 3000


def _against_no_intervention(title: str, run: Simulation, baseline: Simulation) -> Panel:
    return Panel(title, "day", "infected", [run.curve("I", "relay"), baseline.curve("I", "no intervention")], run.spans)


def _phase_plane(title: str, parameters: _Parameters, run: Simulation) -> Panel:
    curves = [Curve(run["S"], run["I"])]
    for name, beta in (("P1", parameters.beta_open), ("P2", parameters.beta_closed)):
        s, i = parameters.equilibrium(beta)
        if i > 0:
            curves.append(Curve(s, i, name, style="point"))
    return Panel(title, "susceptible", "infected", curves)


def _long_term_behaviour(label: str, parameters: _Parameters, run: Simulation) -> Row:
    """The limit cycle or equilibrium that a long run tends to, read off its last switches."""
    last_on, last_off = run.spans[-1]
    if last_on > 0.9 * _LONG_HORIZON:
        # The horizon may cut the last round short.
        (on, off), (next_on, _) = run.spans[-3:-1]
        return computed_row(f"{label} cycles: period, days on", [next_on - on, off - on])
    if last_off >= _LONG_HORIZON:
        behaviour, beta = "stays on and tends to P2", parameters.beta_closed
    else:
        behaviour, beta = "ends and tends to P1", parameters.beta_open
    quantity = f"{label} {behaviour}: S, I on day {_LONG_HORIZON:,}"
    return computed_row(quantity, [run["S"][-1], run["I"][-1]], parameters.equilibrium(beta))


def _threshold_experiment(number: int, parameters: _Parameters, cases: list[tuple[str, int, int]]) -> Findings:
    """A phase plane and a row for each of the paper's cases, given as its name and two thresholds."""
    runs = {
        f"Experiment {number}{name} ({high}, {low})": parameters.run(_LONG_HORIZON, (high, low))
        for name, high, low in cases
    }
    panels = [_phase_plane(label, parameters, run) for label, run in runs.items()]
    return Findings(panels, [_long_term_behaviour(label, parameters, run) for label, run in runs.items()])


def equilibria() -> Findings:
    """The endemic equilibria of the three experiments, and whether each is a spiral or a node."""
    swapped = "The paper gives the two coordinates in the wrong order."
    rows = [
        printed_row("Experiments 1 and 3: P1", "550; 40.91", _FIRST.equilibrium(_FIRST.beta_open)),
        printed_row("Experiment 2: P1", "490; 20", _SECOND.equilibrium(_SECOND.beta_open), swapped),
        printed_row("Experiment 3: P2", "733.33; 24.24", _THIRD.equilibrium(_THIRD.beta_closed)),
    ]
    for name, parameters, beta, kind in (
        ("Experiments 1 and 3: G at P1", _FIRST, _FIRST.beta_open, "spiral"),
        ("Experiment 2: G at P1", _SECOND, _SECOND.beta_open, "node"),
        ("Experiment 3: G at P2", _THIRD, _THIRD.beta_closed, "spiral"),
    ):
        rates = (beta, parameters.gamma, parameters.mu)
        rows.append(claim_row(name, kind, relay.regime(*rates) == kind, relay.spiral_discriminant(*rates)))
    return Findings([], rows)


def single_intervention() -> Findings:
    """One round of the relay against no intervention."""
    run = _SINGLE.run(100, (120, 50), rounds=1)
    baseline = _SINGLE.run(100)
    peaks = [run.totals[0], baseline.totals[0]]
    rows = [
        computed_row("Single intervention: first and last day", run.spans[0]),
        claim_row("Peak with it and without", "lower with it", is_rising(peaks), peaks),
    ]
    return Findings([_against_no_intervention("A single intervention (120, 50)", run, baseline)], rows)


def experiment_1() -> Findings:
    """An intervention that is strong enough to leave no endemic equilibrium, where P1 is a spiral."""
    return _threshold_experiment(1, _FIRST, [(" A", 80, 60), (" AB", 60, 20), (" AB", 60, 10), (" B", 30, 10)])


def experiment_2() -> Findings:
    """The same, where P1 is a node."""
    return _threshold_experiment(2, _SECOND, [("", 600, 300), ("", 400, 200)])


def experiment_3() -> Findings:
    """A weaker intervention, under which there is a second endemic equilibrium, P2."""
    cases = [(" AA", 80, 60), (" ABet", 60, 30), (" BetBet", 38, 28), (" BetB", 35, 20), (" AB2", 60, 20)]
    return _threshold_experiment(3, _THIRD, [*cases, (" BB", 20, 10)])


def slovakia() -> Findings:
    """The paper's example for Slovakia, with four upper thresholds."""
    parameters = _SLOVAKIA
    runs = {high: parameters.run(365, (high, 50)) for high in (100, 250, 500, 1000)}
    ends = [run.spans[-1][1] for run in runs.values()]
    published = runs[250]
    starts = [on for on, _ in published.spans]
    r0 = relay.reproduction_number(parameters.beta_open, parameters.gamma, parameters.mu)
    rows = [
        printed_row("Slovakia: P1", "1667; 0.55", parameters.equilibrium(parameters.beta_open)),
        claim_row("Slovakia: R0", "2.5 to 3", 2.5 <= r0 <= 3, r0),
        claim_row("Slovakia: days on which interventions begin", "several", len(starts) > 2, starts),
        claim_row(
            "Slovakia: end of the last, for I1 = 100, 250, 500, 1000",
            "earlier for a higher I1",
            is_rising(ends[::-1]),
            ends,
        ),
    ]
    curves = [run.curve("I", f"I1 = {high}") for high, run in runs.items()]
    panels = [
        _against_no_intervention("Slovakia (250, 50)", published, parameters.run(365)),
        Panel("Slovakia, other upper thresholds", "day", "infected", curves),
    ]
    return Findings(panels, rows)


RECIPE = Recipe(
    "SIR with a relay in the transmission rate",
    'Z. Chladná, J. Kopfová and D. Rachinskii, "Long term analysis of non-pharmaceutical interventions in SIR model", '
    "Proceedings of ALGORITMY 2020, pp. 1-10.",
    [
        "Pairs in brackets are the two thresholds. The paper's text gives none for experiments 1 to 3, so we chose "
        "some for each of its cases. P1 and P2 are the endemic points (S, I) without and with the intervention."
    ],
    [equilibria, single_intervention, experiment_1, experiment_2, experiment_3, slovakia],
    [
        Challenge(
            "A single intervention at equal cost",
            "The objective is the peak, and the cost is half the number of days for which the intervention lasts.",
            "relay_single",
            "published",
            "thresholds",
            budget=("economy",),
        ),
        Challenge(
            "Slovakia's thresholds at equal cost",
            "The objective is the share infected in two years, with at most 500 ill at once. The cost, at our prices, "
            "is the time closed and each switch.",
            "relay",
            "published",
            "thresholds",
            budget=("economy", "disruption"),
        ),
    ],
)
