"""The public function `fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from policyopt.api.keywords import with_shared_help
from policyopt.api.shared import Values, interruptible, open_problem
from policyopt.io.problem_file import Location
from policyopt.optimize.options import SolveOptions, check_options
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.schema.data import GivenConditions, Table
from policyopt.problem.schema.fit import Fit, GivenEstimates, GivenObservations
from policyopt.problem.schema.record import Given

if TYPE_CHECKING:
    from policyopt.studies.fit.answer import Fitted


@with_shared_help
def fit(
    problem: Problem | Location,
    *,
    data: object = None,
    observe: GivenObservations | None = None,
    estimate: GivenEstimates | None = None,
    loss: str | None = None,
    policy: str | None = None,
    dates_mark: str | None = None,
    starts: int | None = None,
    samples: int | None = None,
    set: Values | None = None,
    scenario: str | None = None,
    seed: int | None = None,
    first: Given | None = None,
    last: Given | None = None,
    where: GivenConditions | None = None,
    sum_rows: bool | None = None,
    time: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    progress: Progress = silent,
) -> Fitted:
    """Estimate parameters, initial values or a past policy's decisions from data, by maximum likelihood.

    Each keyword replaces that key of the problem's `fit` table.

    Args:
        data: A table over time: the path of a CSV, TSV or xlsx file, a DataFrame, or a dict of columns.
        observe: The column that holds each expression: "I" for a level, "new(infection)" for each period's counts, or
            "total(infection)" for a running total.
        estimate: The names to estimate, as a list, or with (min, max) for each.
        loss: "squares", "poisson" or "negative-binomial". Default: "squares".
        policy: The policy that was in force. Default: none.
        dates_mark: Whether a date is the "end" or the "start" of the period counted. Default: "end".
        starts: How many starts the search makes. Default: 6.
        samples: How many joint samples of the estimates the fitted problem holds, or 0 for none. Default: 400.

    Returns:
        The estimates with their intervals. Its `problem` is ready for `solve`.

    Raises:
        ProblemError: If the problem, the table or an argument cannot be used.
        SolverError: If the numerical methods fail before there is any estimate.

    Example:
        >>> import policyopt
        >>> fitted = policyopt.fit("school_influenza", starts=1, samples=0)
        >>> {name: round(estimate.value, 1) for name, estimate in fitted.estimates.items()}
        {'beta': 1.7, 'gamma': 0.4}
    """
    seed = SolveOptions(**check_options({"seed": seed})).seed
    with open_problem(problem, set, scenario) as problem:
        in_file = problem.fit or Fit()
        table = Table.of(
            in_file.data if data is None else _in_place_of(in_file.data, Table.of(data)),
            first=first,
            last=last,
            where=where,
            sum_rows=sum_rows,
            time=time,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            date_order=date_order,
        )
        keys: dict[str, Any] = {
            "observe": observe,
            "estimate": estimate,
            "loss": loss,
            "policy": policy,
            "dates_mark": dates_mark,
            "starts": starts,
            "samples": samples,
        }
        spec = in_file.replace(data=table, **{key: value for key, value in keys.items() if value is not None})
        from policyopt.studies.fit import study

        with interruptible(progress) as report:
            return study.fit(problem, spec, seed, report)


def _in_place_of(in_file: Table, given: Table) -> Table:
    """Another table, read with the options that the file states."""
    return in_file.replace(**{"file": None, "columns": None, **given.to_dict()})
