"""The table of totals: the functions, such as `integral` and `peak`, that reduce a whole run to one number."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Total:
    """One kind of total. The parser and the solver read its properties here, and each simulator implements it.

    Attributes:
        name: The function's name in expressions.
        subject: What it takes: an expression along the run, the name of a measure, or the name of a lever.
        extremum: 1 for a maximum over time, -1 for a minimum, and otherwise 0. An extremum can be bounded by a path
            constraint.
        transcribable: Whether direct collocation can represent it.
    """

    name: str
    subject: Literal["expression", "measure", "lever"]
    extremum: int = 0
    transcribable: bool = True


TOTALS = {
    total.name: total
    for total in (
        Total("integral", "expression"),
        Total("peak", "expression", extremum=1),
        Total("lowest", "expression", extremum=-1),
        Total("peak_time", "expression", transcribable=False),
        Total("final", "expression"),
        Total("days_on", "measure"),
        Total("rounds", "measure"),
        Total("days_active", "lever"),
        Total("changes", "lever"),
    )
}

TRAJECTORY_TOTALS = tuple(name for name, total in TOTALS.items() if total.subject == "expression")
MEASURE_TOTALS = tuple(name for name, total in TOTALS.items() if total.subject == "measure")
LEVER_TOTALS = tuple(name for name, total in TOTALS.items() if total.subject == "lever")
