"""Decisions that shape the problem itself: each value tried is a whole solve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from policyopt.optimize.local.base import Aim
from policyopt.optimize.local.solve import simplex
from policyopt.optimize.options import Found, Settings
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.decisions import study_name
from policyopt.optimize.strategies.global_search import Decisions, search
from policyopt.problem.compiled.plan import Range
from policyopt.problem.compiled.problem import Case
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import silent
from policyopt.simulation.casadi.simulator import Outcome

Method = Callable[[Case, Settings], Found]


def with_fixed(case: Case, decisions: Decisions) -> Case:
    fixed = {name: Range(value, value, options=(value,)) for name, value in decisions.items()}
    return replace(case, decisions=case.decisions | fixed)


def best_nested(case: Case, outer: Sequence[str], inner: Method, settings: Settings) -> Found:
    space = Space(case.decisions, outer)
    quiet = replace(settings, trials=None, storage=None, progress=silent)
    solved: dict[tuple[float, ...], Found] = {}
    refusals: list[ProblemError] = []

    def solve(decisions: Decisions) -> Outcome:
        key = tuple(decisions[name] for name in outer)
        if key not in solved:
            settings.progress(f"solving with {', '.join(f'{name} = {decisions[name]:g}' for name in outer)}")
            try:
                solved[key] = inner(with_fixed(case, {name: decisions[name] for name in outer}), quiet)
            except ProblemError as error:  # such as a max below the min: no plan there, but elsewhere perhaps
                refusals.append(error)
                solved[key] = Found(Outcome.unrunnable(replace(case, controls={}).plan(decisions)), "")
        return solved[key].outcome

    scan, trials = 4 + 4 * len(space), settings.trials or 8
    name = study_name(case, settings.seed, settings.tolerance)
    best = search(lambda choices: [solve(choice) for choice in choices], space, scan, trials, settings, name)[0]
    if refusals and not best.ran:
        raise refusals[0]
    smooth = Space(case.decisions, [name for name in outer if case.decisions[name].continuous])
    simplex(solve, smooth, best, Aim(settings.tolerance), sizes=(0.05,), effort=16)
    found = min(solved.values(), key=lambda own: own.outcome.rank)
    return replace(found, method=f"{found.method}, inside a search over {', '.join(outer)}")
