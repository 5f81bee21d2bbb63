"""Diagnostics of a fit: warnings about identifiability, convergence, and residuals that belie the likelihood."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import JsonValue
from scipy import stats

from policyopt.io.tables.series import is_running_total
from policyopt.problem.arrays import Array
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.fit.answer import Match
from policyopt.studies.fit.profile_likelihood import ProfileLikelihood, UnidentifiableDirection
from policyopt.studies.fit.residual_model import MODELLED_CODES
from policyopt.studies.fit.search import Optimum
from policyopt.studies.fit.unknowns import ParameterTransform

_AS_LIKELY_WITHIN = 2.0
"""Of the log-likelihood: about the edge of a 95% interval."""
_DISTINCT_STANDARD_ERRORS = 4
"""Another optimum that is nearer than this is covered by the intervals."""
_INVARIANT_WITHIN = 0.1
"""How nearly two unknowns' changes must cancel for a formula of them to be called constant."""
_EXACT_WITHIN = 1e-5
"""As a share of a series' largest value. Smaller residuals are the integrator's error, and their pattern is moot."""
_LEAST_AUTOCORRELATION, _AUTOCORRELATION_Z = 0.3, 2.3
"""A lag-1 autocorrelation must be large enough to matter, and significant at about 1% on one side."""
_POOR_IF_AUTOCORRELATED, _POOR_OTHERWISE = 0.8, -0.1
"""The explained share of variance below which a fit is poor. Independent noise can leave little to explain."""
_OTHER_UNITS = 5
"""A curve that is off by this factor suggests that the data are in other units."""
_LEAST_OVERDISPERSION, _OVERDISPERSION_QUANTILE = 1.5, 0.995
"""Pearson's dispersion statistic must be large enough to matter, and beyond this quantile of its distribution."""
_HETEROSCEDASTIC_RATIO, _HETEROSCEDASTIC_ROWS = 3, 24
"""How many times larger the residuals of the highest third of a curve must be, and the rows needed to tell."""


def diagnose_estimates(
    profile: ProfileLikelihood, scale: ParameterTransform, optima: Sequence[Optimum]
) -> Iterator[Notice]:
    """Warn of unidentifiable directions, active bounds, a search cut short, and a second optimum as likely."""
    best = optima[0]
    directions = profile.unidentifiable_directions()
    for direction in directions:
        yield _unidentifiable_warning(direction, scale, best.point)
    values = scale.values(best.point)
    for index, side in profile.on_bound.items():
        unknown = scale.unknowns[index]
        # The search stops just inside a bound of 0.
        value = float(values[index]) if abs(values[index]) > 0.01 * unknown.unit else 0.0
        message = (
            f"{unknown.label} is at the {'bottom' if side < 0 else 'top'} of its range, {value:.4g}, and the data "
            "would take it further. Widen the range, or look for what the model lacks."
        )
        data: dict[str, JsonValue] = {"name": unknown.label, "bound": "min" if side < 0 else "max", "value": value}
        yield Notice(code=Code.ON_BOUND, message=message, data=data)
    if not best.converged:
        message = "The search was still improving when it stopped. Give ranges or better first values."
        yield Notice(code=Code.NOT_CONVERGED, message=message)
    # Along an unidentifiable direction, every start ends at an optimum of its own.
    if directions:
        return
    other = _second_optimum(optima, profile.covariance)
    if other is not None:
        labels = [unknown.label for unknown in scale.unknowns]
        estimates = dict(zip(labels, scale.values(other.point).tolist(), strict=True))
        listed = ", ".join(f"{label} = {value:.4g}" for label, value in estimates.items())
        message = (
            f"A different fit is about as good: {listed}. "
            "The intervals and samples leave it out. Give ranges that rule one of the two out."
        )
        yield Notice(code=Code.ANOTHER_FIT, message=message, data={"estimates": estimates})


def _second_optimum(optima: Sequence[Optimum], covariance: Array) -> Optimum | None:
    """The best local optimum that is distinct from the first and about as likely."""
    best, *others = optima
    for other in others:
        distinct = np.abs(other.point - best.point) > _DISTINCT_STANDARD_ERRORS * np.sqrt(np.diag(covariance)) + 0.01
        if best.log_likelihood - other.log_likelihood < _AS_LIKELY_WITHIN and distinct.any():
            return other
    return None


def _unidentifiable_warning(direction: UnidentifiableDirection, scale: ParameterTransform, point: Array) -> Notice:
    indices = list(direction.components)
    labels = [scale.unknowns[index].label for index in indices]
    if len(labels) == 1:
        message = f"The data say little or nothing about {labels[0]}. Fix it, or observe something that it changes."
        return Notice(code=Code.NOT_IDENTIFIABLE, message=message, data={"names": [*labels]})
    # An example of a step along the direction, which changes no value by more than a tenth.
    components = np.array(list(direction.components.values()))
    changes = (0.1 * components / components[0]) * scale.derivatives(point)[indices]
    values = scale.values(point)[indices]
    changes /= max(1.0, 10 * np.abs(changes[values != 0] / values[values != 0]).max(initial=0))
    combination = _identifiable_combination(labels, values, changes)
    only = f", only {combination}" if combination else ""
    step = ", ".join(f"{label} by {change:+.2g}" for label, change in zip(labels, changes, strict=True))
    message = (
        f"{', '.join(labels[:-1])} and {labels[-1]} cannot be told apart{only}: moving {step} leaves the fit "
        "almost as it is. Fix one of them, or observe another series. Along this line the samples understate the doubt."
    )
    data = {"names": labels, "changes": changes.tolist(), "combination": combination}
    return Notice(code=Code.NOT_IDENTIFIABLE, message=message, data=data)


def _identifiable_combination(labels: Sequence[str], values: Array, changes: Array) -> str | None:
    """The product, ratio, sum or difference of two unknowns that these changes leave constant, if there is one."""
    if len(labels) != 2:
        return None
    relative = changes / np.where(values == 0, np.nan, values)
    drift = {
        "*": abs(relative[1] / relative[0] + 1),
        "/": abs(relative[1] / relative[0] - 1),
        "+": abs(changes[1] / changes[0] + 1),
        "-": abs(changes[1] / changes[0] - 1),
    }
    operators = [operator for operator in drift if drift[operator] < _INVARIANT_WITHIN]
    if not operators:
        return None
    return f"{labels[0]} {min(operators, key=drift.__getitem__)} {labels[1]}"


def diagnose_residuals(match: Match, loss: str, freedom_per_row: float) -> Iterator[Notice]:
    """Warn of a poor fit to one series, and of errors that are correlated or vary otherwise than the loss assumes.

    `freedom_per_row` is the whole fit's residual degrees of freedom over its number of rows.
    """
    name = match.column
    data, curve, residuals = np.array(match.observed), np.array(match.fitted), np.array(match.residuals)
    if np.abs(data - curve).max() <= _EXACT_WITHIN * np.abs(data).max():
        return
    correlation = _rank_autocorrelation(residuals)
    autocorrelated = correlation > max(_LEAST_AUTOCORRELATION, _AUTOCORRELATION_Z / math.sqrt(len(data)))
    poor_below = _POOR_IF_AUTOCORRELATED if autocorrelated else _POOR_OTHERWISE
    if match.explained is not None and match.explained < poor_below:
        explained = max(match.explained, 0.0)
        same_units = 1 / _OTHER_UNITS < np.abs(curve).sum() / np.abs(data).sum() < _OTHER_UNITS
        fix = "Look at the figure for what it misses."
        if not same_units:
            fix = "Are the model and the data in the same units?"
        message = f"The model explains {explained:.0%} of the variance of {name}. {fix} Do not plan on these estimates."
        yield Notice(code=Code.POOR_FIT, message=message, data={"series": name, "explained": explained})
    looks_cumulative = autocorrelated and is_running_total(data) and (np.diff(curve) >= 0).all()
    if match.reading == "total" or (match.reading == "level" and looks_cumulative):
        message = (
            f"The errors in a running total such as {name} pile up, so the intervals are too narrow. Observe it as "
            "total(FLOW) with --loss negative-binomial, which fits its rises."
        )
        yield Notice(code=Code.CUMULATIVE, message=message, data={"series": name})
    elif autocorrelated:
        message = (
            f"{name} stays above or below the curve for long stretches (autocorrelation {correlation:.2f}), so its "
            "rows tell less than their number suggests. Look for what the model lacks."
        )
        yield Notice(code=Code.AUTOCORRELATED, message=message, data={"series": name, "autocorrelation": correlation})
    if loss == "poisson":
        yield from _diagnose_overdispersion(name, curve, residuals, freedom_per_row)
    elif loss == "squares":
        yield from _diagnose_heteroscedasticity(name, curve, residuals)


def with_effect_on_intervals(warning: Notice, widened: bool) -> Notice:
    """Add to a warning about a series' errors whether the intervals were widened for them."""
    if warning.code not in MODELLED_CODES:
        return warning
    effect = "The intervals and samples allow for this." if widened else "The intervals are too narrow."
    data = {**(warning.data or {}), "widened": widened}
    return Notice(code=warning.code, message=f"{warning.message} {effect}", data=data)


def _rank_autocorrelation(residuals: Array) -> float:
    """The lag-1 autocorrelation of the residuals' ranks, with which one outlier neither makes nor hides a pattern."""
    ranks = stats.rankdata(residuals) - (len(residuals) + 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks or 1.0))


def _diagnose_overdispersion(name: str, curve: Array, residuals: Array, freedom_per_row: float) -> Iterator[Notice]:
    """Pearson's chi-squared test, on the rows with an expected count of 1 or more."""
    informative = residuals[curve >= 1]
    freedom = len(informative) * freedom_per_row
    if freedom < 1:
        return
    ratio = float((informative**2).sum() / freedom)
    if ratio > max(_LEAST_OVERDISPERSION, stats.chi2.ppf(_OVERDISPERSION_QUANTILE, freedom) / freedom):
        message = (
            f"{name} varies {ratio:,.1f} times as much as Poisson counts would. --loss negative-binomial "
            "weighs such counts better."
        )
        yield Notice(code=Code.OVERDISPERSED, message=message, data={"series": name, "variance_ratio": ratio})


def _diagnose_heteroscedasticity(name: str, curve: Array, residuals: Array) -> Iterator[Notice]:
    """Compare the residuals of the lowest and highest thirds of the curve, after Goldfeld and Quandt (JASA, 1965)."""
    if len(curve) < _HETEROSCEDASTIC_ROWS:
        return
    low, _, high = (np.sqrt(np.mean(third**2)) for third in np.array_split(residuals[np.argsort(curve)], 3))
    if high > _HETEROSCEDASTIC_RATIO * low:
        message = (
            f"{name} scatters much more where it is high, which squares does not allow for. For counts, "
            "--loss negative-binomial weighs them better."
        )
        yield Notice(code=Code.UNEVEN_NOISE, message=message, data={"series": name})
