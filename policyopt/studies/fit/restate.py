"""A problem with its expressions rewritten, and one with its groups written out."""

from collections.abc import Callable, Mapping
from typing import Any

from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem
from policyopt.problem.schema.policy import Measure, Policy
from policyopt.problem.stratification.flat import Flat
from policyopt.problem.stratification.levers import for_groups
from policyopt.studies.fit.observed import restated_observation

Change = Callable[[Node], Node]


def restated(text: Any, change: Change, *, condition: bool = False) -> Any:
    """What needs no change stays as the user wrote it."""
    if not isinstance(text, str):
        return text
    node = parse(text, condition=condition)
    return text if (new := change(node)) == node else str(new)


def each_restated(table: Mapping[str, Any], change: Change, *, condition: bool = False) -> dict[str, Any]:
    return {name: restated(text, change, condition=condition) for name, text in table.items()}


def restated_goals(problem: Problem, change: Change) -> dict[str, Any]:
    """The keys of a problem that hold its costs and constraints."""
    return {
        "costs": each_restated(problem.costs, change),
        "constraints": each_restated(problem.constraints, change, condition=True),
        "policies": {
            name: own.replace(constraints=each_restated(own.constraints, change, condition=True))
            for name, own in problem.policies.items()
        },
    }


def without_groups(problem: Problem, flat: Flat) -> Problem:
    """The same problem, on an ordinary model with a compartment for each group."""
    pooled = flat.copies.pooled
    keys = restated_goals(problem, pooled)
    keys["policies"] = {name: _policy(for_groups(own, flat, ""), pooled) for name, own in keys["policies"].items()}
    outputs, stop = each_restated(problem.outputs, pooled), restated(problem.stop_when, pooled, condition=True)
    return problem.replace(model=flat.model, outputs=outputs, stop_when=stop, **keys)


def _policy(policy: Policy, change: Change) -> Policy:
    replan = policy.replan
    return policy.replace(
        measures={name: _measure(own, change) for name, own in policy.measures.items()},
        replan=replan and replan.replace(observe=[restated_observation(text, change) for text in replan.observe]),
    )


def _measure(measure: Measure, change: Change) -> Measure:
    return measure.replace(
        set=each_restated(measure.set, change),
        scale=each_restated(measure.scale, change),
        when=restated(measure.when, change, condition=True),
        until=restated(measure.until, change, condition=True),
        isolate=measure.isolate and measure.isolate.replace(amount=restated(measure.isolate.amount, change)),
    )
