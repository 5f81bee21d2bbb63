"""A fit as the terminal shows it."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from rich.console import Group, RenderableType

from policyopt.problem.calendar import Calendar
from policyopt.problem.words import Clock, counted, figure, percent
from policyopt.report.sweep.columns import noted_table
from policyopt.report.terminal import BAD, CAUTION, line, section
from policyopt.studies.fit.answer import Estimated, Fitted, Match
from policyopt.studies.fit.loss import MOST_DISPERSION

FITTED_FILE = "fitted.toml"

_LOSSES = {
    "squares": "least squares",
    "poisson": "Poisson likelihood",
    "negative-binomial": "negative binomial likelihood",
}
READINGS = {"level": "current number", "new": "count in each period", "total": "running total"}


def text(answer: Fitted, folder: Path | None = None) -> RenderableType:
    rows = (
        [
            name + _remark(own),
            figure(own.value),
            _interval(own),
            f"widened {own.widened:,.1f} times" if own.widened else "",
        ]
        for name, own in answer.estimates.items()
    )
    return Group(
        *([line(answer.title, "bold")] if answer.title else []),
        line(headline(answer), BAD if is_bad(answer) else ""),
        section("Estimates", [noted_table(["", "value", f"{percent(answer.level)} interval"], list(rows))]),
        section(
            "Data", [*(line(_series(answer, own)) for own in answer.series), *(line(n.message) for n in answer.notes)]
        ),
        section("Check", [line(_check(answer))]),
        section("Next", [line(sentence) for sentence in _next(answer, folder)]),
        section("Warnings", [line(f"{own.code}: {own.message}", CAUTION) for own in answer.warnings]),
    )


def is_bad(answer: Fitted) -> bool:
    return answer.status == "failed" or any(own.code == "poor_fit" for own in answer.warnings)


def headline(answer: Fitted) -> str:
    if answer.status == "failed":
        return "FAILED: the fit could not be verified. Do not rely on it."
    values = counted(sum(len(own.times) for own in answer.series), "value")
    return f"{'POOR FIT: the' if is_bad(answer) else 'The'} best fit found to {values}, by {_LOSSES[answer.loss]}."


def _interval(own: Estimated) -> str:
    if own.low is None:
        return "any value" if own.high is None else f"up to {figure(own.high, 4)}"
    return f"{figure(own.low, 4)} or more" if own.high is None else f"{figure(own.low, 4)} to {figure(own.high, 4)}"


def _remark(own: Estimated) -> str:
    return " (on a bound)" if own.on_bound else "" if own.determined else " (not determined)"


def _clock(answer: Fitted) -> Clock:
    return Clock(Calendar(answer.start_date, answer.time_unit), max(own.times[-1] for own in answer.series))


def _series(answer: Fitted, own: Match) -> str:
    facts = [f"{counted(len(own.times), 'value')} {_clock(answer).span(own.times[0], own.times[-1])}"]
    if own.explained is not None:
        facts.append(f"{percent(max(own.explained, 0))} of the variance explained")
    if own.standard_deviation is not None:
        facts.append(f"typical error {figure(own.standard_deviation, 3)}")
    if own.dispersion is not None:
        plain = own.dispersion > MOST_DISPERSION / 10
        facts.append("no more scatter than Poisson counts" if plain else f"dispersion {figure(own.dispersion, 3)}")
    return f"{own.column} as {own.expression} ({READINGS[own.reading]}): {'; '.join(facts)}."


def _check(answer: Fitted) -> str:
    return (
        f"{'Passed' if answer.check.passed else 'FAILED'}. The curves come from the reference simulator; the search's "
        f"own differ by a relative {figure(answer.check.gap, 2)}. {answer.starts_agreeing} of "
        f"{counted(answer.starts, 'start')} reached this fit."
    )


def _next(answer: Fitted, folder: Path | None) -> Iterator[str]:
    if (problem := answer.problem) is None:
        return
    sampled = ", with samples of their uncertainty" * bool(problem.uncertainty and problem.uncertainty.table)
    path = shlex.quote(str((folder or Path("DIR")) / FITTED_FILE))
    opening = f"{path} holds" if folder else f"--out DIR writes {FITTED_FILE}:"
    yield f"{opening} this problem at the estimates{sampled}."
    if problem.calendar.today and problem.policies:
        yield f"`policyopt solve {path}` plans from {_clock(answer).at(problem.calendar.today)}."
