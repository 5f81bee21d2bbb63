"""Another question of the same problem: a different objective, further constraints, or a scenario."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from policyopt.problem.errors import ProblemError, located, shown, unknown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.stratification.values import split
from policyopt.problem.totals import TOTALS
from policyopt.results.result import MAXIMIZED, MINIMIZED


def in_scenario(problem: Problem, name: str) -> Problem:
    if name not in problem.scenarios:
        raise ProblemError(unknown("scenario", name, problem.scenarios), "--scenario")
    with located(f"scenarios.{name}"):
        return problem.with_values(problem.scenarios[name])


def with_names(problem: Problem, wanted: Iterable[str]) -> Problem:
    """The problem in which names such as beta_old exist, though nothing in it has used them so far."""
    for name in wanted if problem.model.groups else ():
        flat = compiled_problem(problem).dynamics.scope.groups
        pair = flat and split(name, flat.model.parameters.keys() - flat.copies.traits, flat.copies.spans)
        if pair and pair[1] != "all":
            problem = problem.with_values({name: pair[0]})
    return problem


def spelled_out(problem: Problem, text: str, *, condition: bool = False) -> str:
    """An expression in which the name of a cost or an output has given way to its formula."""
    if not isinstance(text, str):
        raise ProblemError(f"expected an expression in quotes, not {shown(text)}")
    decisions = (name for policy in problem.policies.values() for name in policy.choose)
    taken = {*compiled_problem(problem).dynamics.scope.constants, *decisions}
    formulas = {name: own for name, own in {**problem.outputs, **problem.costs}.items() if name not in taken}

    def spell(node: Node) -> Node:
        if node.op == "name" and node.name in formulas:
            return parse(formulas[node.name])
        return node if node.op in TOTALS else node._replace(args=tuple(map(spell, node.args)))

    parsed = parse(text, condition=condition)
    return text if (spelled := spell(parsed)) == parsed else str(spelled)


def unused_name(wanted: str, taken: Collection[str]) -> str:
    names = (wanted, *(f"{wanted}_{count}" for count in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def constraint_names(problem: Problem) -> set[str]:
    return {*problem.constraints, *(name for policy in problem.policies.values() for name in policy.constraints)}


def with_costs(problem: Problem, costs: Mapping[str, str | float]) -> Problem:
    """The problem with other costs. Its own are still reported, as outputs."""
    outputs: dict[str, str | float] = {}
    for name, formula in problem.costs.items():
        outputs[unused_name(name, [*outputs, *problem.outputs])] = formula
    return problem.replace(costs=costs, outputs={**outputs, **problem.outputs})


def asked(
    problem: Problem,
    policies: Sequence[str | None] = (),
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
) -> Problem:
    """The problem restated. What is asked must have a meaning under each of `policies`."""
    if minimize is not None and maximize is not None:
        raise ProblemError("there is one objective; keep one of the two, and --require the other", "--maximize")
    for text in [require] if isinstance(require, str) else require or ():
        name = unused_name("required", constraint_names(problem))
        with _blaming("--require"):
            added = {name: spelled_out(problem, text, condition=True)}
            problem = problem.replace(constraints={**problem.constraints, **added})
        refuse_left_out(problem, policies, f"constraints.{name}", "--require")
    for option, name, goal in (("--minimize", MINIMIZED, minimize), ("--maximize", MAXIMIZED, maximize)):
        if goal is not None:
            with _blaming(option):
                formula = spelled_out(problem, goal)
                problem = with_costs(problem, {name: f"-({formula})" if name == MAXIMIZED else formula})
            refuse_left_out(problem, policies, f"costs.{name}", option)
    return problem


def refuse_left_out(problem: Problem, policies: Sequence[str | None], key: str, option: str) -> None:
    for compiled in [compiled_problem(problem, policy) for policy in policies]:
        if key in compiled.left_out:
            raise ProblemError(f"this names a decision that the policy {compiled.policy} lacks; see --policy", option)


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    """The fault is in what was typed, not at the key of the file where it was put."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(error.cause, option) from None
