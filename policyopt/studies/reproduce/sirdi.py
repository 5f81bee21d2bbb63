"""The experiments of Amanbaev and Antony, on SIRD models with isolation as a constant factor."""

import numpy as np

from policyopt.papers import sirdi
from policyopt.studies.reproduce.contest import Challenge
from policyopt.studies.reproduce.experiment import (
    Findings,
    Recipe,
    Simulation,
    claim_row,
    computed_row,
    is_close,
    is_rising,
    printed_row,
)
from policyopt.studies.reproduce.reproduction import Curve, Panel

_ALPHA, _S0, _I0 = 1 / 14, 0.999, 0.001


def _rates(sigma: float = 0.0, deaths: float = 0.1) -> sirdi.Rates:
    return sirdi.Rates(_ALPHA, deaths * _ALPHA, 2 * _ALPHA, sigma)


def _run(use: str, horizon: float, rates: sirdi.Rates, *totals: str, i0: float = _I0) -> Simulation:
    values = {"alpha": rates.alpha, "beta": rates.beta, "delta": rates.delta, "sigma_I": rates.sigma, "I0": i0}
    return Simulation(use, horizon, *totals, values=values)


def isolation() -> Findings:
    """Figs. 1 and 2: how the isolation of two groups combines, and its effect in the linear model IRDi."""
    contours = []
    for sigma in (0.1, 0.25, 0.5, 0.75, 0.95):
        infected = np.linspace(0, sigma, 100)
        contours.append(Curve(infected, 1 - (1 - sigma) / (1 - infected), f"σ = {sigma}"))
    rates_by_sigma = {sigma: sirdi.Rates(0.05, 0.005, 0.01, sigma) for sigma in (0, 0.1, 0.25, 0.5, 0.75, 1)}
    runs = {sigma: _run("irdi", 100, rates, i0=1) for sigma, rates in rates_by_sigma.items()}
    panels = [Panel("Fig. 1: combined isolation", "isolated of the infected", "isolated of the susceptible", contours)]
    for name, label in (("I", "infected"), ("R", "recovered")):
        curves = [run.curve(name, f"σ = {sigma}") for sigma, run in runs.items()]
        panels.append(Panel(f"Fig. 2: IRDi, {label}", "day", f"{name} / I(0)", curves))
    recovered = [run["R"][-1] for run in runs.values()]
    exact = [sirdi.linear_solution(100, rates, 1)[1] for rates in rates_by_sigma.values()]
    quantity = "Fig. 2: recovered by day 100, for each σ"
    return Findings(panels, [claim_row(quantity, "falls with σ", is_rising(recovered[::-1]), recovered, "", exact)])


def peaks_and_final_sizes() -> Findings:
    """Figs. 6 and 7: the closed forms for the peak and the final sizes."""
    numbers = np.linspace(1, 6, 201)
    peaks = [
        Curve(numbers, [sirdi.peak(number * k / 10) for number in numbers], f"λ = {k / 10:g}") for k in range(4, 11)
    ]
    sizes = np.array([sirdi.final_sizes(sirdi.Rates(1, 0.1, 1.1 * number)) for number in numbers]).T
    finals = [Curve(numbers, size, name) for name, size in zip("SRD", sizes, strict=True)]
    escaped, _, dead = sirdi.final_sizes(sirdi.Rates(1, 0.1, 1.1 * 2.7))
    why = "The curves cross just above 2.7, at the value in the row before."
    rows = [
        printed_row("Fig. 7: R3 at which as many die as escape", "2.7", sirdi.index_where_deaths_overtake(1, 0.1)),
        claim_row("Fig. 7: final S and D at R3 = 2.7", "S below D", escaped < dead, [escaped, dead], why),
    ]
    panels = [Panel("Fig. 6: the peak", "R0", "highest I", peaks), Panel("Fig. 7: final sizes", "R3", "share", finals)]
    return Findings(panels, rows)


def three_models() -> Findings:
    """Fig. 8: SIR, SIRD and SIRDi side by side."""
    # With the day and height of each peak, as the paper prints them.
    models = {
        "SIR": (_rates(deaths=0), "95", "0.15"),
        "SIRD": (_rates(), "102", "0.12"),
        "SIRDi": (_rates(0.1), "120", "0.09"),
    }
    why = "Unexplained, though the heights agree. The peak is broad, so its day is hard to read off a plot."
    days = np.arange(251)
    curves, rows = [], []
    for name, (rates, day, height) in models.items():
        run = _run("sirdi", 1500, rates, "peak_time(I)", "peak(I)", "final(S)")
        curves.append(Curve(days, run.at("I", days), name))
        rows += [
            printed_row(f"Fig. 8, {name}: day of the peak", day, run.totals[0], why),
            printed_row(f"Fig. 8, {name}: its height", height, run.totals[1], "", sirdi.peak(rates.r3, _S0, _I0)),
            computed_row(f"Fig. 8, {name}: final S", run.totals[2], sirdi.final_susceptible(rates.r3, _S0, _I0)),
        ]
    why = "The printed value is R3, without the factor S(0) of the paper's own formula."
    rows += [
        printed_row("Effective number for σ = 0.1", "1.64", sirdi.effective_number(_rates(0.1), _S0), why),
        printed_row("Critical isolation σ*", "0.45", sirdi.critical_isolation(_rates(), _S0)),
    ]
    return Findings([Panel("Fig. 8: three models", "day", "infected", curves)], rows)


def linear_phase() -> Findings:
    """Fig. 9: SIRDi against its linearisation. Also eq. (13), on a simulated epidemic."""
    panels, rows = [], []
    for sigma, horizon, day in ((0.1, 80, 30), (0.6, 150, 100)):
        full, linear = (_run(use, horizon, _rates(sigma)) for use in ("sirdi", "irdi"))
        curves = [full.curve("I", "SIRDi"), Curve(linear.times, linear["I"], "IRDi", style="dashed")]
        panels.append(Panel(f"Fig. 9: σ = {sigma}", "day", "infected", curves))
        both = [run.at("I", day)[0] for run in (full, linear)]
        rows.append(claim_row(f"Fig. 9, σ = {sigma}: I on day {day} in SIRDi and IRDi", "close", is_close(*both), both))
    rates = _rates(0.1)
    days = np.arange(1, 201)
    run = _run("sirdi", 200, rates)
    index = sirdi.reproduction_index(*(run.at(name, days) - run[name][0] for name in "IRD"))
    curves = [Curve(days, index, "eq. (13), since day 0"), Curve([0, 200], [rates.r3] * 2, "R3", style="dashed")]
    panels.append(Panel("Eq. (13) on a simulated epidemic", "day", "reproduction index", curves))
    values = [*index[[9, 29, 99]], rates.r3]
    rows.append(
        claim_row("Eq. (13) on days 10, 30, 100, and R3", "R3, early on", is_close(values[:2], rates.r3), values)
    )
    return Findings(panels, rows)


RECIPE = Recipe(
    "SIRDi: isolation as a constant factor",
    'T. R. Amanbaev and S. J. Antony, "Development of Mathematical Models Taking into Account the Effect of Isolating '
    'Individuals in a Population", DOI 10.1134/S2070048222030036.',
    [
        "Fig. 4 is not redrawn. It applies eq. (13) to national case counts, which the paper does not list and "
        "policyopt does not ship. The last panel applies that equation to a simulated epidemic instead."
    ],
    [isolation, peaks_and_final_sizes, three_models, linear_phase],
    [
        Challenge(
            "Whom to isolate at equal cost",
            "The paper's policy is σ = 0.1 of Fig. 8, taken as isolating the infected alone. The objective is ten "
            "times the share that dies. At our prices, isolating the healthy costs three times as much.",
            "sirdi",
            "published",
            "best",
            budget=("economy",),
        )
    ],
)
