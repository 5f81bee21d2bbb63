"""The `no_effect` warnings, for options and values that cannot affect a run."""

from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from policyopt.optimize.options import OPTIONS, Work
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Notice, Part
from policyopt.results.warnings import Code

Answer = TypeVar("Answer", bound=Part)

NO_WORK = Work(0)
MANY_SOLVES = Work.PARALLEL_TASKS | Work.CHECKPOINTS
"""What a study of many solves does besides them: it runs them side by side, and stores each."""


def work_of(problem: Problem, policy: str | None, fixed: Collection[str] = ()) -> Work:
    """The kinds of work in one solve of a policy, once the decisions in `fixed` have been given values."""
    compiled = compiled_problem(problem, policy)
    work = NO_WORK
    if any(name not in fixed for name in compiled.free_decisions):
        work |= Work.OPTIMIZATION | Work.DECISION_SEARCH
    if compiled.free_controls:
        work |= Work.OPTIMIZATION
    if problem.uncertainty:
        work |= Work.SAMPLING
    return work


def unused_options(given: Collection[str], work: Work, reason: str) -> list[Notice]:
    """A warning for each option given that affects none of a run's kinds of work. `reason` says what the run lacks."""
    notices = []
    for name in given:
        affects = OPTIONS[name].affects
        if affects is not None and not affects & work:
            notices.append(unused_option(name, reason))
        elif name == "jobs" and "scheduler" in given:
            notices.append(unused_option(name, "the cluster's workers do the work"))
    return notices


def unused_in_solves(
    given: Collection[str],
    problem: Problem,
    policies: Sequence[str | None],
    study: Work = NO_WORK,
    fixed: Collection[str] = (),
) -> list[Notice]:
    """`unused_options` for a run that solves these policies, and does the work of `study` besides."""
    work = study
    for policy in policies:
        work |= work_of(problem, policy, fixed)
    lack = "no decisions to search" if Work.OPTIMIZATION in work else "nothing left to choose"
    return unused_options(given, work, f"the policy {compiled_problem(problem, policies[0]).policy} has {lack}")


def unused_values(
    names: Iterable[str] | None, problem: Problem, policies: Sequence[str | None], reason: str = ""
) -> list[Notice]:
    """A warning for each name that is set, but is a decision only of other policies than these."""
    compiled = [compiled_problem(problem, policy) for policy in policies]
    foreign = {name for policy in problem.policies.values() for name in policy.choose}
    foreign.difference_update(*(each.decisions for each in compiled))
    reason = reason or f"it is not a decision of the policy {compiled[0].policy}"
    return [unused_value(name, reason) for name in names or () if name in foreign]


def unused_option(name: str, reason: str) -> Notice:
    """The warning that an option has no effect."""
    message = f"The option {name} has no effect, since {reason}."
    return Notice(code=Code.NO_EFFECT, message=message, data={"option": name})


def unused_value(name: str, reason: str) -> Notice:
    """The warning that setting a name has no effect."""
    message = f"Setting {name} has no effect, since {reason}."
    return Notice(code=Code.NO_EFFECT, message=message, data={"name": name})


def with_warnings(answer: Answer, notices: Sequence[Notice]) -> Answer:
    """A copy of an answer with further warnings."""
    return answer.model_copy(update={"warnings": [*dict(answer)["warnings"], *notices]})
