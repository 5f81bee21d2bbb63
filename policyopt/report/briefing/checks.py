"""How far an answer can be trusted: its warnings, and how it was checked."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.text import Text

from policyopt.problem.words import counted, figure, listed
from policyopt.report.briefing.outline import Section, lines
from policyopt.report.plan import PlanWords
from policyopt.report.terminal import BAD, line
from policyopt.results.result import Notice, Result


def comes_back(result: Result) -> bool:
    return any(notice.code == "rebound" for notice in result.warnings)


def warned(count: int, results: Sequence[Result] = ()) -> list[str]:
    """For the lead. A rebound can undo all that the lead says, so it is not left to the small print."""
    rebounds = list(map(comes_back, results))
    opening = "The" if all(rebounds) else "Under some of these plans, the"
    rebound = f"{opening} epidemic comes back after the period studied, which the figures leave out. " * any(rebounds)
    return [f"{rebound}Read the {counted(count, 'warning').removeprefix('1 ')} below before acting."] if count else []


def without_codes(section: Section, notices: Iterable[Notice]) -> Section:
    """The terminal's warnings, less the codes by which programs tell them apart."""
    codes = "|".join({re.escape(notice.code) for notice in notices})

    def plain(words: str) -> str:
        return re.sub(rf"(^|(?<=: ))({codes}): ", "", re.sub(rf"^({codes}), at ", "At ", words), count=1)

    parts = [line(plain(own.plain), str(own.style)) if isinstance(own, Text) else own for own in section.parts]
    return Section(section.heading, parts) if codes else section


def checks(results: Sequence[Result], *, sampled: bool = False) -> Section:
    sampled = sampled or any(result.risk for result in results)
    failed = sum(result.status == "failed" or not result.check.passed for result in results)
    whose = "The plan" if len(results) == 1 else f"Of the {len(results)} plans, {failed}"
    failure = lines([f"{whose} FAILED the check."] * bool(failed), BAD)
    return Section("How the answer was checked", failure + lines(_checks(results, failed, sampled)) if results else [])


def _checks(results: Sequence[Result], failed: int, sampled: bool) -> Iterator[str]:
    optimised = [result for result in results if PlanWords(result).optimised and not result.reviews]
    if optimised:
        gap, many = figure(max(result.check.gap for result in optimised), 2), len(optimised) > 1
        yield (
            f"{'Each' if many else 'The'} plan that the optimiser found was run again by a separate simulator, and "
            f"the figures here come from that run. The two differ on the objective by a relative {gap}"
            f"{' at most' * many}{', which passes the check' * (not failed)}."
        )
        methods = list(dict.fromkeys(result.method.rstrip(".") for result in optimised if result.method))
        method = f"Method: {methods[0]}. " if len(methods) == 1 else ""
        yield f"{method}A better plan than the one found cannot be ruled out."
    else:
        yield "The figures come from the reference simulator, the one that checks optimised plans."
    if sampled:
        yield "Figures over many samples come from a faster simulator instead, of whose runs some were replayed."
    yield "The check covers the calculation. It does not show that the model fits the real epidemic."
    first = (optimised or results)[0]
    yield computed_with(first.versions, first.seed, first.tolerance)


def computed_with(versions: Mapping[str, str], seed: int | None, tolerance: float | None = None) -> str:
    settings = [f"{name} {version}" for name, version in versions.items()]
    settings += [f"seed {seed}"] * (seed is not None) + [f"tolerance {figure(tolerance or 0)}"] * bool(tolerance)
    return f"Computed with {listed(settings)}."
