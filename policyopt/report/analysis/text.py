"""An analysis as the terminal shows it."""

from collections import Counter
from collections.abc import Iterator, Mapping

from rich.console import Group, RenderableType

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import Clock, counted, figure, listed, percent
from policyopt.report.actions import label, worded
from policyopt.report.terminal import CAUTION, indented, line, section, table
from policyopt.studies.analysis.analysis import Analysis, Course, Equilibrium, Fate

_MOST_LISTED, _MOST_ROOTS, _MOST_PARAMETERS = 12, 6, 30

_PARTS = {
    "critical": "critical value",
    "hopf": "Hopf threshold",
    "fate": "fate of a rule",
    "fate_map": "map of fates",
    "disease_free": "disease-free equilibrium",
    "run": "R(t)",
}


def text(analysis: Analysis) -> RenderableType:
    problem = analysis.problem
    clock = Clock(problem.calendar, compiled_problem(problem).horizon)
    rule = [*(_fate(analysis.fate, clock) if analysis.fate else ()), *_map(analysis)]
    return Group(
        *([line(problem.title, "bold")] if problem.title else []),
        *map(line, _opening(analysis, clock)),
        section("What moves R0", _parameters(analysis)),
        section("Equilibria", [part for own in analysis.equilibria for part in _equilibrium(own)]),
        section("Oscillation", [*map(line, _hopf(analysis, clock))]),
        section("With no policy", [*map(line, _outbreak(analysis, clock))]),
        section("R(t)", [*map(line, _course(analysis.run, clock))] if analysis.run else []),
        section("The rule, if it is never withdrawn", [*map(line, rule)]),
        section("Assumed", [*map(line, analysis.assumptions)]),
        section("Left out", [line(f"{_part(name)}: {reason}") for name, reason in analysis.left_out.items()]),
        section("Warnings", [line(f"{notice.code}: {notice.message}", CAUTION) for notice in analysis.warnings]),
    )


def _part(key: str) -> str:
    name, _, parameter = key.partition(".")
    return _PARTS.get(name, name.replace("_", " ")) + f" of {parameter}" * bool(parameter)


def _some(items: list[str], most: int = _MOST_LISTED) -> str:
    return ", ".join(items[:most]) + f", and {len(items) - most} more" * (len(items) > most)


def _state(state: Mapping[str, float]) -> str:
    return _some([f"{name} = {figure(value, 6)}" for name, value in state.items()])


def _totals(state: Mapping[str, float], analysis: Analysis) -> Mapping[str, float]:
    """Added up over the groups, if there are any."""
    if (groups := compiled_problem(analysis.problem).dynamics.scope.groups) is None:
        return state
    copies = groups.copies
    return {own: sum(state[copies.name(own, place)] for place in copies.places) for own in copies.compartments}


def _opening(analysis: Analysis, clock: Clock) -> Iterator[str]:
    filled = {name: value for name, value in _totals(analysis.free_state, analysis).items() if value}
    if analysis.R0 is None:
        yield f"R0 has no value: {analysis.left_out['R0']}."
    else:
        yield f"R0 = {figure(analysis.R0, 7)}, at base parameters{f' and {_state(filled)}' * bool(filled)}."
    yield f"Infected compartments: {_some(analysis.infected)}."
    if analysis.R0_by_strain:
        strains = [f"{figure(number)} for {names}" for names, number in analysis.R0_by_strain.items()]
        yield f"By strain: {'; '.join(strains)}."
    if rate := analysis.growth_rate:
        change = "double" if rate > 0 else "halve"
        yield f"The first cases {change} every {clock.length(0.6931471805599453 / abs(rate))} (rate {figure(rate)})."
    if analysis.herd_immunity:
        yield f"Herd immunity takes {percent(analysis.herd_immunity)} of the susceptible, immunised at random."


def _parameters(analysis: Analysis) -> list[RenderableType]:
    rows = []
    for position, (name, own) in enumerate(analysis.influences.items()):
        found = analysis.critical.get(name)
        if found or position < _MOST_PARAMETERS:
            critical = f"{found.safe} {figure(found.value, 7)}" if found else ""
            elasticity = figure(own.elasticity, 4) if own.value else "n/a"
            rows.append([label(name, worded(analysis.problem)), figure(own.value), elasticity, critical])
    note = "An elasticity is the % change in R0 for 1% more. Parameters defined from another follow it."
    return [table(["", "value", "elasticity", "R0 < 1"], rows), line(note)] if rows else []


def _equilibrium(own: Equilibrium) -> Iterator[RenderableType]:
    heading = "endemic" if own.endemic else "disease-free"
    if own.continuum:
        verdict = {True: "stable", False: "unstable", None: own.type or "of unknown type"}[own.stable]
        yield line(f"{heading}: one of a continuum, which is stable only where R < 1; this one is {verdict}")
    else:
        yield line(f"{heading}: {own.type or 'of unknown type'}")
    yield indented(line(_state(own.state) + (f"; R = {figure(own.R)}" if own.R is not None else "")))
    roots = [
        figure(root.real, 6) + f" ± {figure(root.imag, 6)}i" * bool(root.imag)
        for root in own.eigenvalues
        if root.imag >= 0
    ]
    if roots:
        yield indented(line(f"eigenvalues, rightmost first: {_some(roots, _MOST_ROOTS)}"))


def _hopf(analysis: Analysis, clock: Clock) -> Iterator[str]:
    for name, own in analysis.hopf.items():
        number = f" (R0 = {figure(own.R0, 7)})" if own.R0 is not None else ""
        yield (
            f"The endemic state changes stability at {name} = {figure(own.value, 7)}{number}, "
            f"a Hopf point with a period of {clock.length(own.period)}."
        )


def _outbreak(analysis: Analysis, clock: Clock) -> Iterator[str]:
    if (found := analysis.outbreak) is None:
        return
    if peak := found.peak:
        yield f"{label(peak.of, worded(analysis.problem))} peaks at {figure(peak.value)} on {clock.at(peak.time)}."
    else:
        yield f"Cases have no peak: they never fall up to {clock.at(found.until)}."
    if found.over and found.infections is not None:
        left = _state(_totals(found.final_state, analysis))
        yield f"The final size is {figure(found.infections, 6)} infections, leaving {left}."
    elif found.infections is not None:
        yield f"There are {figure(found.infections, 6)} infections up to {clock.at(found.until)}."


def _course(run: Course, clock: Clock) -> Iterator[str]:
    known = [(time, number) for time, number in zip(run.times, run.R, strict=True) if number is not None]
    if known:
        numbers = [number for _, number in known]
        yield (
            f"Under the policy {run.policy} it starts at {figure(numbers[0], 4)}, stays between "
            f"{figure(min(numbers), 4)} and {figure(max(numbers), 4)}, and is {figure(numbers[-1], 4)} "
            f"on {clock.at(known[-1][0])}."
        )


def _fate(fate: Fate, clock: Clock) -> Iterator[str]:
    rounds = f"{counted(fate.rounds, 'round')} of {fate.measure}"
    if fate.period is not None and fate.time_on is not None:
        each = f"in {counted(fate.rounds_per_cycle or 1, 'round')}"
        yield f"A cycle of {clock.length(fate.period)}, with {fate.measure} on for {clock.length(fate.time_on)} {each}."
        if (fate.repeats_within or 0) > 1e-6:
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


def _map(analysis: Analysis) -> Iterator[str]:
    if chart := analysis.fate_map:
        counts = Counter(ending for row in chart.endings for ending in row if ending)
        ranges = [f"from {figure(own[0], 3)} to {figure(own[-1], 3)}" for own in (chart.on, chart.off)]
        shares = listed([f"{ending} at {counted(count, 'pair')}" for ending, count in counts.most_common()])
        yield f"With thresholds {ranges[0]} (on) and {ranges[1]} (off): {shares or 'no rule can be run'}."
