"""Chladná, Kopfová and Rachinskii's relay."""

from typing import NamedTuple

from policyopt.papers import relay
from policyopt.studies.reproduce.contest import Challenge
from policyopt.studies.reproduce.experiment import Findings, Recipe, Simulation, claimed, printed, rising, unprinted
from policyopt.studies.reproduce.reproduction import Curve, Panel, Row


class _Town(NamedTuple):
    n: float
    mu: float
    gamma: float
    open: float
    closed: float

    def run(self, horizon: float, thresholds: tuple[float, float] | None = None, **limits: int) -> Simulation:
        values = {"N": self.n, "mu": self.mu, "gamma": self.gamma, "beta": self.open}
        measures = [
            {"when": f"I >= {high}", "until": f"I <= {low}", "set": {"beta": self.closed}, **limits}
            for high, low in filter(None, [thresholds])
        ]
        return Simulation("sir_births", horizon, "peak(I)", values=values, measures=measures)

    def point(self, beta: float) -> tuple[float, float]:
        return relay.equilibrium(beta, self.gamma, self.mu, self.n)


_SINGLE = _Town(1000, 0.01 / 365, 0.1, 0.2, 0.02)
_SLOVAKIA = _Town(5000, 0.01 / 365, 1 / 6, 0.5, 0.15)
_FIRST, _SECOND = _Town(1000, 0.01, 0.1, 0.2, 0.02), _Town(1000, 0.01, 0.01, 1, 0.01)
_THIRD = _FIRST._replace(closed=0.15)
_LONG = 3000


def _against_nothing(title: str, run: Simulation, free: Simulation) -> Panel:
    return Panel(title, "day", "infected", [run.curve("I", "relay"), free.curve("I", "no intervention")], run.spans)


def _phase_plane(title: str, town: _Town, run: Simulation) -> Panel:
    curves = [Curve(run["S"], run["I"])]
    for name, (s, i) in (("P1", town.point(town.open)), ("P2", town.point(town.closed))):
        if i > 0:
            curves.append(Curve(s, i, name, style="point"))
    return Panel(title, "susceptible", "infected", curves)


def _fate(case: str, town: _Town, run: Simulation) -> Row:
    """Read off the last switches of a long run."""
    on, off = run.spans[-1]
    if on > 0.9 * _LONG:
        (earlier, ended), (later, _) = run.spans[-3:-1]
        return unprinted(f"{case} cycles: period, days on", [later - earlier, ended - earlier])
    stays = off >= _LONG
    fate = f"{case} {'stays on and tends to P2' if stays else 'ends and tends to P1'}: S, I on day {_LONG:,}"
    return unprinted(fate, [run["S"][-1], run["I"][-1]], town.point(town.closed if stays else town.open))


def _cases(number: int, town: _Town, cases: list[tuple[str, int, int]]) -> Findings:
    runs = {f"Experiment {number}{name} ({high}, {low})": town.run(_LONG, (high, low)) for name, high, low in cases}
    panels = [_phase_plane(case, town, run) for case, run in runs.items()]
    return Findings(panels, [_fate(case, town, run) for case, run in runs.items()])


def equilibria() -> Findings:
    swapped = "The paper gives the two coordinates in the wrong order."
    rows = [
        printed("Experiments 1 and 3: P1", "550; 40.91", _FIRST.point(_FIRST.open)),
        printed("Experiment 2: P1", "490; 20", _SECOND.point(_SECOND.open), swapped),
        printed("Experiment 3: P2", "733.33; 24.24", _THIRD.point(_THIRD.closed)),
    ]
    for name, town, beta, kind in (
        ("Experiments 1 and 3: G at P1", _FIRST, _FIRST.open, "spiral"),
        ("Experiment 2: G at P1", _SECOND, _SECOND.open, "node"),
        ("Experiment 3: G at P2", _THIRD, _THIRD.closed, "spiral"),
    ):
        rates = (beta, town.gamma, town.mu)
        rows.append(claimed(name, kind, relay.regime(*rates) == kind, relay.spiral_discriminant(*rates)))
    return Findings([], rows)


def single_intervention() -> Findings:
    run, free = _SINGLE.run(100, (120, 50), rounds=1), _SINGLE.run(100)
    peaks = [run.totals[0], free.totals[0]]
    rows = [
        unprinted("Single intervention: first and last day", run.spans[0]),
        claimed("Peak with it and without", "lower with it", rising(peaks), peaks),
    ]
    return Findings([_against_nothing("A single intervention (120, 50)", run, free)], rows)


def experiment_1() -> Findings:
    return _cases(1, _FIRST, [(" A", 80, 60), (" AB", 60, 20), (" AB", 60, 10), (" B", 30, 10)])


def experiment_2() -> Findings:
    return _cases(2, _SECOND, [("", 600, 300), ("", 400, 200)])


def experiment_3() -> Findings:
    cases = [(" AA", 80, 60), (" ABet", 60, 30), (" BetBet", 38, 28), (" BetB", 35, 20), (" AB2", 60, 20)]
    return _cases(3, _THIRD, [*cases, (" BB", 20, 10)])


def slovakia() -> Findings:
    town = _SLOVAKIA
    runs = {high: town.run(365, (high, 50)) for high in (100, 250, 500, 1000)}
    run, ends = runs[250], [own.spans[-1][1] for own in runs.values()]
    r0 = relay.reproduction_number(town.open, town.gamma, town.mu)
    rows = [
        printed("Slovakia: P1", "1667; 0.55", town.point(town.open)),
        claimed("Slovakia: R0", "2.5 to 3", 2.5 <= r0 <= 3, r0),
        claimed(
            "Slovakia: days on which interventions begin", "several", len(run.spans) > 2, [a for a, _ in run.spans]
        ),
        claimed(
            "Slovakia: end of the last, for I1 = 100, 250, 500, 1000",
            "earlier for a higher I1",
            rising(ends[::-1]),
            ends,
        ),
    ]
    curves = [own.curve("I", f"I1 = {high}") for high, own in runs.items()]
    panels = [
        _against_nothing("Slovakia (250, 50)", run, town.run(365)),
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
