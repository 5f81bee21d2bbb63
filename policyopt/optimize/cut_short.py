"""The warnings of work that the time limit or Ctrl-C has cut short."""

from policyopt.problem.deadline import current_deadline
from policyopt.results.result import Notice
from policyopt.results.warnings import Code

NOT_BEGUN = "it was interrupted before it began"
"""Why there is no answer for a part of a study that Ctrl-C came before."""


def cut_short_notice() -> Notice:
    """The warning of one search."""
    return _notice(
        "cut the search short. This is the best plan so far, and its figures are checked. A longer search may find a "
        "much better one, or one that meets a constraint which this one breaks."
    )


def no_prices_notice() -> Notice:
    """The warning of a solve whose search was finished."""
    return _notice("came after the search had finished, but before the shadow prices were found.", "shadow_prices")


def bound_notice() -> Notice:
    """The warning of a solve whose search was finished, but not the proof of its lower bound."""
    return _notice("came after the search had finished, but before the lower bound had.", "lower_bound")


def study_notice() -> Notice:
    """The warning of an answer that rests on several solves."""
    return _notice(
        "cut some of the work short. A difference between two plans, or the lack of one that meets the constraints, "
        "may show only how far each search got."
    )


def reviews_notice(held: int, planned: int) -> Notice:
    """The warning of a policy that re-plans."""
    rest = f" Only {held} of {planned} reviews were held, and the last one's plan was followed to the end."
    return _notice(f"cut the planner's work short, so it may do better with more time.{rest if held < planned else ''}")


def _notice(predicate: str, during: str = "search") -> Notice:
    interrupted = current_deadline().interrupted
    message = f"{'Ctrl-C' if interrupted else 'The time limit'} {predicate}"
    return Notice(code=Code.TIME_LIMIT, message=message, data={"during": during, "interrupted": interrupted})
