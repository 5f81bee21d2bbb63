"""The briefing on a fit: what the data say about the model."""

from collections.abc import Iterator

from policyopt.problem.words import figure, listed, percent
from policyopt.report.actions import expanded_model, label
from policyopt.report.briefing.assumptions import assumptions
from policyopt.report.briefing.blocks import FAILED, sections_except, warnings_without_codes
from policyopt.report.briefing.checks import CHECK_HEADING, provenance, warning_reminder
from policyopt.report.document import Briefing, Document, Paragraph, Role, Section
from policyopt.report.fit.text import headline, is_bad
from policyopt.studies.fit.answer import Fitted

_MOST_NAMED = 4


def brief(fit: Fitted, document: Document) -> Briefing:
    """Lead with the estimates. The next steps are left out, since they are commands for the analyst."""
    warnings = warnings_without_codes(document)
    lead = [headline(fit)]
    if fit.status == "failed":
        verdict = FAILED
    else:
        verdict = "The model fits the data poorly" if is_bad(fit) else "What the data say"
        lead += _estimate_sentences(fit)
    check = [*document.blocks_of(Role.CHECK), Paragraph(provenance(fit.versions, fit.seed))]
    return Briefing(
        title=fit.title or "The model fitted to data",
        verdict=verdict,
        lead=[*lead, *warning_reminder(warnings)],
        bad=is_bad(fit),
        caption="The data beside the fitted model. Below, what is left over, which should show no pattern.",
        before=[Section("The estimates", document.blocks_of(Role.ESTIMATES), Role.ESTIMATES)],
        after=[
            *sections_except(document, Role.ESTIMATES, Role.CHECK, Role.NEXT_STEPS),
            warnings,
            assumptions([fit.problem] if fit.problem else []),
            Section(CHECK_HEADING, check, Role.CHECK),
        ],
    )


def _estimate_sentences(fit: Fitted) -> Iterator[str]:
    """The first few estimates that the data determine, then the names of those that they do not."""
    determined, undetermined = [], []
    for name, estimate in fit.estimates.items():
        subject = label(name, expanded_model(fit.problem)) if fit.problem else name
        if estimate.determined and not estimate.on_bound and estimate.low is not None and estimate.high is not None:
            interval = f"{percent(fit.level)} interval {figure(estimate.low, 3)} to {figure(estimate.high, 3)}"
            determined.append(f"The estimate of {subject} is {figure(estimate.value, 3)} ({interval}).")
        else:
            undetermined.append(subject)
    yield from determined[:_MOST_NAMED]
    if len(determined) > _MOST_NAMED:
        yield f"The table below has {len(determined) - _MOST_NAMED} more."
    if undetermined:
        yield f"The data do not pin down {listed(undetermined)}."
    yield "The intervals hold only if the model is right. A fit recommends no policy."
