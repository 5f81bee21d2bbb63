"""A policy as the user states it: decisions, controls and measures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.fit import Replan
from policyopt.problem.schema.record import Given, GivenList, GivenTable, Keys, Record, Value

RampShape = Literal["cubic", "cosine", "linear", "mean"]


def _keys_given(record: Record, *keys: str) -> list[str]:
    return [key for key in keys if getattr(record, key) is not None and getattr(record, key) is not False]


class Decision(Record):
    """A number left to the optimiser: a range from `min` to `max`, or one of `options`.

    In a policy's `choose`, `[min, max]` is short for a range.

    Attributes:
        min: The lowest value: a number, a date or an expression of constant parameters.
        max: The highest value.
        log: Whether to search the range on a logarithmic scale. `min` must then be positive.
        integer: Whether to take whole numbers only.
        options: The values to choose among, in place of all other keys.

    Raises:
        ProblemError: If it has neither a range nor options, or both.

    Example:
        >>> import policyopt
        >>> policyopt.Decision(min=1, max=8, integer=True).to_dict()
        {'min': 1.0, 'max': 8.0, 'integer': True}
    """

    min: Value | None = None
    max: Value | None = None
    log: bool = False
    integer: bool = False
    options: list[Value] | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            min: Given | None = ...,
            max: Given | None = ...,
            log: bool = ...,
            integer: bool = ...,
            options: GivenList | None = ...,
        ) -> None: ...

    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, Mapping | Decision):
            return given
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise ProblemError(f"expected [min, max] or {{ options = [...] }}, not {shown(given)}")
        return {"min": given[0], "max": given[1]}

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.options is None:
            if self.min is None or self.max is None:
                raise ProblemError("a decision needs min and max, or options")
        elif clash := _keys_given(self, "min", "max", "log", "integer"):
            raise ProblemError(f"{clash[0]} cannot be combined with options", clash[0])
        elif not self.options:
            raise ProblemError("give at least one option", "options")
        return self


class Control(Record):
    """A parameter as a piecewise constant function of time: free within a range, one of some levels, or fixed.

    Attributes:
        min: The lowest value of a free control.
        max: Its highest value.
        levels: The values that it may take, in place of `min` and `max`.
        step: It changes only at multiples of this. Without it, the solver places the pieces.
        start: The parameter keeps its base value until this time or date.
        min_hold: The shortest stay at one value. A first or last stay at the base value is exempt.
        max_changes: The most times that it may change.
        times: The ends of the pieces of a fixed schedule, one more than `values`. The base value holds outside them.
        values: The value of each piece of a fixed schedule.

    Raises:
        ProblemError: If it is not exactly one of a range, levels and a fixed schedule.

    Example:
        >>> import policyopt
        >>> weekly = policyopt.Control(min=0, max=0.7, step=7)
        >>> policyopt.Policy(controls={"u": weekly}).controls["u"].step
        7.0
    """

    min: Value | None = None
    max: Value | None = None
    levels: list[Value] | None = None
    step: Value | None = None
    start: Value | None = None
    min_hold: Value | None = None
    max_changes: Value | None = None
    times: list[Value] | None = None
    values: list[Value] | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            min: Given | None = ...,
            max: Given | None = ...,
            levels: GivenList | None = ...,
            step: Given | None = ...,
            start: Given | None = ...,
            min_hold: Given | None = ...,
            max_changes: Given | None = ...,
            times: GivenList | None = ...,
            values: GivenList | None = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if _keys_given(self, "times", "values"):
            if clash := _keys_given(self, "min", "max", "levels", "step", "min_hold", "max_changes"):
                raise ProblemError(f"{clash[0]} has no meaning in a fixed schedule; remove it", clash[0])
            if not self.values or len(self.times or ()) != len(self.values) + 1:
                raise ProblemError(
                    "a fixed schedule has one more time than values; "
                    f"found {len(self.times or ())} times and {len(self.values or ())} values"
                )
        elif self.levels is None:
            if self.min is None or self.max is None:
                raise ProblemError("a control needs min and max, or levels, or times and values")
        elif clash := _keys_given(self, "min", "max"):
            raise ProblemError(f"levels replaces min and max; remove {clash[0]}", clash[0])
        elif not self.levels:
            raise ProblemError("give at least one level", "levels")
        return self


class Isolation(Record):
    """A move of people as each round of a measure begins. When it ends, all who are in `to` go back.

    Attributes:
        source: The compartment that they leave. A problem file calls this key `from`.
        to: The compartment that holds them meanwhile.
        amount: How many move: a number, or an expression such as "0.3 * S".

    Raises:
        ProblemError: If a key is unknown, missing or of the wrong type.

    Example:
        >>> import policyopt
        >>> isolation = policyopt.Isolation(source="S", to="Q", amount="0.3 * S")
        >>> policyopt.Measure(start=20, duration=30, isolate=isolation).isolate.to
        'Q'
    """

    source: str = Field(alias="from")
    to: str
    amount: Value

    if TYPE_CHECKING:

        def __init__(self, *, source: str, to: str, amount: Given) -> None: ...


class Measure(Record):
    """An intervention that is on or off, by date or by a condition. Each spell on is a round.

    It needs at least one of `set`, `scale` and `isolate`. Any of its numbers may be an expression of constant
    parameters and of its policy's decisions.

    Attributes:
        set: The values of parameters while it is on. They override a control.
        scale: Factors on parameters, applied after every `set`. Those of overlapping measures multiply.
        isolate: The `Isolation` that each round brings.
        priority: Of two measures that set one parameter, the higher wins, and then the later.
        start: When it begins or, with `when`, may first begin.
        when: A condition, such as "I >= 0.05". A round begins whenever it is true and the measure is off.
        duration: The longest that a round lasts.
        until: A condition that ends the round. With neither this nor `duration`, it runs to the horizon.
        every: The period at which it begins again. Not with `when`.
        rounds: The most rounds. By default 1, or unlimited with `when` or `every`.
        ramp: The time over which `set` and `scale` phase in.
        ramp_shape: "cubic", "cosine", "linear" or "mean".
        lag: The time from seeing `when` true to the round, which cannot be called off meanwhile.
        review: The time between looks at `when` and `until`, the first being at `start`. Not with crossings.
        min_on: How long `until` is ignored after a round begins.
        min_off: How long `when` is ignored after a round ends.

    Raises:
        ProblemError: If it does nothing, or one of its keys would have no effect.

    Example:
        >>> import policyopt
        >>> lockdown = policyopt.Measure(when="I >= 0.05", until="I <= 0.01", set={"u": 0.6})
        >>> lockdown.set
        {'u': 0.6}
    """

    set: dict[str, Value] = {}
    scale: dict[str, Value] = {}
    isolate: Isolation | None = None
    priority: Value = 0.0
    start: Value = 0.0
    when: str | None = None
    duration: Value | None = None
    until: str | None = None
    every: Value | None = None
    rounds: Value | None = None
    ramp: Value | None = None
    ramp_shape: RampShape = "cubic"
    lag: Value | None = None
    review: Value | None = None
    min_on: Value | None = None
    min_off: Value | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            set: GivenTable = ...,
            scale: GivenTable = ...,
            isolate: Isolation | Keys | None = ...,
            priority: Given = ...,
            start: Given = ...,
            when: str | None = ...,
            until: str | None = ...,
            duration: Given | None = ...,
            every: Given | None = ...,
            rounds: Given | None = ...,
            ramp: Given | None = ...,
            ramp_shape: RampShape = ...,
            lag: Given | None = ...,
            review: Given | None = ...,
            min_on: Given | None = ...,
            min_off: Given | None = ...,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_keys_have_effect(self) -> Self:
        if not (self.set or self.scale or self.isolate):
            raise ProblemError("this measure does nothing; give it set, scale or isolate")
        if self.when is not None and self.every is not None:
            raise ProblemError("every cannot be combined with when; review looks at when periodically", "every")
        needs = {"lag": ["when"], "min_off": ["when"], "min_on": ["until"], "review": ["when", "until"]}
        for key in _keys_given(self, *needs):
            if not _keys_given(self, *needs[key]):
                raise ProblemError(f"{key} has no effect without {' or '.join(needs[key])}", key)
        if self.ramp is None and self.ramp_shape != "cubic":
            raise ProblemError("ramp_shape has no effect without ramp", "ramp_shape")
        if self.ramp is not None and not (self.set or self.scale):
            raise ProblemError("ramp phases in set and scale, but isolate moves everyone at once", "ramp")
        return self


class Policy(Record):
    """A family of plans, among which `solve` finds the best. With nothing left free, it is one fixed plan.

    Attributes:
        title: The policy's name in words.
        choose: Each `Decision` by the name through which the rest of the policy uses it.
        controls: A `Control` for each parameter that follows a schedule.
        measures: Each `Measure` by name.
        constraints: Named comparisons that hold for this policy alone, besides the problem's.
        replan: Fit and optimise again as counts come in: a dictionary with `every`, `observe` and `estimate`, and
            optionally `noise`, `interval` and `margin`. See docs/fitting.md.

    Raises:
        ProblemError: If a key is unknown, or a decision, control or measure is invalid.

    Example:
        >>> import policyopt
        >>> lockdown = policyopt.Measure(start="day", duration=30, set={"u": 0.5})
        >>> policy = policyopt.Policy(choose={"day": [0, 60]}, measures={"lockdown": lockdown})
        >>> policy.choose["day"].max
        60.0
    """

    title: str = ""
    choose: dict[str, Decision] = {}
    controls: dict[str, Control] = {}
    measures: dict[str, Measure] = {}
    constraints: dict[str, str] = {}
    replan: Replan | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            title: str = ...,
            choose: Mapping[str, Decision | Sequence[Given] | Keys] = ...,
            controls: Mapping[str, Control | Keys] = ...,
            measures: Mapping[str, Measure | Keys] = ...,
            constraints: Mapping[str, str] = ...,
            replan: Replan | Keys | None = ...,
        ) -> None: ...
