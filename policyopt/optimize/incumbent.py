"""The incumbent: the best plan that a search has met so far, which is its answer if it is cut short."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.allowed import AllowedPlans
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.space import Space, continuous_space
from policyopt.optimize.strategies.initial_guesses import merit
from policyopt.optimize.strategies.mixed_integer.dwell import DwellRule
from policyopt.optimize.strategies.warm_start import nearest_decisions
from policyopt.optimize.structure import outer_decisions
from policyopt.optimize.thresholds import NEARLY_FEASIBLE
from policyopt.problem.compiled import CompiledProblem, Plan, with_fixed
from policyopt.problem.deadline import Deadline, OutOfTime, under
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import Progress
from policyopt.problem.words import figure
from policyopt.results.result import MAXIMIZED
from policyopt.simulation.base import ACCURATE, Evaluation, Simulator, best_of
from policyopt.simulation.ensemble import Ensemble

_SUBPROBLEMS = 3
"""The best plan of this many of the latest subproblems, such as relaxations, is kept."""
_SAFE_SHARES = (1e-4, 1e-3, 4e-3, 0.015, 0.03, 0.06, 0.12, 0.25, 0.5)
"""The shares of the way towards a safer plan at which one that breaks a constraint is tried again."""
_POSTPROCESSING_SECONDS = 1.0
"""The most time for post-processing, which comes after the deadline."""


class _Candidate(NamedTuple):
    """An allowed plan's accurate evaluation, its simulator, the plans of its problem, and the plan before rounding."""

    evaluation: Evaluation
    simulator: Simulator
    allowed: AllowedPlans
    origin: Plan


class Incumbent:
    """Observes every evaluation of a search. It runs nothing until `best` is called, so it cannot alter the search.

    A search also evaluates plans that the policy does not allow, and solves other problems than its own. Those are
    kept apart, and count only once they have been rounded to allowed plans and run again.

    Args:
        simulator: That of the whole search.
        rules: The dwell rules, where they are not the problem's own.
    """

    def __init__(self, simulator: Simulator, progress: Progress, rules: Sequence[DwellRule] = ()) -> None:
        self._simulator, self._compiled, self._rules = simulator, simulator.compiled, rules
        self._outer = outer_decisions(self._compiled)
        self._allowed: dict[tuple[float, ...], AllowedPlans] = {}
        self._leaders: dict[bool, Evaluation] = {}
        """The best allowed plan, by whether its run was accurate. A coarse run can misjudge a constraint."""
        self._promising: dict[Simulator, Evaluation] = {}
        """The most promising plan of each problem, allowed or not. The latest is last."""
        self._progress, self._message, self._so_far = progress, "searching", ""

    def report(self, message: str) -> None:
        """Pass on a message of progress, with the best cost so far."""
        self._message = message
        self._progress(message + self._so_far)

    def observe(self, simulator: Simulator, evaluation: Evaluation, tolerance: float) -> None:
        """Take note of an evaluation by any simulator of the search."""
        if not evaluation.ran:
            return
        if self._is_more_thorough(simulator):
            self._simulator, self._leaders = simulator, {}
        is_own = self._has_same_goals(simulator)
        self._keep_if_promising(self._simulator if is_own else simulator, evaluation)
        accurate = tolerance <= ACCURATE
        leader = self._leaders.get(accurate)
        if is_own and (leader is None or evaluation.rank < leader.rank) and self._allows(evaluation.plan):
            self._leaders[accurate] = evaluation
            self._report_if_better()

    def best(self, known: Sequence[Plan], tolerance: float) -> Evaluation | None:
        """The best allowed plan among those kept, the `known` ones and a few constant ones; None if none can be run."""
        kept = [evaluation.plan for evaluation in (*self._leaders.values(), *self._promising.values())]
        plans = [*kept, *known, *self._constant_plans()]
        unique = [plan for place, plan in enumerate(plans) if plan not in plans[:place]]
        candidates = [each for plan in unique for each in self._candidates_near(plan) if each.evaluation.ran]
        if not candidates:
            return None
        best, simulator, *_ = min([*candidates, *_mended(candidates)], key=lambda each: each.evaluation.rank)
        with suppress(OutOfTime), under(Deadline(enforced=True).narrowed(seconds=_POSTPROCESSING_SECONDS)):
            best = postprocess(simulator, best, tolerance)
        return best

    def _is_more_thorough(self, simulator: Simulator) -> bool:
        """Whether this is the search's ensemble with hard samples added, which then judges in its place."""
        own = self._simulator
        if not (isinstance(simulator, Ensemble) and isinstance(own, Ensemble)):
            return False
        return simulator.compiled is self._compiled and len(simulator.members) > len(own.members)

    def _has_same_goals(self, simulator: Simulator) -> bool:
        """Whether a simulator gives a plan the cost and constraints that the search's own does."""
        own, mine, theirs = self._simulator, self._compiled, simulator.compiled
        if isinstance(own, Ensemble) and not (isinstance(simulator, Ensemble) and simulator.spec is own.spec):
            return False
        parts = ("dynamics", "measures", "controls", "costs", "constraints")
        return theirs is mine or all(getattr(theirs, part) is getattr(mine, part) for part in parts)

    def _keep_if_promising(self, simulator: Simulator, evaluation: Evaluation) -> None:
        kept = self._promising.pop(simulator, evaluation)
        is_dominated = evaluation.objective >= kept.objective and evaluation.violation >= kept.violation
        self._promising[simulator] = kept if is_dominated else min(kept, evaluation, key=_promise)
        if len(self._promising) > 1 + _SUBPROBLEMS:
            del self._promising[next(each for each in self._promising if each is not self._simulator)]

    def _report_if_better(self) -> None:
        best = best_of(*self._leaders.values())
        if not (best.feasible and self._compiled.costs):
            return
        is_maximized = list(self._compiled.costs) == [MAXIMIZED]
        noun, value = ("value", -best.objective) if is_maximized else ("cost", best.objective)
        so_far = f"; best {noun} so far {figure(value)}"
        if so_far != self._so_far:
            self._so_far = so_far
            self.report(self._message)

    def _allowed_with(self, decisions: dict[str, float]) -> AllowedPlans:
        """The plans that are allowed at these values of the outer decisions."""
        fixed = {name: decisions[name] for name in self._outer}
        key = tuple(fixed.values())
        if key not in self._allowed:
            compiled = with_fixed(self._compiled, fixed) if fixed else self._compiled
            self._allowed[key] = AllowedPlans(compiled, self._rules)
        return self._allowed[key]

    def _allows(self, plan: Plan) -> bool:
        try:
            return _fits(self._compiled, plan) and plan in self._allowed_with(nearest_decisions(self._compiled, plan))
        except ProblemError:
            return False

    def _constant_plans(self) -> Iterator[Plan]:
        """Plans of no, half and full strength, with the decisions at the same shares of their ranges."""
        space = Space(self._compiled.decisions, self._compiled.free_decisions)
        for share in (0.0, 0.5, 1.0):
            with suppress(ProblemError):  # such as a max below the min
                decisions = self._compiled.plan(space.decisions(np.full(len(space), share))).decisions
                yield self._allowed_with(decisions).constant(decisions, share)

    def _candidates_near(self, plan: Plan) -> list[_Candidate]:
        if not _fits(self._compiled, plan):
            return []
        try:
            allowed = self._allowed_with(nearest_decisions(self._compiled, plan))
            simulator = self._simulator.for_problem(allowed.compiled) if self._outer else self._simulator
            return [_Candidate(simulator.evaluate(each), simulator, allowed, plan) for each in allowed.nearest(plan)]
        except ProblemError:
            return []


def _fits(compiled: CompiledProblem, plan: Plan) -> bool:
    """Whether a plan has the decisions and controls of this problem."""
    return plan.decisions.keys() >= compiled.decisions.keys() and plan.controls.keys() >= compiled.controls.keys()


def _promise(evaluation: Evaluation) -> tuple[float, float]:
    """A sort key that lets a cheap plan come first if it is nearly feasible, as a coarse solve leaves it."""
    return max(evaluation.violation, NEARLY_FEASIBLE), merit(evaluation)


def _mended(candidates: Sequence[_Candidate]) -> Iterator[_Candidate]:
    """The most promising plan, if it breaks a constraint, moved towards a safer one until it breaks none.

    That is the plan with the most room in the constraint that it breaks most, and a feasible one if there is any.
    """
    near, simulator, allowed, origin = min(candidates, key=lambda each: _promise(each.evaluation))
    if near.feasible:
        return
    row = near.scaled_residuals.argmax()
    others = (each.evaluation for each in candidates if each.allowed is allowed)
    safer = min(others, key=lambda other: (not other.feasible, other.scaled_residuals[row])).plan
    tried = [near.plan]
    for share in _SAFE_SHARES:
        for plan in allowed.nearest(_between(allowed.compiled, origin, safer, share)):
            if plan not in tried and (evaluation := simulator.evaluate(plan)).feasible:
                yield _Candidate(evaluation, simulator, allowed, plan)
                return
            tried.append(plan)


def _between(compiled: CompiledProblem, one: Plan, other: Plan, share: float) -> Plan:
    """The plan whose continuous decisions and controls are this share of the way from one plan's to another's."""
    decisions, controls = dict(one.decisions), {}
    for name in continuous_space(compiled.decisions).ranges:
        decisions[name] += share * (other.decisions[name] - decisions[name])
    for name in compiled.free_controls:
        times = np.union1d(one.controls[name].times, other.controls[name].times)
        here, there = (np.array(schedules.sampled(plan.controls[name], times).values) for plan in (one, other))
        controls[name] = schedules.schedule(times, here + share * (there - here))
    return compiled.plan(decisions, controls)
