"""The long-run fate of a switching rule, by the reference simulator."""

from contextlib import suppress

import numpy as np

from policyopt.problem.compiled.infected import prevalence
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate
from policyopt.results.run import Run
from policyopt.simulation.reference import replay
from policyopt.studies.analysis.analysis import Fate, Orbit
from policyopt.studies.analysis.runs import measuring, thinned, without_end
from policyopt.studies.analysis.verdict import Judge, Seen, busiest

_REPEATS_WITHIN, _ROUGHLY = 3e-7, 1e-3
_ENOUGH_ROUNDS, _ENOUGH_WITH_DELAYS = 150, 20
"""No longer run follows one with this many. A delay repeats every switch, which makes rounds costly."""

_ORBIT_POINTS = 3_000


def fate_of(judge: Judge, plan: Plan) -> Fate:
    compiled, names = judge.compiled, judge.field.names
    curve, runs = prevalence(measuring(compiled)), list[Run]()
    enough, within = _ENOUGH_WITH_DELAYS if judge.field.delayed else _ENOUGH_ROUNDS, _REPEATS_WITHIN
    for length in judge.lengths():
        try:
            run = replay(without_end(compiled, length, Node("peak", (curve,))), plan)
        except ProblemError:
            if not runs:
                raise
            break
        runs.append(run)
        states = np.array([run.trajectory[name] for name in names]).T
        seen = Seen(run.trajectory.times, states, run.switches, run.end)
        verdict = judge(seen, within)
        if verdict.final or (verdict.ending == "keeps switching" and len(run.switches) > enough):
            break
    if not verdict.final:
        verdict = judge(seen, within := _ROUGHLY)
    run, cycle = runs[-1], verdict.cycle
    name = busiest(run.switches, run.end / 2) if run.switches else compiled.measures[0].name
    rounds = [own for own in run.switches if own.measure == name]
    state = None if verdict.state is None else dict(zip(names, verdict.state.tolist(), strict=True))
    # The shortest run that shows every switch, or several cycles, is the one most finely sampled.
    shown = next(own for own in runs if len(own.switches) >= min(len(run.switches), 12))
    return Fate(
        ending=verdict.ending,
        until=run.end,
        measure=name,
        rounds=len(rounds),
        first_on=rounds[0].on if rounds else None,
        last_on=rounds[-1].on if rounds else None,
        last_off=next((own.off for own in reversed(rounds) if own.off < run.end), None),
        period=cycle[-1].on - cycle[0].on if cycle else None,
        time_on=sum(own.off - own.on for own in cycle[:-1]) if cycle else None,
        rounds_per_cycle=len(cycle) - 1 if cycle else None,
        repeats_within=within if cycle else None,
        state=state and {own: value for own, value in state.items() if np.isfinite(value)},
        orbit=_orbit(judge, shown, curve, name),
    )


def _orbit(judge: Judge, run: Run, curve: Node, measure: str) -> Orbit:
    trajectory, names, generations = run.trajectory, judge.field.names, judge.generations
    others = [name for name in names if name not in generations.infected]
    across = [*generations.susceptible, *others, "t"][0]
    kept = np.union1d(
        thinned(trajectory.times, _ORBIT_POINTS),
        np.searchsorted(trajectory.times, [time for own in run.switches for time in (own.on, own.off)]),
    ).astype(int)
    times = trajectory.times[kept]
    on = np.zeros(len(times), bool)
    for own in run.switches:
        on |= (own.on <= times) & (times < own.off)
    rests = {}
    for label, active in (("off", frozenset[str]()), ("on", frozenset([measure]))):
        with suppress(IndexError, KeyError, ProblemError):
            state = dict(zip(names, judge.rests(active)[-1][0].tolist(), strict=True))
            rests[label] = evaluate(Node("name", name=across), state), evaluate(curve, state)
    x = times if across == "t" else trajectory[across][kept]
    y = trajectory[str(curve)][kept]
    return Orbit(x_name=across, y_name=str(curve), x=x.tolist(), y=y.tolist(), on=on.tolist(), rests=rests)
