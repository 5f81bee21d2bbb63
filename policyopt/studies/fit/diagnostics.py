"""Reasons not to trust a fit or its intervals."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from policyopt.io.tables.series import is_running_total
from policyopt.problem.arrays import Array
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.fit.answer import Match
from policyopt.studies.fit.profile_likelihood import Ridge, Spread
from policyopt.studies.fit.search import Optimum
from policyopt.studies.fit.unknowns import Scale

_RIVAL_WITHIN = 2.0
"""Of the log-likelihood: about the edge of a 95% interval."""
_EXACT = 1e-5


def about_the_estimates(spread: Spread, scale: Scale, optima: Sequence[Optimum]) -> Iterator[Notice]:
    best, ridges = optima[0], spread.ridges()
    values = scale.values(best.point)
    for ridge in ridges:
        yield Notice(code=Code.NOT_IDENTIFIABLE, message=_ridge(ridge, scale, best.point))
    for place, side in spread.on_bound.items():
        message = (
            f"{scale.unknowns[place].label} is at the {'bottom' if side < 0 else 'top'} of its range, "
            f"{values[place] if abs(values[place]) > 0.01 * scale.unknowns[place].unit else 0:.4g}, and the data "
            "would take it further. Widen the range, or look for what the model lacks."
        )
        yield Notice(code=Code.ON_BOUND, message=message)
    if not best.converged:
        message = "The search was still improving when it stopped. Give ranges or better first values."
        yield Notice(code=Code.NOT_CONVERGED, message=message)
    for rival in () if ridges else optima[1:]:
        apart = np.abs(rival.point - best.point) > 4 * np.sqrt(np.diag(spread.covariance)) + 0.01
        if best.log_likelihood - rival.log_likelihood < _RIVAL_WITHIN and apart.any():
            pairs = zip(scale.unknowns, scale.values(rival.point), strict=True)
            message = (
                f"A different fit is about as good: {', '.join(f'{own.label} = {value:.4g}' for own, value in pairs)}. "
                "The intervals and samples leave it out. Give ranges that rule one of the two out."
            )
            yield Notice(code=Code.ANOTHER_FIT, message=message)
            break


def _ridge(ridge: Ridge, scale: Scale, point: Array) -> str:
    labels = [scale.unknowns[place].label for place in ridge.steps]
    if len(labels) == 1:
        return f"The data say little or nothing about {labels[0]}. Fix it, or observe something that it changes."
    steps = np.array(list(ridge.steps.values()))
    moves = (0.1 * steps / steps[0]) * scale.slopes(point)[list(ridge.steps)]
    values = scale.values(point)[list(ridge.steps)]
    moves /= max(1.0, 10 * np.abs(moves[values != 0] / values[values != 0]).max(initial=0))
    what = _combination(labels, values, moves) if len(labels) == 2 else ""
    together = ", ".join(f"{label} by {move:+.2g}" for label, move in zip(labels, moves, strict=True))
    return (
        f"{', '.join(labels[:-1])} and {labels[-1]} cannot be told apart{what}: moving {together} leaves the fit "
        "almost as it is. Fix one of them, or observe another series. Along this line the samples understate the doubt."
    )


def _combination(labels: Sequence[str], values: Array, moves: Array) -> str:
    """The simple formula of two unknowns that stays the same along their ridge, if there is one."""
    shares = moves / np.where(values == 0, np.nan, values)
    gaps = {
        "*": abs(shares[1] / shares[0] + 1),
        "/": abs(shares[1] / shares[0] - 1),
        "+": abs(moves[1] / moves[0] + 1),
        "-": abs(moves[1] / moves[0] - 1),
    }
    close = [sign for sign in gaps if gaps[sign] < 0.1]
    return f", only {labels[0]} {min(close, key=gaps.__getitem__)} {labels[1]}" if close else ""


def about_a_series(match: Match, loss: str, spare: float) -> Iterator[Notice]:
    """`spare` is the share of all rows that is left after one for each unknown."""
    name, data, curve, residuals = match.column, *map(np.array, (match.observed, match.fitted, match.residuals))
    rows = len(data)
    if np.abs(data - curve).max() <= _EXACT * np.abs(data).max():
        return
    # Ranks, so that one wild row neither makes nor hides a pattern.
    ranks = stats.rankdata(residuals) - (rows + 1) / 2
    echo = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks or 1.0))
    runs = echo > max(0.3, 2.3 / math.sqrt(rows))
    if match.explained is not None and match.explained < (0.8 if runs else -0.1):
        scaled = not 0.2 < np.abs(curve).sum() / np.abs(data).sum() < 5
        fix = "Are the model and the data in the same units?" if scaled else "Look at the figure for what it misses."
        message = f"The model explains {max(match.explained, 0):.0%} of the variance of {name}. {fix}"
        yield Notice(code=Code.POOR_FIT, message=f"{message} Do not plan on these estimates.")
    piled = match.reading == "level" and runs and is_running_total(data) and (np.diff(curve) >= 0).all()
    if match.reading == "total" or piled:
        message = (
            f"The errors in a running total such as {name} pile up, so the intervals are too narrow. Observe it as "
            "total(FLOW) with --loss negative-binomial, which fits its rises."
        )
        yield Notice(code=Code.CUMULATIVE, message=message)
    elif runs:
        message = (
            f"{name} stays above or below the curve for long stretches (autocorrelation {echo:.2f}), so its rows tell "
            "less than their number suggests. Look for what the model lacks."
        )
        yield Notice(code=Code.AUTOCORRELATED, message=message)
    yield from _about_the_noise(name, curve, residuals, loss, spare)


def with_outcome(notice: Notice, widened: bool) -> Notice:
    """A warning about a series' errors, with what became of the intervals."""
    if notice.code not in ("autocorrelated", "overdispersed", "uneven_noise"):
        return notice
    outcome = "The intervals and samples allow for this." if widened else "The intervals are too narrow."
    return Notice(code=notice.code, message=f"{notice.message} {outcome}")


def _about_the_noise(name: str, curve: Array, residuals: Array, loss: str, spare: float) -> Iterator[Notice]:
    if loss == "poisson":
        telling = residuals[curve >= 1]
        free = len(telling) * spare
        if free >= 1 and (ratio := (telling**2).sum() / free) > max(1.5, stats.chi2.ppf(0.995, free) / free):
            message = (
                f"{name} varies {ratio:,.1f} times as much as Poisson counts would. --loss negative-binomial "
                "weighs such counts better."
            )
            yield Notice(code=Code.OVERDISPERSED, message=message)
    elif loss == "squares" and len(curve) >= 24:
        small, _, large = (np.sqrt(np.mean(part**2)) for part in np.array_split(residuals[np.argsort(curve)], 3))
        if large > 3 * small:
            message = (
                f"{name} scatters much more where it is high, which squares does not allow for. For counts, "
                "--loss negative-binomial weighs them better."
            )
            yield Notice(code=Code.UNEVEN_NOISE, message=message)
