"""The problem that a fit leaves: its estimates, their uncertainty, and the day from which to plan."""

from collections.abc import Mapping, Sequence

import numpy as np

from policyopt.problem.expression import Node, named, rewrite
from policyopt.problem.parser import parse
from policyopt.problem.problem import Problem, case_of
from policyopt.problem.run import Array, Run
from policyopt.problem.uncertainty import Uncertainty
from policyopt.studies.fit.past import base_names, with_past
from policyopt.studies.fit.unknowns import unused_name

_FROM_TODAY = "_from_today"


def fitted_problem(
    problem: Problem, policy: str, decisions: Mapping[str, float], samples: Mapping[str, Array], run: Run
) -> Problem:
    """`problem` has the estimates already. `run` is what happened under `policy`, up to the end of the data."""
    case = case_of(problem, policy)
    if policy != "none":
        bases = base_names(problem.model, case)
        samples = {bases.get(name, name): column for name, column in samples.items()}
        problem = problem.replace(
            model=with_past(problem.model, case, decisions, run.switches, run.end),
            policies={name: own for name, own in problem.policies.items() if name != policy},
        )
    problem = problem.replace(uncertainty=_with_samples(problem.uncertainty, samples), fit=None)
    if run.end >= case.horizon:
        return problem
    day = problem.calendar.date_of(run.end)
    whole = day is not None and abs(problem.calendar.time_of(day) - run.end) < 1e-9
    return _peaks_ahead(problem.replace(today=day if whole else run.end), run)


def _with_samples(stated: Uncertainty | None, samples: Mapping[str, Array]) -> Uncertainty | None:
    table = {name: [float(f"{value:.10g}") for value in column] for name, column in samples.items()}
    if not table:
        return stated
    if stated is None:
        return Uncertainty(table=table)
    rows = max(map(len, (*table.values(), *stated.table.values())))
    both: dict[str, Sequence[float]] = {**stated.table, **table}
    return stated.replace(table={name: np.resize(column, rows).tolist() for name, column in both.items()})


def _peaks_ahead(problem: Problem, run: Run) -> Problem:
    """A peak that has passed can be neither lowered nor kept under a limit, so goals look at those to come."""
    model, added = problem.model, dict[str, str]()
    dynamics = case_of(problem, "none").dynamics

    def ahead(part: Node) -> Node:
        subject = part.args[0] if part.op == "peak" else None
        if subject is None or subject.name.rstrip("_").endswith(_FROM_TODAY) or not never_negative(subject):
            return part
        if model.groups:  # a definition would be copied for each group
            return part._replace(args=(parse(f"where(t >= today, {subject}, 0)"),))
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

    def restated(table: Mapping[str, str | float], *, condition: bool) -> dict[str, str | float]:
        nodes = {name: parse(text, condition=condition) for name, text in table.items()}
        return {
            name: table[name] if (new := rewrite(node, ahead)) == node else str(new) for name, node in nodes.items()
        }

    costs, constraints = restated(problem.costs, condition=False), restated(problem.constraints, condition=True)
    policies = {
        name: own.replace(constraints=restated(own.constraints, condition=True))
        for name, own in problem.policies.items()
    }
    model = model.replace(
        definitions={**model.definitions, **{name: f"where(t >= today, {text}, 0)" for name, text in added.items()}},
        descriptions={
            **model.descriptions,
            **{name: f"{model.descriptions.get(text, text)} from today" for name, text in added.items()},
        },
    )
    return problem.replace(model=model, costs=costs, constraints=constraints, policies=policies)
