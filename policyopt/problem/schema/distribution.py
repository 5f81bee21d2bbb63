"""The distribution of one uncertain number."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

from pydantic import model_validator

from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.schema.record import Record, Value

if TYPE_CHECKING:
    from policyopt.problem.arrays import Array

_FORMS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("min", "max")],
    "normal": [("mean", "sd")],
    "lognormal": [("median", "sigma"), ("mean", "sd")],
    "triangular": [("min", "mode", "max")],
    "gamma": [("mean", "sd")],
    "beta": [("mean", "sd")],
}
_BOUNDS = {"min", "max"}


_LEAST_MASS = 1e-6
"""A truncation that keeps less probability than this is taken for a mistake."""


class NominalModel(Protocol):
    """A parsed model, as far as a distribution needs it to evaluate its keys. `Dynamics` is one."""

    def base_values(self) -> dict[str, float]:
        """The nominal value of every parameter."""

    def constant_value(self, source: str | float, values: Mapping[str, float]) -> float:
        """The value of an expression of constants."""


class Distribution(Record):
    """A probability distribution, given by its family and that family's keys.

    `min` and `max` cut off a normal, lognormal or gamma distribution, and are the range of the others.
    """

    distribution: Literal["uniform", "normal", "lognormal", "triangular", "gamma", "beta"]
    mean: Value | None = None
    sd: Value | None = None
    median: Value | None = None
    sigma: Value | None = None
    mode: Value | None = None
    min: Value | None = None
    max: Value | None = None

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, Mapping | Distribution):
            return given
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ProblemError(
                f'expected [min, max] or {{ distribution = "normal", mean = ..., sd = ... }}, not {shown(given)}'
            )
        return {"distribution": "uniform", "min": given[0], "max": given[1]}

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        given, forms = self._given().keys(), _FORMS[self.distribution]
        if not any(given | _BOUNDS == {*form, *_BOUNDS} and given >= set(form) for form in forms):
            wanted = ", or ".join(" and ".join(form) for form in forms)
            raise ProblemError(f"a {self.distribution} distribution takes {wanted}; found {', '.join(given) or 'none'}")
        return self

    def _given(self) -> dict[str, float | str]:
        return {key: value for key, value in self if key != "distribution" and value is not None}

    @property
    def bounded(self) -> bool:
        """Whether its support is a finite interval."""
        bounded_below = self.min is not None or self.distribution != "normal"
        return self.distribution == "beta" or (bounded_below and self.max is not None)

    def numbers(self, model: NominalModel, key: str) -> dict[str, float]:
        """Evaluate and check its keys, with both bounds filled in.

        In an expression, a parameter means its nominal value.
        """
        positive = self.distribution in ("lognormal", "gamma")
        numbers = {"min": 0.0 if positive else -math.inf, "max": math.inf}
        if self.distribution == "beta":
            numbers = {"min": 0.0, "max": 1.0}
        values = model.base_values()
        for name, given in self._given().items():
            with located(f"{key}.{name}"):
                numbers[name] = model.constant_value(given, values)
                if numbers[name] <= 0 and (name in ("sd", "sigma") or (positive and name != "min")):
                    raise ProblemError(f"{name} must be positive; found {numbers[name]:g}")
        low, high = numbers["min"], numbers["max"]
        if low >= high:
            raise ProblemError(f"min must be below max; found {low:g} and {high:g}", key)
        if not low <= numbers.get("mode", low) <= high:
            raise ProblemError(f"mode must lie from min to max; found {numbers['mode']:g}", key)
        if self.distribution == "beta" and numbers["sd"] ** 2 >= (numbers["mean"] - low) * (high - numbers["mean"]):
            raise ProblemError(f"no distribution from {low:g} to {high:g} has this mean and so large an sd", key)
        return numbers

    def ends(self, model: NominalModel, key: str) -> tuple[float, float]:
        """The least and the greatest value that it can take."""
        numbers = self.numbers(model, key)
        lowest = 0.0 if self.distribution in ("lognormal", "gamma") else -math.inf
        return max(numbers["min"], lowest), numbers["max"]

    def quantiles(self, probabilities: "Array", model: NominalModel, key: str) -> "Array":
        """The inverse distribution function at `probabilities`, after truncation to `min` and `max`."""
        numbers = self.numbers(model, key)
        untruncated = _scipy_distribution(self.distribution, numbers)
        first, last = untruncated.cdf([numbers["min"], numbers["max"]])
        if last - first < _LEAST_MASS:
            raise ProblemError("min and max cut off all of this distribution; widen them", key)
        values: Array = untruncated.ppf(first + probabilities * (last - first)).clip(numbers["min"], numbers["max"])
        return values


def _scipy_distribution(name: str, numbers: Mapping[str, float]) -> Any:
    """The frozen SciPy distribution, before truncation. One given by `mean` and `sd` is matched to those moments."""
    # Imported here, since reading a problem should not wait for SciPy.
    from scipy import stats

    low, width = numbers["min"], numbers["max"] - numbers["min"]
    if name == "uniform":
        return stats.uniform(low, width)
    if name == "triangular":
        return stats.triang((numbers["mode"] - low) / width, low, width)
    if "median" in numbers:
        return stats.lognorm(numbers["sigma"], scale=numbers["median"])
    mean, sd = numbers["mean"], numbers["sd"]
    if name == "normal":
        return stats.norm(mean, sd)
    if name == "lognormal":
        return stats.lognorm(math.sqrt(math.log1p((sd / mean) ** 2)), scale=mean**2 / math.hypot(mean, sd))
    if name == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    unit_mean = (mean - low) / width
    concentration = unit_mean * (1 - unit_mean) * (width / sd) ** 2 - 1
    return stats.beta(unit_mean * concentration, (1 - unit_mean) * concentration, low, width)
