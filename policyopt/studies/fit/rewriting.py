"""Rewriting the expressions of a problem, and writing its groups out as ordinary compartments."""

from collections.abc import Callable, Mapping
from typing import Any

from policyopt.problem.compiled.groups import Flat
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem
from policyopt.problem.schema.policy import Measure, Policy
from policyopt.problem.stratification.levers import for_groups
from policyopt.studies.fit.observed import rewrite_observation

Change = Callable[[Node], Node]


def rewrite_text(text: Any, change: Change, *, condition: bool = False) -> Any:
    """Apply `change` to the text of an expression. A number, or a text that needs no change, stays as it is written."""
    if not isinstance(text, str):
        return text
    node = parse(text, condition=condition)
    changed = change(node)
    return text if changed == node else str(changed)


def rewrite_table(table: Mapping[str, Any], change: Change, *, condition: bool = False) -> dict[str, Any]:
    return {name: rewrite_text(text, change, condition=condition) for name, text in table.items()}


def rewrite_goals(problem: Problem, change: Change) -> dict[str, Any]:
    """Apply `change` to every cost and constraint, and return the keys of the problem that hold them."""
    return {
        "costs": rewrite_table(problem.costs, change),
        "constraints": rewrite_table(problem.constraints, change, condition=True),
        "policies": {
            name: policy.replace(constraints=rewrite_table(policy.constraints, change, condition=True))
            for name, policy in problem.policies.items()
        },
    }


def without_groups(problem: Problem, flat: Flat) -> Problem:
    """The same problem, on an ordinary model with a compartment for each group."""
    change = flat.copies.pooled
    goals = rewrite_goals(problem, change)
    goals["policies"] = {
        name: _rewrite_policy(for_groups(policy, flat, ""), change) for name, policy in goals["policies"].items()
    }
    return problem.replace(
        model=flat.model,
        outputs=rewrite_table(problem.outputs, change),
        stop_when=rewrite_text(problem.stop_when, change, condition=True),
        **goals,
    )


def _rewrite_policy(policy: Policy, change: Change) -> Policy:
    measures = {name: _rewrite_measure(measure, change) for name, measure in policy.measures.items()}
    replan = policy.replan
    if replan is not None:
        replan = replan.replace(observe=[rewrite_observation(text, change) for text in replan.observe])
    return policy.replace(measures=measures, replan=replan)


def _rewrite_measure(measure: Measure, change: Change) -> Measure:
    isolate = measure.isolate
    if isolate is not None:
        isolate = isolate.replace(amount=rewrite_text(isolate.amount, change))
    return measure.replace(
        set=rewrite_table(measure.set, change),
        scale=rewrite_table(measure.scale, change),
        when=rewrite_text(measure.when, change, condition=True),
        until=rewrite_text(measure.until, change, condition=True),
        isolate=isolate,
    )
