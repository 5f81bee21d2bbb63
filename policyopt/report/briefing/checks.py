"""How far an answer can be trusted: its warnings, and how it was checked."""

from collections.abc import Iterator, Mapping, Sequence

from policyopt.problem.words import counted, figure, listed
from policyopt.report.certificate import optimality
from policyopt.report.document import Block, Paragraph, Role, Section, Tone, paragraphs
from policyopt.report.plan import PlanWords
from policyopt.report.searches import agreement
from policyopt.results.result import Result
from policyopt.results.warnings import Code

CHECK_HEADING = "How the answer was checked"


def has_rebound(result: Result) -> bool:
    return any(notice.code == Code.REBOUND for notice in result.warnings)


def warning_reminder(warnings: Section, results: Sequence[Result] = ()) -> list[str]:
    """The lead's pointer to the warnings, if any. It states a rebound outright, since one can undo the whole lead."""
    count = len(warnings.blocks)
    if not count:
        return []
    reminder = f"Read the {'warning' if count == 1 else counted(count, 'warning')} below before acting."
    rebounds = [has_rebound(result) for result in results]
    if not any(rebounds):
        return [reminder]
    opening = "The" if all(rebounds) else "Under some of these plans, the"
    return [f"{opening} epidemic comes back after the period studied, which the figures leave out. {reminder}"]


def checks(results: Sequence[Result], *, sampled: bool = False) -> Section:
    """How these results were verified. `sampled` says that the answer has figures over samples besides theirs."""
    blocks: list[Block] = []
    failed = sum(result.status == "failed" or not result.check.passed for result in results)
    if failed:
        whose = "The plan" if len(results) == 1 else f"Of the {len(results)} plans, {failed}"
        blocks.append(Paragraph(f"{whose} FAILED the check.", Tone.BAD))
    if results:
        sampled = sampled or any(result.risk for result in results)
        blocks += paragraphs(_explanation(results, passed=not failed, sampled=sampled))
    return Section(CHECK_HEADING, blocks, Role.CHECK)


def _explanation(results: Sequence[Result], *, passed: bool, sampled: bool) -> Iterator[str]:
    """Where the figures come from, how well the simulators agree, and what the check does not show."""
    optimised = [result for result in results if PlanWords(result).optimised and not result.reviews]
    if optimised:
        several = len(optimised) > 1
        gap = figure(max(result.check.gap for result in optimised), 2)
        if several:
            gap += " at most"
        if passed:
            gap += ", which passes the check"
        yield (
            f"{'Each' if several else 'The'} plan that the optimiser found was run again by a separate simulator, and "
            f"the figures here come from that run. The two differ on the objective by a relative {gap}."
        )
        methods = list(dict.fromkeys(result.method.rstrip(".") for result in optimised if result.method))
        method = f"Method: {methods[0]}. " if len(methods) == 1 else ""
        yield f"{method}{'' if several else agreement(optimised[0])}{optimality(optimised)}"
    else:
        yield "The figures come from the reference simulator, the one that checks optimised plans."
    if sampled:
        yield "Figures over many samples come from a faster simulator instead, of whose runs some were replayed."
    yield "The check covers the calculation. It does not show that the model fits the real epidemic."
    first = (optimised or results)[0]
    yield provenance(first.versions, first.seed, first.tolerance)


def provenance(versions: Mapping[str, str], seed: int | None, tolerance: float | None = None) -> str:
    """The versions and options needed to compute an answer again."""
    facts = [f"{name} {version}" for name, version in versions.items()]
    if seed is not None:
        facts.append(f"seed {seed}")
    if tolerance:
        facts.append(f"tolerance {figure(tolerance)}")
    return f"Computed with {listed(facts)}."
