"""The answer of `reproduce`."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike
from pydantic import Field, InstanceOf

from policyopt.problem.problem import FORMAT
from policyopt.results.result import Notice, Part, Result


@dataclass(frozen=True, eq=False)
class Curve:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: int | None = None
    """A place in the palette. By default, the curve's place in its panel."""
    style: Literal["line", "dashed", "point", "joined"] = "line"


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    x: str
    y: str
    curves: list[Curve]
    spans: tuple[tuple[float, float], ...] = ()
    """The times for which a measure is on."""
    log: bool = False


class Row(Part):
    """One quantity. `printed` is the paper's number or claim, and `why` explains a difference."""

    quantity: str
    computed: list[float]
    closed_form: list[float] | None = None
    """The same from a formula, where `computed` comes from a simulation."""
    printed: str | None = None
    agrees: bool | None = None
    why: str | None = None


class Contest(Part):
    """A paper's policy and an optimised one, on the same problem."""

    title: str
    note: str
    curve: str
    """The compartment that shows the difference."""
    published: Result
    optimised: Result
    spent: tuple[float, float] | None = None
    """What the paper's policy and the optimised one cost, where the first is the budget of the second."""

    @property
    def saving(self) -> float:
        return 1 - self.optimised.objective / self.published.objective


class Paper(Part):
    model: str
    title: str
    source: str
    remarks: list[str]
    rows: list[Row]
    contests: list[Contest]
    panels: list[InstanceOf[Panel]] = Field(default=[], exclude=True, repr=False)


class Reproduction(Part):
    """`status` is "failed" if any part could not be computed or verified, and `warnings` then says which."""

    format: int = FORMAT
    kind: Literal["reproduction"] = "reproduction"
    status: Literal["solved", "failed"]
    options: dict[str, int]
    """The options given that bear on the answer."""
    warnings: list[Notice]
    papers: list[Paper]
