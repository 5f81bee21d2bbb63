"""The experiments of a study of phased-in restrictions in an SIS model."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from policyopt.papers import sis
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
from policyopt.studies.reproduce.reproduction import Curve, Panel

_ALPHA0, _GAMMA, _I0, _TARGET = 2.2 / 13, 1 / 13, 0.001, 1e-4
_THIRTEENTHS = (0.2, 0.5, 0.7)
"""The transmission rates under restrictions, which the paper gives in thirteenths."""
_SHAPES: tuple[sis.Shape, ...] = ("cubic", "cosine", "linear", "mean")


class _Restriction(Simulation):
    """A run under one ramp until I falls to the target, with the closed forms of its end time and loss."""

    def __init__(self, thirteenths: float, start: float, length: float, shape: sis.Shape = "cubic") -> None:
        ramp = sis.Ramp(_ALPHA0, thirteenths / 13, start, start + length, shape)
        measure = {"start": start, "ramp": length, "ramp_shape": shape, "set": {"alpha": ramp.alpha1}}
        totals = ("final(t)", "integral(alpha0 - alpha)")
        super().__init__("sis", 400, *totals, measures=[measure], stop_when=f"I <= {_TARGET}")
        self.ramp = ramp
        self.end, self.loss = self.totals
        self.exact_end = sis.end_time(ramp, _GAMMA, _I0, _TARGET)
        self.exact_loss = ramp.loss(self.exact_end)
        self.label = f"α1 = {thirteenths}/13"

    def loss_curve(self, label: str) -> Curve:
        return Curve(self.times, cumulative_trapezoid(_ALPHA0 - self["alpha"], self.times, initial=0), label)


def ramp_shapes() -> Findings:
    """The four shapes of ramp, and the loss under each."""
    runs = [_Restriction(0.7, 10, 7, shape) for shape in _SHAPES]
    cubic, cosine = runs[0].ramp, runs[1].ramp
    gap = max(abs(cubic.rate(t) - cosine.rate(t)) for t in np.linspace(10, 17, 7001))
    times = np.linspace(8, 19, 441)
    curves = [Curve(times, [run.ramp.rate(t) for t in times], run.ramp.shape) for run in runs]
    losses = [run.loss for run in runs]
    why = "The shapes share the formula for the loss, but each ends the restrictions at a slightly different time."
    rows = [
        computed_row("Cubic ramp: b3, b2, b1, b0", sis.cubic_coefficients(_ALPHA0, cubic.alpha1, cubic.t0, cubic.t1)),
        printed_row("Largest gap between the cubic and cosine ramps", "0.00115", gap),
        claim_row(
            "Loss with a cubic, cosine, linear and mean ramp",
            "the same",
            np.ptp(losses) < 1e-6 * losses[0],
            losses,
            why,
            [run.exact_loss for run in runs],
        ),
    ]
    return Findings([Panel("The ramps, for α1 = 0.7/13", "day", "transmission rate", curves)], rows)


def timing_and_speed() -> Findings:
    """Figs. 2 to 5: how the start and length of the ramp move the end of restrictions."""
    ramps = {2: (10, 7), 3: (20, 7), 4: (10, 14), 5: (20, 14)}  # the start and length in each figure
    later_than = {3: (2, 10), 4: (2, 7), 5: (3, 7)}  # the figure that the paper compares it with, and by how many days
    ends = {}
    panels, rows = [], []
    for number, (start, length) in ramps.items():
        runs = [_Restriction(rate, start, length) for rate in _THIRTEENTHS]
        ends[number] = np.array([run.end for run in runs])
        title = f"Fig. {number}: from day {start}, over {length} days"
        panels.append(Panel(title, "day", "infected (%)", [run.curve("I", run.label, 100) for run in runs]))
        quantity = f"Fig. {number}: end time for each α1"
        exact = [run.exact_end for run in runs]
        if number in later_than:
            other, days = later_than[number]
            holds = np.all(ends[number] - ends[other] > days)
            claim = f"over {days} days later than in Fig. {other}"
            rows.append(claim_row(quantity, claim, holds, ends[number], closed_form=exact))
        else:
            rows.append(computed_row(quantity, ends[number], exact))
        rows.append(computed_row(f"Fig. {number}: loss", [run.loss for run in runs], [run.exact_loss for run in runs]))
    return Findings(panels, rows)


def losses() -> Findings:
    """Figs. 6 and 7: the economic loss against the strength and the start of restrictions."""
    by_rate = [_Restriction(rate, 15, 7) for rate in _THIRTEENTHS]
    by_start = [_Restriction(0.5, start, 7) for start in (10, 15, 20)]
    panels = [
        Panel("Fig. 6: from day 15, over 7 days", "day", "loss so far", [run.loss_curve(run.label) for run in by_rate]),
        Panel(
            "Fig. 7: α1 = 0.5/13, over 7 days",
            "day",
            "loss so far",
            [run.loss_curve(f"from day {run.ramp.t0}") for run in by_start],
        ),
    ]
    ends = [run.end for run in by_rate]
    losses_by_rate = [run.loss for run in by_rate]
    losses_by_start = [run.loss for run in by_start]
    rows = [
        claim_row("Fig. 6: end time", "rises with α1", is_rising(ends), ends, "", [run.exact_end for run in by_rate]),
        claim_row(
            "Fig. 6: loss",
            "rises with α1",
            is_rising(losses_by_rate),
            losses_by_rate,
            "",
            [run.exact_loss for run in by_rate],
        ),
        claim_row(
            "Fig. 7: loss for a start on day 10, 15, 20",
            "linear",
            abs(np.diff(losses_by_start, 2)[0]) < 1e-6 * losses_by_start[0],
            losses_by_start,
            "Nearly so in the start day. It is the loss so far that is exactly linear in time, once the ramp is over.",
            [run.exact_loss for run in by_start],
        ),
    ]
    return Findings(panels, rows)


_PUBLISHED = "The paper's policy is that of Fig. 2 with α1 = 0.5/13. The prices of infections and of strain are ours."
RECIPE = Recipe(
    "SIS with a smooth ramp and an economic loss",
    "A study of the strength, timing and length of restrictions, whose title and authors are not known to us.",
    ["Three values in a cell are for α1 = 0.2/13, 0.5/13 and 0.7/13, unless the row says otherwise."],
    [ramp_shapes, timing_and_speed, losses],
    [Challenge("Start, speed and strength", _PUBLISHED, "sis_ramp", "published", "best")],
)
