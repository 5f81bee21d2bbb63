"""The problem that a fit leaves: its estimates, their uncertainty, and the day from which to plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, named, rewrite
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.results.run import Run
from policyopt.simulation.reference import replay
from policyopt.studies.fit.past import Past, levers_set_by_the_state
from policyopt.studies.fit.restate import restated_goals, without_groups
from policyopt.studies.fit.unknowns import unused_name

_FROM_TODAY = "_from_today"
_SAME_STATE = 1e-4
"""As a share of the most that a compartment has held."""


def fitted_problem(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run
) -> Problem:
    """`problem` has the estimates already. `run` is what happened under `policy`, up to the end of the data."""
    compiled, problem = compiled_problem(problem, policy), problem.replace(fit=None)
    if run.end >= compiled.horizon and levers_set_by_the_state(compiled):
        # With no today, a lever in force would hide the whole of any other policy. So this one stays a policy.
        samples = {name: column for name, column in samples.items() if name not in decisions}
        return _with_samples(problem.with_values(decisions), samples)
    problem = _with_samples(problem, samples) if policy == "none" else _after(problem, policy, decisions, samples, run)
    if run.end >= compiled.horizon:
        return problem
    day = problem.calendar.date_of(run.end)
    whole = day is not None and abs(problem.calendar.time_of(day) - run.end) < 1e-9
    return _peaks_ahead(problem.replace(today=day if whole else run.end), run)


def _after(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run
) -> Problem:
    """A model keeps its groups where they can hold the past, and leave every lever of the other policies whole."""

    def written(stated: Problem) -> Problem:
        past = Past(stated, policy, decisions, run.switches, run.end)
        return _checked(_with_samples(past.written(), past.at_bases(samples)), run)

    compiled = compiled_problem(problem, policy)
    if (flat := compiled.dynamics.scope.groups) is None:
        return written(problem)
    if not levers_set_by_the_state(compiled):
        with suppress(ProblemError):
            return written(problem)
    return written(without_groups(problem, flat))


def _checked(problem: Problem, run: Run) -> Problem:
    """Doing nothing must now lead to the state in which the fit ended."""
    compiled = compiled_problem(problem, "none")
    bare = replace(compiled, horizon=run.end, aftermath=0.0, stop_when=None, costs={}, constraints={}, outputs={})
    again = replay(bare, Plan())
    for name in compiled.dynamics.initial:
        # Just before the end, where people who were isolated have not yet been let go.
        was, now = (np.interp(run.end * (1 - 1e-9), own.trajectory.times, own.trajectory[name]) for own in (run, again))
        if abs(now - was) > _SAME_STATE * np.abs(run.trajectory[name]).max():
            raise ProblemError(f"{name} would come to {now:.6g} at the end of the data, in place of {was:.6g}")
    return problem


def _with_samples(problem: Problem, samples: Mapping[str, Array]) -> Problem:
    table = {name: [float(f"{value:.10g}") for value in column] for name, column in samples.items()}
    if not table:
        return problem
    if (stated := problem.uncertainty) is None:
        return problem.replace(uncertainty=Uncertainty(table=table))
    rows = max(map(len, (*table.values(), *stated.table.values())))
    both: dict[str, Sequence[float]] = {**stated.table, **table}
    table = {name: np.resize(column, rows).tolist() for name, column in both.items()}
    return problem.replace(uncertainty=stated.replace(table=table))


def _peaks_ahead(problem: Problem, run: Run) -> Problem:
    """A peak that has passed can be neither lowered nor kept under a limit, so goals look at those to come."""
    model, added = problem.model, dict[str, str]()
    dynamics = compiled_problem(problem, "none").dynamics
    flat = dynamics.scope.groups

    def ahead(part: Node) -> Node:
        subject = part.args[0] if part.op == "peak" else None
        if subject is None or subject.name.rstrip("_").endswith(_FROM_TODAY):
            return part
        if not never_negative(flat.copies.pooled(subject) if flat else subject):
            return part
        stem = subject.name if subject.op == "name" else "load"
        name = next((name for name, text in added.items() if text == str(subject)), "")
        name = name or unused_name(f"{stem}{_FROM_TODAY}", model.replace(definitions={**model.definitions, **added}))
        added[name] = str(subject)
        return part._replace(args=(named(name),))

    def never_negative(node: Node) -> bool:
        if node.op == "name":
            seen = run.trajectory.series.get(node.name, np.array([dynamics.base_values().get(node.name, -1.0)]))
            return bool(seen.min() >= 0)
        return (
            node.value >= 0
            if node.op == "number"
            else node.op in ("+", "*", "/", "^") and all(map(never_negative, node.args))
        )

    goals = restated_goals(problem, lambda node: rewrite(node, ahead))
    model = model.replace(
        definitions={**model.definitions, **{name: f"where(t >= today, {text}, 0)" for name, text in added.items()}},
        descriptions={
            **model.descriptions,
            **{name: f"{model.descriptions.get(text, text)} from today" for name, text in added.items()},
        },
    )
    return problem.replace(model=model, **goals)
