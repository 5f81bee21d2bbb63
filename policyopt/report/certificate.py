"""What is proved about plans better than the one found: the lower bound, and the gap to it."""

from collections.abc import Sequence

from policyopt.optimize.structure import has_choices
from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import counted, figure
from policyopt.report.document import Paragraph, Role, Section
from policyopt.report.result.goal import Goal
from policyopt.results.result import Result
from policyopt.results.warnings import Code


def optimality(results: Sequence[Result]) -> str:
    """How much better a plan of the same policy could be, for one optimised result or for several."""
    if not any(map(_is_certified, results)):
        return "A better plan than the one found cannot be ruled out."
    return _of_one(results[0]) if len(results) == 1 else _of_several(results)


def bound_section(results: Sequence[Result]) -> Section:
    """The same as a section, for the answer of a study. It is empty unless something was proved."""
    if not any(map(_is_certified, results)):
        return Section("Lower bound", [], Role.CHECK)
    optimised = [result for result in results if has_choices(compiled_problem(result.problem, result.policy))]
    return Section("Lower bound", [Paragraph(optimality(optimised))], Role.CHECK)


def _is_certified(result: Result) -> bool:
    return result.lower_bound is not None or any(notice.code == Code.PROVED_INFEASIBLE for notice in result.warnings)


def _of_one(result: Result) -> str:
    if result.lower_bound is None:
        return "It is proved that no plan of this policy meets the constraints."
    goal = Goal.of(result.problem)
    plan = "plan of this policy that meets the constraints" if result.constraints else "plan of this policy"
    side = "below" if goal.sign > 0 else "above"
    bound = f"No {plan} can bring {goal.noun} {side} {figure(goal.sign * result.lower_bound, 6)}."
    if result.status != "solved":
        return bound
    gap = result.objective - result.lower_bound
    share = f" ({figure(100 * gap / abs(result.objective), 2)}%)" if result.objective else ""
    verdict = "it is the best, to the tolerance" if _is_closed(result) else "a better one may lie within that gap"
    return f"{bound} This plan is {figure(gap, 2)}{share} from that bound, so {verdict}."


def _of_several(results: Sequence[Result]) -> str:
    bounded = [result for result in results if result.lower_bound is not None and result.status == "solved"]
    closed = sum(map(_is_closed, bounded))
    infeasible = sum(_is_certified(result) and result.lower_bound is None for result in results)
    others = len(results) - len(bounded) - infeasible
    sentences = [f"Plans proved the best of their policy, to the tolerance: {closed} of {len(results)}."]
    if closed < len(bounded):
        widest = figure(100 * max(map(_relative_gap, bounded)), 2)
        sentences.append(f"For {len(bounded) - closed} more, the gap to a lower bound is at most {widest}%.")
    if infeasible:
        sentences.append(f"In {counted(infeasible, 'case')} it is proved that no plan meets the constraints.")
    if others:
        sentences.append(f"For the other {others}, no gap is known.")
    return " ".join(sentences)


def _relative_gap(result: Result) -> float:
    """The gap as a share of what the objective would be if no costs cancelled."""
    assert result.lower_bound is not None
    return (result.objective - result.lower_bound) / (sum(map(abs, result.costs.values())) or 1.0)


def _is_closed(result: Result) -> bool:
    return _relative_gap(result) <= (result.tolerance or 0.0)
