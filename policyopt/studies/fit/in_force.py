"""A past lever that followed the epidemic. No parameter can, so a definition takes its place in the model."""

from collections.abc import Mapping
from typing import Any

from policyopt.problem.compiled.dynamics import Pieces, uses
from policyopt.problem.compiled.infected import infected_compartments
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named, rewrite
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.totals import TRAJECTORY_TOTALS
from policyopt.studies.fit.restate import each_restated, restated, restated_goals
from policyopt.studies.fit.unknowns import unused_name


def with_levers_in_force(problem: Problem, formulas: Mapping[str, str], end: float) -> Problem:
    """`u_in_force` is the formula of `u` up to `end`, and from then on `u`, which stays a lever.

    A parameter that follows such a lever gets a definition too.
    """
    model, dynamics = problem.model, compiled_problem(problem, "none").dynamics
    past = {lever: parse(formula) for lever, formula in formulas.items()}
    for name, formula in dynamics.parameters.items():
        if name not in past and past.keys() & uses(formula):
            past[name] = _as_one(formula)
    stand_ins = {name: unused_name(f"{name}_in_force", model) for name in past}

    def in_force(node: Node) -> Node:
        return rewrite(node, lambda own: named(stand_ins.get(own.name, own.name)) if own.op == "name" else own)

    def in_totals(node: Node) -> Node:
        return rewrite(node, lambda own: in_force(own) if own.op in TRAJECTORY_TOTALS else own)

    added = {stand_ins[name]: f"where(t < {end!r}, {in_force(node)}, {name})" for name, node in past.items()}
    flows = {name: text.split(":", 1) for name, text in model.flows.items()}
    tables: dict[str, Any] = {
        "definitions": each_restated(model.definitions, in_force) | added,
        "equations": each_restated(model.equations, in_force),
        "flows": {name: f"{route}: {restated(rate.strip(), in_force)}" for name, (route, rate) in flows.items()},
        "transfers": {n: own.replace(amount=restated(own.amount, in_force)) for n, own in model.transfers.items()},
        # What the lever watched would otherwise look like a cause of infection.
        "infected": list(infected_compartments(dynamics)),
    }
    return problem.replace(
        model=model.replace(**tables),
        outputs=each_restated(problem.outputs, in_totals),
        stop_when=restated(problem.stop_when, in_force, condition=True),
        **restated_goals(problem, in_totals),
    )


def _as_one(formula: Node | Pieces) -> Node:
    """Halved at each step, so that a long history nests little."""
    if isinstance(formula, Node):
        return formula
    changes, values = formula
    if not changes:
        return values[0]
    half = len(changes) // 2
    before, after = Pieces(changes[:half], values[: half + 1]), Pieces(changes[half + 1 :], values[half + 1 :])
    return Node("where", (Node("<", (named("t"), changes[half])), _as_one(before), _as_one(after)))
