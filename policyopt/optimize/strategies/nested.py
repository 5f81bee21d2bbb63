"""Decisions that shape the problem itself: each value tried is a whole solve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.solve import simplex
from policyopt.optimize.options import OptimizeResult, SolveOptions
from policyopt.optimize.space import Space
from policyopt.optimize.strategies.decisions import study_name
from policyopt.optimize.strategies.global_search import Decisions, search
from policyopt.problem.compiled.problem import CompiledProblem, with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import silent
from policyopt.simulation.base import Evaluation

Method = Callable[[CompiledProblem, SolveOptions], OptimizeResult]


def best_nested(
    compiled: CompiledProblem, outer: Sequence[str], inner: Method, settings: SolveOptions
) -> OptimizeResult:
    space = Space(compiled.decisions, outer)
    quiet = replace(settings, trials=None, storage=None, progress=silent)
    solved: dict[tuple[float, ...], OptimizeResult] = {}
    refusals: list[ProblemError] = []

    def solve(decisions: Decisions) -> Evaluation:
        key = tuple(decisions[name] for name in outer)
        if key not in solved:
            settings.progress(f"solving with {', '.join(f'{name} = {decisions[name]:g}' for name in outer)}")
            try:
                solved[key] = inner(with_fixed(compiled, {name: decisions[name] for name in outer}), quiet)
            except ProblemError as error:  # such as a max below the min: no plan there, but elsewhere perhaps
                refusals.append(error)
                solved[key] = OptimizeResult(Evaluation.unrunnable(replace(compiled, controls={}).plan(decisions)), "")
        return solved[key].evaluation

    scan, trials = 4 + 4 * len(space), settings.trials or 8
    name = study_name(compiled, settings.seed, settings.tolerance)
    best = search(lambda choices: [solve(choice) for choice in choices], space, scan, trials, settings, name)[0]
    if refusals and not best.ran:
        raise refusals[0]
    smooth = Space(compiled.decisions, [name for name in outer if compiled.decisions[name].continuous])
    simplex(solve, smooth, best, LocalOptions(settings.tolerance), sizes=(0.05,), effort=16)
    found = min(solved.values(), key=lambda own: own.evaluation.rank)
    return replace(found, method=f"{found.method}, inside a search over {', '.join(outer)}")
