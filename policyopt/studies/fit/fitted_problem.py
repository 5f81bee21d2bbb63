"""The problem that a fit returns: its estimates, their joint samples, and the day from which to plan."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.tree import Node, named, rewrite
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.uncertainty import Uncertainty
from policyopt.results.run import Run
from policyopt.simulation.reference import replay
from policyopt.studies.fit.curves import truncate
from policyopt.studies.fit.past_policy import PastPolicy, feedback_levers
from policyopt.studies.fit.rewriting import rewrite_goals, without_groups
from policyopt.studies.fit.unknowns import unused_name

_FROM_TODAY = "_from_today"
_SAME_STATE = 1e-4
"""As a share of the most that a compartment has held."""


def fitted_problem(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run
) -> Problem:
    """The problem ready to plan from the end of the data.

    `problem` has the estimates already. `run` is what happened under `policy`, up to the end of the data.
    """
    compiled = compiled_problem(problem, policy)
    problem = problem.replace(fit=None)
    reaches_horizon = run.end >= compiled.horizon
    if reaches_horizon and feedback_levers(compiled):
        # With no today, a lever in force would hide the whole of any other policy. So this one stays a policy.
        samples = {name: column for name, column in samples.items() if name not in decisions}
        return _with_samples(problem.with_values(decisions), samples)
    if policy == "none":
        problem = _with_samples(problem, samples)
    else:
        problem = _absorb_policy(problem, policy, decisions, samples, run)
    if reaches_horizon:
        return problem
    day = problem.calendar.date_of(run.end)
    is_whole_day = day is not None and abs(problem.calendar.time_of(day) - run.end) < 1e-9
    return _with_peaks_from_today(problem.replace(today=day if is_whole_day else run.end), run)


def _absorb_policy(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run
) -> Problem:
    """Write the past policy into the model, and add the samples.

    A model keeps its groups where they can hold the past, and leave every lever of the other policies whole.
    """

    def absorb_into(target: Problem) -> Problem:
        past = PastPolicy(target, policy, decisions, run.switches, run.end)
        absorbed = _with_samples(past.write_into_model(), past.rename_to_bases(samples))
        _require_same_state(absorbed, run)
        return absorbed

    compiled = compiled_problem(problem, policy)
    flat = compiled.dynamics.scope.groups
    if flat is None:
        return absorb_into(problem)
    if not feedback_levers(compiled):
        with suppress(ProblemError):
            return absorb_into(problem)
    return absorb_into(without_groups(problem, flat))


def _require_same_state(problem: Problem, run: Run) -> None:
    """Raise a ProblemError unless doing nothing leads to the state in which `run` ended."""
    compiled = compiled_problem(problem, "none")
    fitted = run.trajectory
    rewritten = replay(truncate(compiled, run.end), Plan()).trajectory
    # Just before the end, where people who were isolated have not yet been let go.
    time = run.end * (1 - 1e-9)
    for name in compiled.dynamics.initial:
        expected = np.interp(time, fitted.times, fitted[name])
        actual = np.interp(time, rewritten.times, rewritten[name])
        if abs(actual - expected) > _SAME_STATE * np.abs(fitted[name]).max():
            raise ProblemError(f"{name} would come to {actual:.6g} at the end of the data, in place of {expected:.6g}")


def _with_samples(problem: Problem, samples: Mapping[str, Array]) -> Problem:
    """Add the samples to the table of uncertainty. Shorter columns are repeated to the length of the longest."""
    table = {name: [float(f"{value:.10g}") for value in column] for name, column in samples.items()}
    if not table:
        return problem
    uncertainty = problem.uncertainty
    if uncertainty is None:
        return problem.replace(uncertainty=Uncertainty(table=table))
    length = max(map(len, (*table.values(), *uncertainty.table.values())))
    merged: dict[str, Sequence[float]] = {**uncertainty.table, **table}
    table = {name: np.resize(column, length).tolist() for name, column in merged.items()}
    return problem.replace(uncertainty=uncertainty.replace(table=table))


def _with_peaks_from_today(problem: Problem, run: Run) -> Problem:
    """Make costs and constraints take their peaks from today, since a past one can be neither lowered nor limited.

    The past is masked with 0, so this applies only to what is never negative.
    """
    model = problem.model
    dynamics = compiled_problem(problem, "none").dynamics
    flat = dynamics.scope.groups
    masked_names: dict[str, str] = {}  # by the text of a peak's subject

    def mask_past(node: Node) -> Node:
        if node.op != "peak":
            return node
        subject = node.args[0]
        if subject.name.rstrip("_").endswith(_FROM_TODAY):
            return node
        if not is_nonnegative(flat.copies.pooled(subject) if flat else subject):
            return node
        if str(subject) not in masked_names:
            stem = subject.name if subject.op == "name" else "load"
            added = {name: text for text, name in masked_names.items()}
            extended = model.replace(definitions={**model.definitions, **added})
            masked_names[str(subject)] = unused_name(f"{stem}{_FROM_TODAY}", extended)
        return node._replace(args=(named(masked_names[str(subject)]),))

    def is_nonnegative(node: Node) -> bool:
        if node.op == "number":
            return node.value >= 0
        if node.op != "name":
            return node.op in ("+", "*", "/", "^") and all(map(is_nonnegative, node.args))
        if node.name in run.trajectory.series:
            return bool(run.trajectory[node.name].min() >= 0)
        value = dynamics.base_values().get(node.name)
        return value is not None and value >= 0

    goals = rewrite_goals(problem, lambda node: rewrite(node, mask_past))
    definitions = {name: f"where(t >= today, {text}, 0)" for text, name in masked_names.items()}
    descriptions = {name: f"{model.descriptions.get(text, text)} from today" for text, name in masked_names.items()}
    model = model.replace(
        definitions={**model.definitions, **definitions}, descriptions={**model.descriptions, **descriptions}
    )
    return problem.replace(model=model, **goals)
