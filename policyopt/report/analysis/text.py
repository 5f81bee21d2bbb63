"""An analysis as a document."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import expanded_model, label
from policyopt.report.document import (
    Block,
    Document,
    Indented,
    Paragraph,
    Section,
    Table,
    Title,
    WarningItem,
    paragraphs,
    warnings_section,
)
from policyopt.studies.analysis.analysis import Analysis, Course, Equilibrium, Fate

_MOST_LISTED = 12
_MOST_EIGENVALUES = 6
_MOST_PARAMETERS = 30
_PERIODIC_WITHIN = 1e-6
"""Periods that agree to this share are those of a limit cycle that has been reached."""

_PART_NAMES = {
    "critical": "critical value",
    "hopf": "Hopf threshold",
    "fate": "fate of a rule",
    "fate_map": "map of fates",
    "disease_free": "disease-free equilibrium",
    "run": "R(t)",
}


def document(analysis: Analysis) -> Document:
    """R0 and what moves it, the equilibria, the outbreak with no policy, and the fate of a switching rule."""
    problem = analysis.problem
    clock = Clock(problem.calendar, compiled_problem(problem).horizon)
    fate = _fate(analysis.fate, clock) if analysis.fate else ()
    left_out = (f"{_part_name(key)}: {reason}" for key, reason in analysis.left_out.items())
    return Document.of(
        Title(problem.title),
        *paragraphs(_opening(analysis, clock)),
        Section("What moves R0", _parameters(analysis)),
        Section("Equilibria", [block for equilibrium in analysis.equilibria for block in _equilibrium(equilibrium)]),
        Section("Oscillation", paragraphs(_hopf(analysis, clock))),
        Section("With no policy", paragraphs(_outbreak(analysis, clock))),
        Section("R(t)", paragraphs(_reproduction_number(analysis.run, clock)) if analysis.run else []),
        Section("The rule, if it is never withdrawn", paragraphs([*fate, *_fate_map(analysis)])),
        Section("Assumed", paragraphs(analysis.assumptions)),
        Section("Left out", paragraphs(left_out)),
        warnings_section(map(WarningItem, analysis.warnings)),
    )


def _part_name(key: str) -> str:
    """A key of `left_out`, such as "critical.beta", in words."""
    part, _, parameter = key.partition(".")
    name = _PART_NAMES.get(part, part.replace("_", " "))
    return f"{name} of {parameter}" if parameter else name


def _first_few(items: list[str], most: int = _MOST_LISTED) -> str:
    first = ", ".join(items[:most])
    return f"{first}, and {len(items) - most} more" if len(items) > most else first


def _state(state: Mapping[str, float]) -> str:
    return _first_few([f"{name} = {figure(value, 6)}" for name, value in state.items()])


def _sum_over_groups(state: Mapping[str, float], analysis: Analysis) -> Mapping[str, float]:
    """The state with each compartment added up over the groups, if there are any."""
    if (groups := compiled_problem(analysis.problem).dynamics.scope.groups) is None:
        return state
    copies = groups.copies
    return {name: sum(state[copies.name(name, place)] for place in copies.places) for name in copies.compartments}


def _opening(analysis: Analysis, clock: Clock) -> Iterator[str]:
    """R0, the infected compartments, the early growth rate and the herd immunity threshold."""
    filled = {name: value for name, value in _sum_over_groups(analysis.free_state, analysis).items() if value}
    if analysis.R0 is None:
        yield f"R0 has no value: {analysis.left_out['R0']}."
    else:
        state = f" and {_state(filled)}" if filled else ""
        yield f"R0 = {figure(analysis.R0, 7)}, at base parameters{state}."
    yield f"Infected compartments: {_first_few(analysis.infected)}."
    if analysis.R0_by_strain:
        strains = [f"{figure(number)} for {names}" for names, number in analysis.R0_by_strain.items()]
        yield f"By strain: {'; '.join(strains)}."
    if rate := analysis.growth_rate:
        change = "double" if rate > 0 else "halve"
        yield f"The first cases {change} every {clock.length(math.log(2) / abs(rate))} (rate {figure(rate)})."
    if analysis.herd_immunity:
        yield f"Herd immunity takes {percent(analysis.herd_immunity)} of the susceptible, immunised at random."


def _parameters(analysis: Analysis) -> list[Block]:
    """The elasticity of R0 to the first parameters, and to any that has a critical value."""
    rows = []
    for position, (name, influence) in enumerate(analysis.influences.items()):
        threshold = analysis.critical.get(name)
        if threshold or position < _MOST_PARAMETERS:
            critical = f"{threshold.safe} {figure(threshold.value, 7)}" if threshold else ""
            elasticity = figure(influence.elasticity, 4) if influence.value else "n/a"
            rows.append([label(name, expanded_model(analysis.problem)), figure(influence.value), elasticity, critical])
    note = "An elasticity is the % change in R0 for 1% more. Parameters defined from another follow it."
    return [Table.of(["", "value", "elasticity", "R0 < 1"], rows), Paragraph(note)] if rows else []


def _equilibrium(equilibrium: Equilibrium) -> list[Block]:
    """An equilibrium's type, then its state and its eigenvalues. A conjugate pair is listed once."""
    heading = "endemic" if equilibrium.endemic else "disease-free"
    verdict = equilibrium.type or "of unknown type"
    if equilibrium.continuum:
        if equilibrium.stable is not None:
            verdict = "stable" if equilibrium.stable else "unstable"
        verdict = f"one of a continuum, which is stable only where R < 1; this one is {verdict}"
    details = [_state(equilibrium.state)]
    if equilibrium.R is not None:
        details[0] += f"; R = {figure(equilibrium.R)}"
    eigenvalues = [
        f"{figure(root.real, 6)} ± {figure(root.imag, 6)}i" if root.imag else figure(root.real, 6)
        for root in equilibrium.eigenvalues
        if root.imag >= 0
    ]
    if eigenvalues:
        details.append(f"eigenvalues, rightmost first: {_first_few(eigenvalues, _MOST_EIGENVALUES)}")
    return [Paragraph(f"{heading}: {verdict}"), *map(Indented, paragraphs(details))]


def _hopf(analysis: Analysis, clock: Clock) -> Iterator[str]:
    """Each Hopf bifurcation of the endemic equilibrium."""
    for name, point in analysis.hopf.items():
        number = f" (R0 = {figure(point.R0, 7)})" if point.R0 is not None else ""
        yield (
            f"The endemic state changes stability at {name} = {figure(point.value, 7)}{number}, "
            f"a Hopf point with a period of {clock.length(point.period)}."
        )


def _outbreak(analysis: Analysis, clock: Clock) -> Iterator[str]:
    """The peak and the final size of the outbreak with no policy."""
    if (outbreak := analysis.outbreak) is None:
        return
    if peak := outbreak.peak:
        subject = label(peak.of, expanded_model(analysis.problem))
        yield f"{subject} peaks at {figure(peak.value)} on {clock.at(peak.time)}."
    else:
        yield f"Cases have no peak: they never fall up to {clock.at(outbreak.until)}."
    if outbreak.over and outbreak.infections is not None:
        left = _state(_sum_over_groups(outbreak.final_state, analysis))
        yield f"The final size is {figure(outbreak.infections, 6)} infections, leaving {left}."
    elif outbreak.infections is not None:
        yield f"There are {figure(outbreak.infections, 6)} infections up to {clock.at(outbreak.until)}."


def _reproduction_number(run: Course, clock: Clock) -> Iterator[str]:
    """The range of the effective reproduction number R(t) along a run."""
    known = [(time, number) for time, number in zip(run.times, run.R, strict=True) if number is not None]
    if known:
        numbers = [number for _, number in known]
        yield (
            f"Under the policy {run.policy} it starts at {figure(numbers[0], 4)}, stays between "
            f"{figure(min(numbers), 4)} and {figure(max(numbers), 4)}, and is {figure(numbers[-1], 4)} "
            f"on {clock.at(known[-1][0])}."
        )


def _fate(fate: Fate, clock: Clock) -> Iterator[str]:
    """The long-run behaviour under a switching rule: a limit cycle, an equilibrium or neither."""
    rounds = f"{counted(fate.rounds, 'round')} of {fate.measure}"
    if fate.period is not None and fate.time_on is not None:
        each = f"in {counted(fate.rounds_per_cycle or 1, 'round')}"
        yield f"A cycle of {clock.length(fate.period)}, with {fate.measure} on for {clock.length(fate.time_on)} {each}."
        if (fate.repeats_within or 0) > _PERIODIC_WITHIN:
            yield f"It is still settling: the last three periods agree only to {percent(fate.repeats_within or 0)}."
    elif fate.ending == "equilibrium":
        last = f", the last ending on {clock.at(fate.last_off)}" if fate.last_off is not None else ""
        yield f"An equilibrium with every measure off, after {rounds}{last}."
    elif fate.ending == "on for good":
        yield f"A measure stays on for good, after {rounds}."
    elif fate.ending == "keeps switching":
        yield f"It keeps switching, with no regular cycle in {rounds}."
    else:
        yield f"Undecided: after {rounds}, the run has neither settled nor begun to repeat."
    if fate.state:
        yield f"The state tends to {_state(fate.state)}."
    yield f"Judged from a run of {clock.length(fate.until)}."


def _fate_map(analysis: Analysis) -> Iterator[str]:
    """How many pairs of thresholds lead to each long-run behaviour."""
    if chart := analysis.fate_map:
        counts = Counter(ending for row in chart.endings for ending in row if ending)
        ranges = [f"from {figure(levels[0], 3)} to {figure(levels[-1], 3)}" for levels in (chart.on, chart.off)]
        shares = listed([f"{ending} at {counted(count, 'pair')}" for ending, count in counts.most_common()])
        yield f"With thresholds {ranges[0]} (on) and {ranges[1]} (off): {shares or 'no rule can be run'}."
