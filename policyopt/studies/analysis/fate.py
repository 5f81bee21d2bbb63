"""The long-run fate of a switching rule, by the reference simulator."""

from contextlib import suppress

import numpy as np

from policyopt.problem.compiled import Plan, prevalence
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, evaluate, named
from policyopt.results.run import Run
from policyopt.simulation.reference import replay
from policyopt.studies.analysis.analysis import Fate, Orbit
from policyopt.studies.analysis.attractor import COARSE_CYCLE_TOLERANCE, AttractorClassifier, LongRun, busiest_measure
from policyopt.studies.analysis.runs import thin, with_horizon, with_totals
from policyopt.studies.analysis.stability import finite_state

_CYCLE_TOLERANCE = 3e-7
"""How closely a cycle must repeat for no longer run to follow. After the last, the coarse tolerance is enough."""

_ENOUGH_ROUNDS, _ENOUGH_WITH_DELAYS = 150, 20
"""No longer run follows one with this many. A delay repeats every switch, which makes rounds costly."""

_ORBIT_POINTS, _ORBIT_ROUNDS = 3_000, 12


def fate_of(classifier: AttractorClassifier, plan: Plan) -> Fate:
    """Follow a switching rule through ever longer runs, until it reaches an equilibrium or a limit cycle."""
    compiled, names = classifier.compiled, classifier.field.names
    curve = prevalence(with_totals(compiled))
    enough = _ENOUGH_WITH_DELAYS if classifier.field.delayed else _ENOUGH_ROUNDS
    tolerance = _CYCLE_TOLERANCE
    runs: list[Run] = []
    for length in classifier.run_lengths():
        try:
            run = replay(with_horizon(compiled, length, Node("peak", (curve,))), plan)
        except ProblemError:
            if not runs:
                raise
            break
        runs.append(run)
        states = np.array([run.trajectory[name] for name in names]).T
        long_run = LongRun(run.trajectory.times, states, run.switches, run.end)
        attractor = classifier.classify(long_run, tolerance)
        if attractor.is_settled or (attractor.ending == "keeps switching" and len(run.switches) > enough):
            break
    if not attractor.is_settled:
        tolerance = COARSE_CYCLE_TOLERANCE
        attractor = classifier.classify(long_run, tolerance)
    run, cycle = runs[-1], attractor.cycle
    measure = busiest_measure(run.switches, run.end / 2) if run.switches else compiled.measures[0].name
    rounds = [switch for switch in run.switches if switch.measure == measure]
    # The shortest run that shows every switch, or several cycles, is the one most finely sampled.
    shown = next(shorter for shorter in runs if len(shorter.switches) >= min(len(run.switches), _ORBIT_ROUNDS))
    return Fate(
        ending=attractor.ending,
        until=run.end,
        measure=measure,
        rounds=len(rounds),
        first_on=rounds[0].on if rounds else None,
        last_on=rounds[-1].on if rounds else None,
        last_off=next((switch.off for switch in reversed(rounds) if switch.off < run.end), None),
        period=cycle[-1].on - cycle[0].on if cycle else None,
        time_on=sum(switch.off - switch.on for switch in cycle[:-1]) if cycle else None,
        rounds_per_cycle=len(cycle) - 1 if cycle else None,
        repeats_within=tolerance if cycle else None,
        state=None if attractor.state is None else finite_state(names, attractor.state),
        orbit=_orbit(classifier, shown, curve, measure),
    )


def _orbit(classifier: AttractorClassifier, run: Run, curve: Node, measure: str) -> Orbit:
    """The run in the phase plane of susceptibles and prevalence, with the equilibria of the measure's two modes."""
    trajectory, names, ngm = run.trajectory, classifier.field.names, classifier.ngm
    others = [name for name in names if name not in ngm.infected]
    across = [*ngm.susceptible, *others, "t"][0]
    kept = np.union1d(
        thin(trajectory.times, _ORBIT_POINTS),
        np.searchsorted(trajectory.times, [time for switch in run.switches for time in (switch.on, switch.off)]),
    ).astype(int)
    times = trajectory.times[kept]
    on = np.zeros(len(times), bool)
    for switch in run.switches:
        on |= (switch.on <= times) & (times < switch.off)
    points = {}
    for label, active in (("off", frozenset[str]()), ("on", frozenset([measure]))):
        with suppress(IndexError, KeyError, ProblemError):
            state = dict(zip(names, classifier.equilibria(active)[-1][0].tolist(), strict=True))
            points[label] = evaluate(named(across), state), evaluate(curve, state)
    x = times if across == "t" else trajectory[across][kept]
    y = trajectory[str(curve)][kept]
    return Orbit(x_name=across, y_name=str(curve), x=x.tolist(), y=y.tolist(), on=on.tolist(), rests=points)
