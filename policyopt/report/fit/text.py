"""A fit as a document."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from policyopt.problem.calendar import Calendar
from policyopt.problem.words import Clock, counted, figure, percent
from policyopt.report.document import (
    Document,
    Paragraph,
    Role,
    Section,
    Title,
    WarningItem,
    headline_paragraph,
    paragraphs,
    table_with_notes,
    warnings_section,
)
from policyopt.results.warnings import Code
from policyopt.studies.fit.answer import Estimated, Fitted, Match
from policyopt.studies.fit.loss import MOST_DISPERSION

FITTED_FILE = "fitted.toml"

_LOSSES = {
    "squares": "least squares",
    "poisson": "Poisson likelihood",
    "negative-binomial": "negative binomial likelihood",
}
READINGS = {"level": "current number", "new": "count in each period", "total": "running total"}


def document(answer: Fitted, folder: Path | None = None) -> Document:
    """The estimates, the data and the check. `folder` is where the fitted problem has been saved, if it has."""
    rows = [
        [
            name + _remark(estimate),
            figure(estimate.value),
            _interval(estimate),
            f"widened {estimate.widened:,.1f} times" if estimate.widened else "",
        ]
        for name, estimate in answer.estimates.items()
    ]
    estimates = table_with_notes(["", "value", f"{percent(answer.level)} interval"], rows)
    data = [*(_series(answer, series) for series in answer.series), *(note.message for note in answer.notes)]
    return Document.of(
        Title(answer.title),
        headline_paragraph(headline(answer), bad=is_bad(answer)),
        Section("Estimates", [estimates], Role.ESTIMATES),
        Section("Data", paragraphs(data)),
        Section("Check", [Paragraph(_check(answer))], Role.CHECK),
        Section("Next", paragraphs(_next_steps(answer, folder)), Role.NEXT_STEPS),
        warnings_section(map(WarningItem, answer.warnings)),
    )


def is_bad(answer: Fitted) -> bool:
    """Whether the fit failed its check, or is too poor to plan on."""
    return answer.status == "failed" or any(notice.code == Code.POOR_FIT for notice in answer.warnings)


def headline(answer: Fitted) -> str:
    """What was fitted and by which loss. A bad fit says so in its first words."""
    if answer.status == "failed":
        return "FAILED: the fit could not be verified. Do not rely on it."
    values = counted(sum(len(series.times) for series in answer.series), "value")
    return f"{'POOR FIT: the' if is_bad(answer) else 'The'} best fit found to {values}, by {_LOSSES[answer.loss]}."


def _interval(estimate: Estimated) -> str:
    """An estimate's confidence interval, either end of which may be open."""
    if estimate.low is None:
        return "any value" if estimate.high is None else f"up to {figure(estimate.high, 4)}"
    return (
        f"{figure(estimate.low, 4)} or more"
        if estimate.high is None
        else f"{figure(estimate.low, 4)} to {figure(estimate.high, 4)}"
    )


def _remark(estimate: Estimated) -> str:
    if estimate.on_bound:
        return " (on a bound)"
    return "" if estimate.determined else " (not determined)"


def _clock(answer: Fitted) -> Clock:
    return Clock(Calendar(answer.start_date, answer.time_unit), max(series.times[-1] for series in answer.series))


def _series(answer: Fitted, series: Match) -> str:
    """What one series was compared with, and how well it is matched."""
    facts = [f"{counted(len(series.times), 'value')} {_clock(answer).span(series.times[0], series.times[-1])}"]
    if series.explained is not None:
        facts.append(f"{percent(max(series.explained, 0))} of the variance explained")
    if series.standard_deviation is not None:
        facts.append(f"typical error {figure(series.standard_deviation, 3)}")
    if series.dispersion is not None:
        like_poisson = series.dispersion > MOST_DISPERSION / 10
        facts.append(
            "no more scatter than Poisson counts" if like_poisson else f"dispersion {figure(series.dispersion, 3)}"
        )
    return f"{series.column} as {series.expression} ({READINGS[series.reading]}): {'; '.join(facts)}."


def _check(answer: Fitted) -> str:
    return (
        f"{'Passed' if answer.check.passed else 'FAILED'}. The curves come from the reference simulator; the search's "
        f"own differ by a relative {figure(answer.check.gap, 2)}. {answer.starts_agreeing} of "
        f"{counted(answer.starts, 'start')} reached this fit."
    )


def _next_steps(answer: Fitted, folder: Path | None) -> Iterator[str]:
    """Where the fitted problem is, and how to plan from it."""
    if (problem := answer.problem) is None:
        return
    sampled = ", with samples of their uncertainty" if problem.uncertainty and problem.uncertainty.table else ""
    path = shlex.quote(str((folder or Path("DIR")) / FITTED_FILE))
    opening = f"{path} holds" if folder else f"--out DIR writes {FITTED_FILE}:"
    yield f"{opening} this problem at the estimates{sampled}."
    if problem.calendar.today and problem.policies:
        yield f"`policyopt solve {path}` plans from {_clock(answer).at(problem.calendar.today)}."
