"""What was searched, and how many of the independent searches agree with the answer."""

from collections import Counter

from policyopt.problem.words import listed
from policyopt.results.result import Result


def agreement(result: Result) -> str:
    """A sentence and the space after it, or nothing where there were not several searches."""
    searches = result.searches or []
    if len(searches) < 2:
        return ""
    if result.status == "infeasible":
        return f"None of {len(searches)} searches found a plan that meets the constraints. "
    tried = Counter(search.method for search in searches)
    agreed = Counter(search.method for search in searches if search.agrees)
    if not agreed:
        return f"It was reached from the best of {len(searches)} searches, which all ended at a higher cost. "
    counts = listed([f"{agreed[method]} of {count} by {method}" for method, count in tried.items()])
    return f"{agreed.total()} of {len(searches)} searches ended at this cost{f': {counts}' if len(tried) > 1 else ''}. "
