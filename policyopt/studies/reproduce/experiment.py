"""Tools for a paper's experiments: runs of catalogue models, and rows that compare a value with the paper's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from policyopt.problem.arrays import Array
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.results.run import figures_of
from policyopt.simulation.reference import replay
from policyopt.studies.reproduce.contest import Challenge
from policyopt.studies.reproduce.reproduction import Curve, Panel, Row


class Findings(NamedTuple):
    """The figure panels and table rows that one experiment gives."""

    panels: list[Panel]
    rows: list[Row]


class Recipe(NamedTuple):
    """All that is redone of one paper: its experiments, and the comparisons of its policies with optimised ones."""

    title: str
    source: str
    remarks: list[str]
    experiments: Sequence[Callable[[], Findings]]
    challenges: Sequence[Challenge]


class Simulation:
    """A catalogue model run by the reference simulator.

    `totals` holds the values of the totals asked for, and `spans` the times for which a measure was on.
    """

    def __init__(
        self,
        use: str,
        horizon: float,
        *totals: str,
        values: Mapping[str, float | str] | None = None,
        start: Mapping[str, float] | None = None,
        measures: Iterable[Mapping[str, Any]] = (),
        stop_when: str | None = None,
    ) -> None:
        problem = Problem(
            model={"use": use, "parameters": values or {}, "compartments": start or {}},
            horizon=horizon,
            stop_when=stop_when,
            costs={f"total{index}": total for index, total in enumerate(totals)},
            policies={"paper": {"measures": {f"measure{index}": measure for index, measure in enumerate(measures)}}},
        )
        compiled = compiled_problem(problem)
        run = replay(compiled, compiled.plan())
        self.totals = list(figures_of(compiled, compiled.plan(), run).costs.values())
        self.spans = tuple((switch.on, switch.off) for switch in run.switches)
        self.times = run.trajectory.times
        self._series = run.trajectory.series

    def __getitem__(self, names: str) -> Array:
        """A series, or the sum of several, as in "E + I"."""
        return np.asarray(np.sum([self._series[name] for name in names.split(" + ")], axis=0))

    def at(self, names: str, days: ArrayLike) -> Array:
        """Values on whole days, which every trajectory samples exactly."""
        return np.atleast_1d(np.interp(np.asarray(days, float), self.times, self[names]))

    def curve(self, names: str, label: str = "", scale: float = 1, colour: int | None = None) -> Curve:
        return Curve(self.times, scale * self[names], label, colour)

    def local_maxima(self, name: str) -> tuple[Array, Array]:
        """The heights and times of the local maxima. They are exact if `peak(name)` is among the totals."""
        times, firsts = np.unique(self.times, return_index=True)
        values = self[name][firsts]
        maxima = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        return values[maxima], times[maxima]


def computed_row(quantity: str, computed: ArrayLike, closed_form: ArrayLike | None = None) -> Row:
    """A row for which the paper gives no value."""
    formula = None if closed_form is None else _as_floats(closed_form)
    return Row(quantity=quantity, computed=_as_floats(computed), closed_form=formula)


def claim_row(
    quantity: str, claim: str, holds: object, computed: ArrayLike, why: str = "", closed_form: ArrayLike | None = None
) -> Row:
    """A row for something that the paper says in words. `why` is shown only if it does not hold."""
    verdict = {"printed": claim, "agrees": bool(holds), "why": None if holds else why or None}
    return computed_row(quantity, computed, closed_form).model_copy(update=verdict)


def printed_row(
    quantity: str, text: str, computed: ArrayLike, why: str = "", closed_form: ArrayLike | None = None
) -> Row:
    """A row for printed numbers, separated by semicolons. They agree if the computed ones round to them."""
    numbers = [Decimal(part.replace(",", "")) for part in text.split(";")]
    pairs = zip(numbers, _as_floats(computed), strict=True)
    holds = all(Decimal(value).quantize(number) == number for number, value in pairs)
    return claim_row(quantity, text, holds, computed, why, closed_form)


def is_rising(values: ArrayLike) -> bool:
    """Whether the values increase strictly."""
    return bool(np.all(np.diff(np.asarray(values)) > 0))


def is_close(values: ArrayLike, exact: ArrayLike) -> bool:
    """What we take a paper's "close" or "about" to mean: within a tenth."""
    return bool(np.allclose(values, exact, rtol=0.1, atol=0))


def _as_floats(values: ArrayLike) -> list[float]:
    return [float(value) for value in np.ravel(values)]
