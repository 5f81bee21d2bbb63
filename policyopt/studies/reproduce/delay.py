"""The experiments of Mozokhina, Popravka, Saade and Volpert, on a delay model with partial isolation."""

from collections.abc import Sequence

import numpy as np

from policyopt.papers import delay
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

_N, _BETA, _TAU1, _TAU2 = 1e6, 0.3, 10, 180
_R0 = _BETA * _TAU1
_SCHEDULES = {"a": ((0, 215, 430, 635), 130), "b": ((0, 205, 410, 600), 150)}
"""The first days and the length of the four lockdowns in each panel of Fig. 3."""
_ALL_INFECTIONS = "I0 + integral(infection)"
_SHARES = (0, 0.1, 0.2, 0.26, 0.28, 0.29, 0.3, 0.32, 0.335, 0.35, 0.37, 0.4, 0.45, 0.6, 0.8)


def _lockdowns(starts: Sequence[float], days: float, share: float) -> list[dict[str, object]]:
    if share == 0:
        return []
    isolate = {"from": "S", "to": "Q", "amount": f"{share} * N0"}
    return [{"start": start, "duration": days, "isolate": isolate} for start in starts]


def _run_with_waning(schedule: str, share: float) -> Simulation:
    """Four years under a schedule of Fig. 3. The totals are the mean yearly infections over one to four years."""
    means = [f"integral(where(t < {365 * years}, I, 0)) / ({years} * tau1)" for years in (1, 2, 3, 4)]
    return Simulation("delay_sirs", 4 * 365, *means, measures=_lockdowns(*_SCHEDULES[schedule], share))


def _time_series_panel(title: str, run: Simulation, names: str) -> Panel:
    return Panel(title, "day", "people (thousands)", [run.curve(name, name, 1e-3) for name in names], run.spans)


def one_outbreak() -> Findings:
    """Fig. 1: one outbreak, with three shares isolated for its first 120 days."""
    panels, rows = [], []
    for letter, share, paper_value in (("a", 0, "0.94"), ("b", 0.29, "0.67"), ("c", 0.6, None)):
        run = Simulation("delay_sir", 365, _ALL_INFECTIONS, "peak(I)", measures=_lockdowns([0], 120, share))
        heights, times = run.local_maxima("I")
        large = heights > _N / 100
        panels.append(_time_series_panel(f"Fig. 1{letter}: {share:.0%} isolated", run, "SIR"))
        rows.append(computed_row(f"Fig. 1{letter}: peaks of I, then their days", [*heights[large], *times[large]]))
        quantity = f"Fig. 1{letter}: share infected by day 365"
        total = run.totals[0] / _N
        if paper_value is None:
            rows.append(computed_row(quantity, total))
        else:
            rows.append(printed_row(quantity, paper_value, total, closed_form=delay.outbreak_size(_R0, share)))
    return Findings(panels, rows)


def isolated_share(shares: Sequence[float] = _SHARES) -> Findings:
    """Fig. 2: the size of the outbreak against the share isolated, and the best share."""
    totals = ("I0 + integral(where(t < 365, infection, 0))", _ALL_INFECTIONS)
    runs = [Simulation("delay_sir", 1000, *totals, measures=_lockdowns([0], 120, share)) for share in shares]
    after_year, after_1000_days = np.array([run.totals for run in runs]).T / _N
    best = delay.optimal_share(_R0)
    least = delay.outbreak_size(_R0, best)
    curves = [
        Curve(shares, after_year, "by day 365", style="joined"),
        Curve(shares, after_1000_days, "by day 1,000", style="joined"),
        Curve(best, least, "closed form", style="point"),
    ]
    saved = 100 * (1 - least / delay.outbreak_size(_R0))
    why = "A little more isolation puts the second outbreak off beyond the horizon. The formula is for an endless one."
    rows = [
        printed_row("Share that escapes an outbreak, w", "0.06", delay.escaping_share(_R0)),
        printed_row("Best isolated share, by the formula", "0.29", best),
        claim_row("Infections that it saves (%)", "about 30", is_close(saved, 30), saved),
        printed_row(
            "Fig. 2: best of the shares drawn, over 1,000 days", "0.29", shares[int(after_1000_days.argmin())], why
        ),
        printed_row("Fig. 2: best of the shares drawn, over 365 days", "0.29", shares[int(after_year.argmin())], why),
    ]
    return Findings([Panel("Fig. 2: one lockdown of 120 days", "isolated share", "share infected", curves)], rows)


def stability() -> Findings:
    """The stationary state under waning immunity, and the Hopf bifurcation at which it loses stability."""
    state = delay.stationary_state(_BETA, _TAU1, _TAU2, _N, 1)
    hopf = delay.hopf_threshold(_TAU1, _TAU2)
    limit = delay.stationary_state(_BETA, _TAU1, _TAU2, _N)
    root = delay.rightmost_root(*delay.characteristic_coefficients(_BETA, limit), _TAU1, _TAU2)
    misprinted = delay.stationary_state(_N**2 / _BETA, _TAU1, _TAU2, _N, 1).incidence
    rows = [
        computed_row("Early growth rate", delay.growth_rate(_BETA, _TAU1)),
        claim_row(
            "Stationary incidence, and eq. (6) as printed",
            "the same",
            is_close(misprinted, state.incidence),
            [state.incidence, misprinted],
            "Eq. (6) has β/N in place of N/β.",
        ),
        claim_row("R0 at which outbreaks begin to recur", "above 1", hopf.r0 > 1, hopf.r0),
        computed_row("Their period at that R0", hopf.period),
        computed_row("Rightmost root at R0 = 3: real and imaginary part", [root.real, root.imag]),
    ]
    return Findings([], rows)


def four_lockdowns() -> Findings:
    """Fig. 3: recurring outbreaks under two schedules of four lockdowns."""
    why = (
        "Unexplained. The paper does not say over how many years it averages, and none of these gives its value, "
        "so it does not seem to follow from the stated equations and schedule."
    )
    baseline = _run_with_waning("a", 0)
    panels = [_time_series_panel("Waning immunity, no lockdown", baseline, "I")]
    rows = [computed_row("No lockdown: yearly infections over 1, 2, 3, 4 years", baseline.totals)]
    for schedule, share, average in (("a", 0.42, 682_405), ("b", 0.5, 588_353)):
        run = _run_with_waning(schedule, share)
        panels.append(_time_series_panel(f"Fig. 3{schedule}: {share:.0%} isolated, four times", run, "I"))
        holds = np.isclose(run.totals, average, rtol=0.01).any()
        quantity = f"Fig. 3{schedule}: yearly infections over 1, 2, 3, 4 years"
        rows.append(claim_row(quantity, f"{average:,}", holds, run.totals, why))
    return Findings(panels, rows)


def yearly_infections(shares: Sequence[float] = (0, 0.1, 0.2, 0.3, 0.42, 0.5)) -> Findings:
    """Fig. 4: the mean yearly infections against the share isolated."""
    means = np.array([_run_with_waning("a", share).totals for share in shares]).T
    curves = [Curve(shares, means[years - 1] / 1e3, f"over {years} years", style="joined") for years in (2, 3, 4)]
    why = "Isolation also shifts the later outbreaks, which changes how many of them fall inside the years counted."
    rows = [
        claim_row(
            f"Fig. 4: yearly infections over {years} years, for shares of {', '.join(map(str, shares))}",
            "falls steadily",
            is_rising(-means[years - 1]),
            means[years - 1],
            why,
        )
        for years in (3, 4)
    ]
    panel = Panel("Fig. 4, on the dates of Fig. 3a", "isolated share", "yearly infections (thousands)", curves)
    return Findings([panel], rows)


_FOUR_LOCKDOWNS_NOTE = (
    "The objective is yearly infections over three years, and the cost is days in isolation per person. "
    "Neither policy is charged for outbreaks after those years."
)
RECIPE = Recipe(
    "Delay SIR with partial isolation",
    'A. Mozokhina, I. Popravka, M. Saade and V. Volpert, "Modelling the influence of lockdown on epidemic '
    'progression".',
    [
        "As in the paper's equations, the first case never recovers.",
        "The paper gives no schedule for Fig. 4, so it is drawn on that of Fig. 3a.",
    ],
    [one_outbreak, isolated_share, stability, four_lockdowns, yearly_infections],
    [
        Challenge(
            "The share to isolate",
            "The objective is the paper's own, all infections, here over 1,000 days. Its share is the closed form's.",
            "delay_isolation",
            "closed_form",
            "best",
        ),
        *(
            Challenge(
                f"Four lockdowns at the cost of Fig. 3{schedule}",
                _FOUR_LOCKDOWNS_NOTE,
                "delay_lockdowns",
                f"published_{schedule}",
                f"best_{schedule}",
                spending="days_isolated_per_person",
            )
            for schedule in _SCHEDULES
        ),
    ],
)
