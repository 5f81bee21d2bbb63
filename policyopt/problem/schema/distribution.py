"""The distribution of one uncertain number."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import model_validator

from policyopt.problem.compiled.dynamics import Dynamics
from policyopt.problem.errors import ProblemError, located, shown
from policyopt.problem.expressions.tree import evaluate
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


class Distribution(Record):
    """`min` and `max` cut off a normal, lognormal or gamma distribution, and are the range of the others."""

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
    def _one_form(self) -> Self:
        given, forms = self._given().keys(), _FORMS[self.distribution]
        if not any(given | _BOUNDS == {*form, *_BOUNDS} and given >= set(form) for form in forms):
            wanted = ", or ".join(" and ".join(form) for form in forms)
            raise ProblemError(f"a {self.distribution} distribution takes {wanted}; found {', '.join(given) or 'none'}")
        return self

    def _given(self) -> dict[str, float | str]:
        return {key: value for key, value in self if key != "distribution" and value is not None}

    @property
    def bounded(self) -> bool:
        below = self.min is not None or self.distribution != "normal"
        return self.distribution == "beta" or (below and self.max is not None)

    def numbers(self, model: Dynamics, key: str) -> dict[str, float]:
        """Its checked numbers, with both bounds. In an expression, a parameter means its nominal value."""
        positive = self.distribution in ("lognormal", "gamma")
        low, high = (0.0, 1.0) if self.distribution == "beta" else (0.0 if positive else -math.inf, math.inf)
        values, found = model.base_values(), {"min": low, "max": high}
        for name, given in self._given().items():
            with located(f"{key}.{name}"):
                found[name] = evaluate(model.scope.constant(given, ""), values)
                if found[name] <= 0 and (name in ("sd", "sigma") or (positive and name != "min")):
                    raise ProblemError(f"{name} must be positive; found {found[name]:g}")
        low, high = found["min"], found["max"]
        if low >= high:
            raise ProblemError(f"min must be below max; found {low:g} and {high:g}", key)
        if not low <= found.get("mode", low) <= high:
            raise ProblemError(f"mode must lie from min to max; found {found['mode']:g}", key)
        if self.distribution == "beta" and found["sd"] ** 2 >= (found["mean"] - low) * (high - found["mean"]):
            raise ProblemError(f"no distribution from {low:g} to {high:g} has this mean and so large an sd", key)
        return found

    def quantiles(self, shares: "Array", model: Dynamics, key: str) -> "Array":
        numbers = self.numbers(model, key)
        law = _law(self.distribution, numbers)
        first, last = law.cdf([numbers["min"], numbers["max"]])
        if last - first < 1e-6:
            raise ProblemError("min and max cut off all of this distribution; widen them", key)
        values: Array = law.ppf(first + shares * (last - first)).clip(numbers["min"], numbers["max"])
        return values


def _law(name: str, numbers: Mapping[str, float]) -> Any:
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
    share = (mean - low) / width
    weight = share * (1 - share) * (width / sd) ** 2 - 1
    return stats.beta(share * weight, (1 - share) * weight, low, width)
