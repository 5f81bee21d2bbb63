"""The experiments of Ilnytskyi, on an SEIRS model without immunity and with quarantine thresholds."""

from dataclasses import replace

import numpy as np

from policyopt.papers import seirs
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

_MODEL = "seirs_no_immunity"
_GAMMA = 1 / 14
_ALL_INFECTED = "E + I + R"
_DAYS = np.arange(101.0)
_ALPHAS = (0, 0.2, 0.4, 0.6)


def _rates(beta: float, alpha: float) -> seirs.Rates:
    return seirs.Rates(beta, alpha, alpha, _GAMMA)


def _quarantine(
    horizon: float, off: float | None = 1e-7, contact: float = 0.125, on: str = "1e-4", alpha: float | str = 0.2
) -> Simulation:
    """A run whose contact rate drops when dI/dt rises to `on`, until it climbs back to -`off`, or for good."""
    measure = {"when": f"rate(I) >= {on}", "set": {"beta": contact}}
    if off is not None:
        measure["until"] = f"rises(rate(I), -{off})"
    return Simulation(_MODEL, horizon, "peak(R)", values={"alpha": alpha}, measures=[measure])


def _days_between_quarantines(run: Simulation) -> float:
    return run.spans[1][0] - run.spans[0][1]


def _isolated_panel(title: str, runs: dict[str, Simulation], *, log: bool = False) -> Panel:
    """The isolated share in each run. Quarantines are shaded if there is only one run."""
    spans = next(iter(runs.values())).spans if len(runs) == 1 else ()
    return Panel(title, "day", "isolated, R (%)", [run.curve("R", name, 100) for name, run in runs.items()], spans, log)


def fixed_points() -> Findings:
    """The epidemic threshold, the stable fixed point, and its eigenvalues."""
    alphas = np.linspace(0, 1, 201)
    points = np.array([seirs.fixed_point(_rates(0.25, alpha)) for alpha in alphas]).T
    thresholds = [
        Curve(alphas, [_rates(1, alpha).threshold for alpha in alphas], "exact"),
        Curve(alphas, [seirs.approximate_threshold(alpha, _GAMMA) for alpha in alphas], "3γ/4 + α/2", style="dashed"),
    ]
    shares = [Curve(alphas, share, f"{name}*") for name, share in zip("SEIR", points, strict=True)]
    rates = _rates(0.25, 0.2)
    final_state = Simulation(_MODEL, 700, *(f"final({name})" for name in "SEIR")).totals
    real, _, pair = seirs.cardano_roots(*seirs.characteristic_cubic(rates, seirs.fixed_point(rates)))
    rows = [
        printed_row("Highest contact rate that can be contained, β_c", "0.554", seirs.critical_contact_rate(_GAMMA)),
        printed_row("Threshold contact rate for α = 0.2", "0.156", rates.threshold),
        printed_row("α at which R0 = 1, for β = 0.2", "0.29", seirs.critical_identification_rate(0.2, _GAMMA)),
        computed_row("S, E, I, R on day 700, for β = 0.25 and α = 0.2", final_state, seirs.fixed_point(rates)),
        computed_row(
            "Eigenvalues there: the real one, and the pair's two parts", [real.real, pair.real, abs(pair.imag)]
        ),
    ]
    panels = [
        Panel("Where R0 = 1", "α = δ", "threshold contact rate", thresholds),
        Panel("The stable fixed point, β = 0.25", "α = δ", "share", shares),
    ]
    return Findings(panels, rows)


def growth() -> Findings:
    """Early growth against eq. (45), and the whole rise against the modified logistic curve of eq. (48)."""
    runs = {alpha: Simulation(_MODEL, 100, values={"beta": 0.5, "alpha": alpha, "E0": 0.001}) for alpha in _ALPHAS}
    early, fitted, rows = [], [], []
    fits = {}
    for colour, (alpha, run) in enumerate(runs.items()):
        rates = _rates(0.5, alpha)
        infected = run.at(_ALL_INFECTED, _DAYS)
        limit = 1 - seirs.fixed_point(rates).S
        approximate = seirs.early_growth(_DAYS[:31], rates, 0.001)
        fits[alpha] = seirs.fit_modified_logistic(_DAYS, infected, limit)
        early += [Curve(_DAYS[:31], infected[:31], f"α = {alpha}", colour)]
        early += [Curve(_DAYS[:31], approximate, "", colour, "dashed")]
        fitted += [run.curve(_ALL_INFECTED, f"α = {alpha}", colour=colour)]
        fitted += [Curve(_DAYS, seirs.modified_logistic(_DAYS, limit, *fits[alpha]), "", colour, "dashed")]
        why = "Eq. (45) takes a fixed share of cases to be isolated from the first day, when nobody is yet."
        quantity = f"Infected on day 10 for α = {alpha}, and by eq. (45)"
        rows.append(
            claim_row(quantity, "close", is_close(approximate[10], infected[10]), [infected[10], approximate[10]], why)
        )
    ratios = [seirs.linear_isolated_ratio(_rates(0.5, 0.2)), seirs.isolated_ratio(_rates(0.5, 0.2))]
    stepped = seirs.taylor_steps(_rates(0.5, 0.2), seirs.State(0.999, 0.001, 0, 0), 20)[-1, 1:].sum()
    rows += [
        claim_row("Early isolated share for α = 0.2, and by eq. (43)", "close", is_close(ratios[1], ratios[0]), ratios),
        computed_row(
            "Infected on day 20 for α = 0.2, and by the paper's daily steps",
            [*runs[0.2].at(_ALL_INFECTED, 20), stepped],
        ),
    ]
    for alpha, t0, n, why in (
        (0, 19, 1, "At α = 0 the curve is exactly logistic, which fixes t0."),
        (0.6, 30, 0.25, "The paper does not say which days it fitted. We fit days 0 to 100."),
    ):
        estimates = fits[alpha][1:]
        rows.append(
            claim_row(
                f"Eq. (48) for α = {alpha}: t0, n", f"about {t0}; {n}", is_close(estimates, [t0, n]), estimates, why
            )
        )
    panels = [
        Panel("Growth at β = 0.5; eq. (45) dashed", "day", "all infected", early, log=True),
        Panel("Growth at β = 0.5; eq. (48) dashed", "day", "all infected", fitted),
    ]
    return Findings(panels, rows)


def decay() -> Findings:
    """The decay from a state in which nearly all are infected, against eq. (46)."""
    start = {"S": 0.001, "E": 0.333, "I": 0.333, "R": 0.333}
    runs = {a: Simulation(_MODEL, 100, values={"beta": 0.2, "alpha": a}, start=start) for a in (0.1, 0.29, 0.5, 1)}
    formula = seirs.decay(_DAYS, _GAMMA, 0.999)
    curves = [run.curve(_ALL_INFECTED, f"α = {alpha}") for alpha, run in runs.items()]
    curves.append(Curve(_DAYS, formula, "eq. (46)", 5, "dashed"))
    why = "Eq. (46) leaves out new infections, which matter more the closer R0 is to 1."
    rows = []
    for alpha in (0.29, 0.5, 1):
        simulated = runs[alpha].at(_ALL_INFECTED, 30)[0]
        quantity = f"Decay: infected on day 30 for α = {alpha}, and by eq. (46)"
        rows.append(claim_row(quantity, "close", is_close(formula[30], simulated), [simulated, formula[30]], why))
    return Findings([Panel("Decay at β = 0.2", "day", "all infected", curves, log=True)], rows)


def permanent_quarantine() -> Findings:
    """Fig. 11: a quarantine that is never lifted, at four contact rates."""
    panels, starts = [], []
    for alpha in (0.05, 0.1, 0.2):
        runs = {f"β2 = {beta}": _quarantine(250, None, beta, alpha=alpha) for beta in (0.05, 0.1, 0.15, 0.25)}
        panel = _isolated_panel(f"Fig. 11: permanent quarantine, α = {alpha}", runs, log=True)
        # The first days rise from 0, which a logarithmic axis cannot show.
        shown = [replace(curve, y=np.where(np.asarray(curve.y) > 1e-4, curve.y, np.nan)) for curve in panel.curves]
        panels.append(replace(panel, curves=shown))
        starts.append(runs["β2 = 0.05"].spans[0][0])
    return Findings(panels, [computed_row("Fig. 11: first day of quarantine for α = 0.05, 0.1, 0.2", starts)])


def on_and_off() -> Findings:
    """Fig. 13: repeated quarantines, and the time between them."""
    runs = {off: _quarantine(730, off) for off in (1e-5, 1e-7, 1e-9)}
    panels = [_isolated_panel(f"Fig. 13: on and off, ε = {off:g}", {"": run}) for off, run in runs.items()]
    short, middle, long = map(_days_between_quarantines, runs.values())
    gaps = [_days_between_quarantines(_quarantine(1500, contact=contact)) for contact in (0.05, 0.1, 0.125, 0.15)]
    rows = [
        computed_row("Fig. 13: days between quarantines for ε = 1e-5", short),
        claim_row("The same for ε = 1e-7", "50 to 60", 50 <= middle <= 60, middle),
        claim_row("The same for ε = 1e-9", "about 100", is_close(long, 100), long),
        claim_row(
            "The same for ε = 1e-7 and β2 = 0.05, 0.1, 0.125, 0.15",
            "longest near 0.125",
            np.argmax(gaps) == 2,
            gaps,
            "A stricter quarantine leaves fewer cases behind when it is lifted, so the next wave takes longer to come.",
        ),
    ]
    return Findings(panels, rows)


def changing_rules() -> Findings:
    """Fig. 14: a threshold that halves each round, and testing that is built up over time."""
    shrinking = _quarantine(730, on="1e-4 / 2^(nth - 1)")
    waves = 100 * shrinking.local_maxima("R")[0][:3]
    runs = {f"τ = {tau}": _quarantine(730, alpha=f"0.4 * (1 - exp(-t / {tau}))") for tau in (90, 130, 150, 160)}
    ratios = [heights[1] / heights[0] for heights, _ in (run.local_maxima("R") for run in runs.values())]
    rows = [
        claim_row("Fig. 14: peaks of R (%) as the threshold halves", "falling", is_rising(-waves), waves),
        claim_row(
            "Fig. 14: second peak over the first, for τ = 90, 130, 150, 160",
            "none; low; comparable; higher",
            is_rising(ratios) and ratios[0] < 0.05 and ratios[2] < 1 < ratios[3],
            ratios,
        ),
    ]
    panels = [
        _isolated_panel("Fig. 14: the threshold halves each time", {"": shrinking}),
        _isolated_panel("Fig. 14: testing is built up", runs),
    ]
    return Findings(panels, rows)


RECIPE = Recipe(
    "SEIRS without immunity, with quarantine thresholds",
    'J. M. Ilnytskyi, "Modeling of the COVID-19 pandemic in the limit of no acquired immunity", 2021, '
    "DOI 10.23939/mmc2021.02.282.",
    [
        "Quarantine begins when dI/dt rises to Δ, and ends when it climbs back to −ε. That reading, and β2 = 0.125, "
        "were chosen because they fit the paper's account of Figs. 13 and 14, so agreement there is no independent "
        "check. Halving the threshold is our choice."
    ],
    [fixed_points, growth, decay, permanent_quarantine, on_and_off, changing_rules],
    [
        Challenge(
            "Release and strength at equal cost",
            "The objective is infections over two years. The cost, at our prices, is lost contact and each switch. "
            "Both rules watch newly identified cases, and begin at the paper's threshold.",
            "seirs_quarantine",
            "on_off_by_new_cases",
            "thresholds",
            budget=("economy", "disruption"),
            curve="R",
            values={"on": 1e-4},
        ),
        Challenge(
            "An earlier trigger too, at equal cost",
            "The paper's rule is now that of Fig. 13, on dI/dt. The optimised rule watches newly identified cases, "
            "and may act on a tenth of the paper's threshold, which would take better surveillance.",
            "seirs_quarantine",
            "on_off",
            "thresholds",
            budget=("economy", "disruption"),
            curve="R",
        ),
    ],
)
