"""Restating a problem: with a different objective, with further constraints, or in a scenario."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from policyopt.problem.errors import ProblemError, located, shown, unknown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.spelling import option, uses_flags
from policyopt.problem.stratification.values import split
from policyopt.problem.totals import TOTALS
from policyopt.results.result import MAXIMIZED, MINIMIZED


def restate(
    problem: Problem,
    policies: Sequence[str | None] = (),
    minimize: str | None = None,
    maximize: str | None = None,
    require: str | Sequence[str] | None = None,
) -> Problem:
    """The problem with another objective and further constraints, which must have a meaning under all `policies`."""
    if minimize is not None and maximize is not None:
        cause = f"there is one objective; keep one of the two, and {option('require')} the other"
        raise ProblemError(cause, option("maximize"))
    requirements = [require] if isinstance(require, str) else require or []
    for text in requirements:
        name = unused_name("required", constraint_names(problem))
        with blaming(option("require")):
            problem = problem.replace(
                constraints={**problem.constraints, name: expand_names(problem, text, condition=True)}
            )
        _refuse_left_out(problem, policies, f"constraints.{name}", "require")
    for keyword, name, objective in (("minimize", MINIMIZED, minimize), ("maximize", MAXIMIZED, maximize)):
        if objective is not None:
            with blaming(option(keyword)):
                formula = expand_names(problem, objective)
                problem = with_costs(problem, {name: f"-({formula})" if name == MAXIMIZED else formula})
            _refuse_left_out(problem, policies, f"costs.{name}", keyword)
    return problem


def in_scenario(problem: Problem, name: str) -> Problem:
    """The problem with the values of one of its scenarios."""
    if name not in problem.scenarios:
        raise ProblemError(unknown("scenario", name, problem.scenarios), option("scenario"))
    with located(f"scenarios.{name}"):
        return problem.with_values(problem.scenarios[name])


def with_group_parameters(problem: Problem, wanted: Iterable[str]) -> Problem:
    """The problem in which names such as beta_old exist, though nothing in it has used them so far."""
    if not problem.model.groups:
        return problem
    for name in wanted:
        flat = compiled_problem(problem).dynamics.scope.groups
        if flat is None:
            continue
        parts = split(name, flat.model.parameters.keys() - flat.copies.traits, flat.copies.spans)
        if parts is None:
            continue
        parameter, suffix = parts
        if suffix != "all":
            problem = problem.with_values({name: parameter})
    return problem


def with_costs(problem: Problem, costs: Mapping[str, str | float]) -> Problem:
    """The problem with other costs. Its own are still reported, as outputs."""
    outputs: dict[str, str | float] = {}
    for name, formula in problem.costs.items():
        outputs[unused_name(name, [*outputs, *problem.outputs])] = formula
    return problem.replace(costs=costs, outputs={**outputs, **problem.outputs})


def expand_names(problem: Problem, text: str, *, condition: bool = False) -> str:
    """An expression with the name of each cost or output replaced by its formula."""
    if not isinstance(text, str):
        raise ProblemError(f"expected an expression in quotes, not {shown(text)}")
    decisions = (name for policy in problem.policies.values() for name in policy.choose)
    taken = {*compiled_problem(problem).dynamics.scope.constants, *decisions}
    formulas = {name: formula for name, formula in {**problem.outputs, **problem.costs}.items() if name not in taken}

    def substitute(node: Node) -> Node:
        if node.op == "name" and node.name in formulas:
            return parse(formulas[node.name])
        return node if node.op in TOTALS else node._replace(args=tuple(map(substitute, node.args)))

    parsed = parse(text, condition=condition)
    expanded = substitute(parsed)
    return text if expanded == parsed else str(expanded)


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """The wanted name or, if that is taken, the first of `wanted_2`, `wanted_3`, ... that is not."""
    names = (wanted, *(f"{wanted}_{count}" for count in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def constraint_names(problem: Problem) -> set[str]:
    """The names of the problem's constraints, and of those of every policy."""
    return {*problem.constraints, *(name for policy in problem.policies.values() for name in policy.constraints)}


def repeatable_option(plural: str, singular: str) -> str:
    """The spelling of an option that Python takes as a list, and the command line one entry at a time."""
    return option(singular if uses_flags() else plural)


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Give any ProblemError this key. The fault is in the option that was typed, not in the table where it was put."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(error.cause, key) from None


def _refuse_left_out(problem: Problem, policies: Sequence[str | None], key: str, keyword: str) -> None:
    """Refuse an added cost or constraint that one of the policies would leave out."""
    compiled_problems = [compiled_problem(problem, policy) for policy in policies]
    for compiled in compiled_problems:
        if key in compiled.left_out:
            cause = f"this names a decision that the policy {compiled.policy} lacks; see {option('policy')}"
            raise ProblemError(cause, option(keyword))
