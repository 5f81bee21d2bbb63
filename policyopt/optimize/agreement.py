"""How sure an optimum is: how many independent searches ended at its cost."""

from collections.abc import Iterator, Sequence

from policyopt.optimize.strategies.base import OptimizeResult, SearchEnd, distinct, is_same_cost
from policyopt.optimize.thresholds import CONTENDS_WITHIN, same_cost_within
from policyopt.results.result import Notice, Search
from policyopt.results.warnings import Code
from policyopt.simulation.base import best_of, objective_scale

_MOST_NAMED = 4


def searches_of(optimum: OptimizeResult, tolerance: float) -> list[Search]:
    """Where each search ended, and whether that was at the optimum's cost."""
    best = optimum.evaluation
    return [
        Search(method=method, objective=end.objective, agrees=is_same_cost(best, end, tolerance))
        if end.feasible
        else Search(method=method, agrees=not best.feasible)
        for method, end in optimum.searches
    ]


def doubt(optimum: OptimizeResult, tolerance: float) -> Iterator[Notice]:
    """A warning if the best was found only once, or by a minority of the searches that came near it."""
    best, searches = optimum.evaluation, searches_of(optimum, tolerance)
    if optimum.is_global or not best.feasible or not searches:
        return
    agreed = sum(search.agrees for search in searches)
    pairs = zip(optimum.searches, searches, strict=True)
    others = sorted((end for (_, end), search in pairs if end.feasible and not search.agrees), key=lambda e: e.rank)
    near = sum(other.objective <= best.objective + CONTENDS_WITHIN * objective_scale(best) for other in others)
    if agreed > 1 and agreed >= near:
        return
    costs = [other.objective for other in distinct(others, same_cost_within(tolerance))[:_MOST_NAMED]]
    found = f"Only {agreed} of {len(searches)} searches" if agreed > 1 else "Only one search"
    message = f"{found} reached this cost, {best.objective:.4g}"
    if costs:
        message += f"; others ended at {', '.join(f'{cost:.4g}' for cost in costs)}"
    message += ". A better plan may exist; another seed searches afresh."
    yield Notice(code=Code.LOCAL_OPTIMA, message=message, data={"objectives": [*costs]})


def is_in_doubt(ends: Sequence[SearchEnd], tolerance: float) -> bool:
    """Whether the best of these searches would get that warning."""
    best = best_of(*(end.evaluation for end in ends))
    return any(doubt(OptimizeResult(best, "", searches=[*ends]), tolerance))
