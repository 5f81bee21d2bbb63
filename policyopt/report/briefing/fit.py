"""The briefing on a fit: what the data say about the model."""

from collections.abc import Iterator

from policyopt.problem.words import figure, listed, percent
from policyopt.report.actions import label, worded
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.checks import computed_with, warned
from policyopt.report.briefing.general import findings_and_warnings
from policyopt.report.briefing.outline import Briefing, Section, lines
from policyopt.report.briefing.result import FAILED
from policyopt.report.fit.text import headline, is_bad, text
from policyopt.studies.fit.answer import Fitted

_MOST_NAMED = 4


def brief(fit: Fitted) -> Briefing:
    findings, warnings = findings_and_warnings(fit, text(fit))
    parts = dict(findings)
    estimates, check = parts.pop("Estimates", []), parts.pop("Check", [])
    parts.pop("Next", None)
    trouble = FAILED if fit.status == "failed" else "The model fits the data poorly" * is_bad(fit)
    return Briefing(
        title=fit.title or "The model fitted to data",
        verdict=trouble or "What the data say",
        lead=[headline(fit), *([] if fit.status == "failed" else _lead(fit)), *warned(len(warnings.parts))],
        bad=is_bad(fit),
        caption="The data beside the fitted model. Below, what is left over, which should show no pattern.",
        before=[Section("The estimates", estimates)],
        after=[
            *(Section(*own) for own in parts.items()),
            warnings,
            assumptions([fit.problem] if fit.problem else []),
            Section("How the answer was checked", [*check, *lines([computed_with(fit.versions, fit.seed)])]),
        ],
    )


def _lead(fit: Fitted) -> Iterator[str]:
    def named(name: str) -> str:
        return label(name, worded(fit.problem)) if fit.problem else name

    known = {
        name: f"{figure(own.value, 3)} ({percent(fit.level)} interval {figure(own.low, 3)} to {figure(own.high, 3)})"
        for name, own in fit.estimates.items()
        if own.determined and not own.on_bound and own.low is not None and own.high is not None
    }
    yield from (f"The estimate of {named(name)} is {words}." for name, words in list(known.items())[:_MOST_NAMED])
    if len(known) > _MOST_NAMED:
        yield f"The table below has {len(known) - _MOST_NAMED} more."
    if loose := [named(name) for name in fit.estimates if name not in known]:
        yield f"The data do not pin down {listed(loose)}."
    yield "The intervals hold only if the model is right. A fit recommends no policy."
