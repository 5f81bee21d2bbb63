"""The unit in which an SBML model counts time."""

import math
import warnings

from policyopt.io.sbml.document import Element
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.errors import ProblemWarning

_DAY = 86_400
_OTHERS = {"minutes": 1 / 1440, "hours": 1 / 24, "months": 30.4}
_LENGTH_TOLERANCE = 0.02
"""A year may have 360 to 366 days, and a month 30 or 31."""


def time_unit(model: Element) -> str | None:
    """The model's unit, if it is weeks or years. Any other that a problem cannot have gets a warning.

    None for days, and for seconds: those are SBML's default, which files that mean days often leave in place.
    """
    seconds = _seconds(model)
    days = seconds / _DAY
    if seconds == 1:
        return None
    if unit := _unit_of_length(days, DAYS_IN):
        return None if unit == "day" else unit
    description = _unit_of_length(days, _OTHERS) or f"units of {days:.4g} days"
    warnings.warn(
        f"the SBML model counts time in {description}, and a problem can count only days, weeks or years. No rate is "
        "converted: give every time in the model's unit and use no dates, or rescale the model's rates.",
        ProblemWarning,
        stacklevel=1,
    )
    return None


def _unit_of_length(days: float, units: dict[str, float]) -> str | None:
    return next((name for name, length in units.items() if math.isclose(days, length, rel_tol=_LENGTH_TOLERANCE)), None)


def _seconds(model: Element) -> float:
    """The length of the model's unit of time in seconds, or 1 if it states none."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() >= 3 else "time")
    units = list(definition.getListOfUnits()) if definition else []
    if len(units) != 1 or not units[0].isSecond() or units[0].getExponentAsDouble() != 1:
        return 1.0
    seconds = float(f"1e{units[0].getScale()}") * units[0].getMultiplier()
    return float(seconds) if 0 < seconds < math.inf else 1.0
