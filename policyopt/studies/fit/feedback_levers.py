"""Writing into the model a past lever that was set from the state. No parameter can be, so a definition stands in."""

from collections.abc import Mapping
from typing import Any

from policyopt.problem.compiled import Pieces, infected_compartments, uses
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named, rewrite
from policyopt.problem.graph import closure
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.totals import TRAJECTORY_TOTALS
from policyopt.studies.fit.rewriting import rewrite_goals, rewrite_table, rewrite_text
from policyopt.studies.fit.unknowns import unused_name


def with_levers_in_force(problem: Problem, formulas: Mapping[str, str], end: float) -> Problem:
    """Replace each lever `u` of `formulas` by the definition `u_in_force` wherever the problem reads it.

    That is its formula up to `end`, and from then on `u`, which stays a lever. A parameter that follows such a lever
    gets a definition too.
    """
    model = problem.model
    dynamics = compiled_problem(problem, "none").dynamics
    past = {lever: parse(formula) for lever, formula in formulas.items()}
    reads = {name: uses(formula) for name, formula in dynamics.parameters.items()}
    affected = closure(past, lambda source: (name for name in reads if source in reads[name]))
    for name, formula in dynamics.parameters.items():
        if name in affected and name not in past:
            past[name] = _as_expression(formula)
    new_names = {name: unused_name(f"{name}_in_force", model) for name in past}

    def rename(node: Node) -> Node:
        return rewrite(node, lambda part: named(new_names.get(part.name, part.name)) if part.op == "name" else part)

    def rename_in_totals(node: Node) -> Node:
        return rewrite(node, lambda part: rename(part) if part.op in TRAJECTORY_TOTALS else part)

    added = {new_names[name]: f"where(t < {end!r}, {rename(node)}, {name})" for name, node in past.items()}
    flows = {name: text.split(":", 1) for name, text in model.flows.items()}
    tables: dict[str, Any] = {
        "definitions": rewrite_table(model.definitions, rename) | added,
        "equations": rewrite_table(model.equations, rename),
        "flows": {name: f"{route}: {rewrite_text(rate.strip(), rename)}" for name, (route, rate) in flows.items()},
        "transfers": {
            name: transfer.replace(amount=rewrite_text(transfer.amount, rename))
            for name, transfer in model.transfers.items()
        },
        # What the lever read would otherwise look like a cause of infection.
        "infected": list(infected_compartments(dynamics)),
    }
    return problem.replace(
        model=model.replace(**tables),
        outputs=rewrite_table(problem.outputs, rename_in_totals),
        stop_when=rewrite_text(problem.stop_when, rename, condition=True),
        **rewrite_goals(problem, rename_in_totals),
    )


def _as_expression(formula: Node | Pieces) -> Node:
    """A piecewise formula as nested `where` calls. It is bisected, so that a long history nests little."""
    if isinstance(formula, Node):
        return formula
    changes, values = formula
    if not changes:
        return values[0]
    half = len(changes) // 2
    before, after = Pieces(changes[:half], values[: half + 1]), Pieces(changes[half + 1 :], values[half + 1 :])
    return Node("where", (Node("<", (named("t"), changes[half])), _as_expression(before), _as_expression(after)))
