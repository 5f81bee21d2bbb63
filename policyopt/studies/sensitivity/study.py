"""One-at-a-time sensitivity: solve the problem as stated, with each parameter lower and higher, and starting late."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.structure import has_choices
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.errors import ProblemError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.continuation.driver import BASE_POINT, Continuation
from policyopt.studies.continuation.points import PointSolution, PointSpec, Solutions
from policyopt.studies.question import with_group_parameters
from policyopt.studies.sensitivity.answer import Change, Influence, LateStart, Sensitivity
from policyopt.studies.sensitivity.late_start import barred_point, first_action, shifted_point
from policyopt.studies.sensitivity.parameters import scaled_point, select_parameters
from policyopt.studies.sweep.answer import score

_BARRED, _SHIFTED = "starting late", "the plan shifted"
"""Names of points, which are part of the stored format."""
_DEFAULT_DELAY_DAYS = 7


def sensitivity(
    problem: Problem,
    policy: str | None,
    options: SolveOptions,
    *,
    parameters: Sequence[str] | None,
    change: float,
    late: float | None,
) -> Sensitivity:
    """How the best objective moves with each of `parameters`, by the share `change`, and with a start that is `late`.

    For a policy that re-plans, the truth is what changes, and each point is a run of its own with the same seed.
    """
    problem = with_group_parameters(problem, parameters or ())
    compiled = compiled_problem(problem, policy)
    values, warnings = select_parameters(problem, compiled.policy, parameters)
    continuation = Continuation(options)
    # Under a time limit, this solve gets twice the time of each of the others: two for a parameter, and a late start.
    base = continuation.solve_base(PointSpec(problem, compiled.policy), share=2 / (2 * len(values) + 3))
    if base.status != "solved":
        return Sensitivity(change=change, parameters=[], shadow_prices={}, result=base)

    builders: dict[str, Callable[[], PointSpec]] = {}
    for name, value in values.items():
        for side, factor in (("lower", 1 - change), ("higher", 1 + change)):
            # A negative value gets lower as its factor grows.
            signed_factor = factor if value > 0 else 2 - factor
            builders[f"{name} {side}"] = partial(scaled_point, problem, compiled.policy, name, signed_factor)
    segments = [[BASE_POINT, name] for name in builders]
    start = first_action(base)
    delay = late or _DEFAULT_DELAY_DAYS / DAYS_IN[problem.time_unit]
    if start is not None and start + delay < compiled.horizon:
        builders[_SHIFTED] = partial(shifted_point, base, delay)
        if has_choices(compiled):
            builders[_BARRED] = partial(barred_point, base, start + delay)
    points, refused = {}, {}
    for name, build in builders.items():
        try:
            points[name] = build()
        except ProblemError as error:
            refused[name] = PointSolution(failure=str(error))
    # No solve from scratch lies beyond these points to catch a change of branch, so each gets one itself.
    continuation.solve(points, [segment for segment in segments if segment[-1] in points], cold=points)

    solutions = continuation.solutions | refused
    base = solutions[BASE_POINT].result or base  # a neighbour's optimum may have improved it
    influences = [_influence(name, value, change, solutions, score(base)) for name, value in values.items()]
    late_start = None
    if start is not None and _SHIFTED in solutions:
        reoptimized = solutions[_BARRED].result if _BARRED in solutions else None
        late_start = LateStart(start=start, by=delay, reoptimized=reoptimized, shifted=solutions[_SHIFTED].result)
    return Sensitivity(
        change=change,
        parameters=sorted(influences, key=lambda influence: _importance(influence, score(base)), reverse=True),
        shadow_prices={name: limit.shadow_price for name, limit in base.constraints.items() if limit.shadow_price},
        late_start=late_start,
        warnings=warnings + _late_start_warnings(solutions),
        result=base,
    )


def _late_start_warnings(solutions: Solutions) -> list[Notice]:
    """A warning for each way of starting late that could not be run."""
    failures = {name: solutions[name].failure for name in (_BARRED, _SHIFTED) if name in solutions}
    return [
        Notice(code=Code.LEFT_OUT, message=f"{name}: {reason}", data={"point": name, "reason": reason})
        for name, reason in failures.items()
        if reason
    ]


def _change(value: float, solution: PointSolution) -> Change:
    result = solution.verified_result
    if result is None:
        return Change(value=value, status="failed", message=solution.failure_message)
    if result.status == "infeasible":
        return Change(value=value, status="infeasible")
    return Change(value=value, status="solved", objective=score(result))


def _influence(name: str, value: float, change: float, solutions: Solutions, base: float) -> Influence:
    """The slope and the elasticity of the best objective in one parameter, by central differences."""
    step = change * abs(value)
    lower = _change(value - step, solutions[f"{name} lower"])
    higher = _change(value + step, solutions[f"{name} higher"])
    slope = elasticity = None
    if lower.objective is not None and higher.objective is not None:
        slope = (higher.objective - lower.objective) / (2 * step)
        elasticity = slope * value / base if base else None
    return Influence(parameter=name, value=value, lower=lower, higher=higher, slope=slope, elasticity=elasticity)


def _importance(influence: Influence, base: float) -> tuple[bool, float]:
    """A sort key: how far the objective moves. A change that leaves no feasible plan matters most."""
    sides = (influence.lower, influence.higher)
    moves = [abs(side.objective - base) for side in sides if side.objective is not None]
    return any(side.status == "infeasible" for side in sides), math.fsum(moves)
