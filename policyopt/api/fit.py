"""`fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from policyopt.api.shared import Values, checked_options, interruptible, stated_problem
from policyopt.io.problem_file import Location
from policyopt.problem.problem import Problem
from policyopt.problem.progress import Progress, silent
from policyopt.problem.schema.data import GivenConditions, Table
from policyopt.problem.schema.fit import Fit, GivenEstimates, GivenObservations
from policyopt.problem.schema.record import Given

if TYPE_CHECKING:
    from policyopt.studies.fit.answer import Fitted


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
    """Estimate parameters, initial values or past decisions from `data`: a path, a DataFrame or a dict of columns.

    `observe` maps an expression to its column: "I" for a level, "new(infection)" for each period's counts, or
    "total(infection)" for a running total. `estimate` lists names, or maps each to (min, max). Each keyword replaces
    that key of the problem's `fit` table. The answer's `problem` is ready for `solve`.
    """
    chosen = checked_options(seed=seed).get("seed", 0)
    with stated_problem(problem, set, scenario) as stated:
        own = stated.fit or Fit()
        table = Table.of(
            own.data if data is None else _in_place_of(own.data, Table.of(data)),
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
        keys: dict[str, Any] = {"observe": observe, "estimate": estimate, "loss": loss, "policy": policy}
        keys |= {"dates_mark": dates_mark, "starts": starts, "samples": samples}
        asked = own.replace(data=table, **{key: value for key, value in keys.items() if value is not None})
        from policyopt.studies.fit import study

        with interruptible(progress) as report:
            return study.fit(stated, asked, chosen, report)


def _in_place_of(stated: Table, given: Table) -> Table:
    """Another table, read with the options that the file states."""
    return stated.replace(**{"file": None, "columns": None, **given.to_dict()})
