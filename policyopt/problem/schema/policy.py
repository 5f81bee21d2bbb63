"""A policy as the user states it: decisions, controls and measures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, model_validator

from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.fit import Replan
from policyopt.problem.schema.record import Given, GivenList, GivenTable, Keys, Record, Value

RampShape = Literal["cubic", "cosine", "linear", "mean"]


def _given(record: Record, *keys: str) -> list[str]:
    return [key for key in keys if getattr(record, key) is not None and getattr(record, key) is not False]


class Decision(Record):
    """A number left to the optimiser: a range from `min` to `max`, or one of `options`."""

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
    def _one_form(self) -> Self:
        if self.options is None:
            if self.min is None or self.max is None:
                raise ProblemError("a decision needs min and max, or options")
        elif clash := _given(self, "min", "max", "log", "integer"):
            raise ProblemError(f"{clash[0]} cannot be combined with options", clash[0])
        elif not self.options:
            raise ProblemError("give at least one option", "options")
        return self


class Control(Record):
    """A parameter as a function of time: free within a range, one of some levels, or a fixed schedule."""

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
    def _one_form(self) -> Self:
        if _given(self, "times", "values"):
            if clash := _given(self, "min", "max", "levels", "step", "min_hold", "max_changes"):
                raise ProblemError(f"{clash[0]} has no meaning in a fixed schedule; remove it", clash[0])
            if not self.values or len(self.times or ()) != len(self.values) + 1:
                raise ProblemError(
                    "a fixed schedule has one more time than values; "
                    f"found {len(self.times or ())} times and {len(self.values or ())} values"
                )
        elif self.levels is None:
            if self.min is None or self.max is None:
                raise ProblemError("a control needs min and max, or levels, or times and values")
        elif clash := _given(self, "min", "max"):
            raise ProblemError(f"levels replaces min and max; remove {clash[0]}", clash[0])
        elif not self.levels:
            raise ProblemError("give at least one level", "levels")
        return self


class Isolation(Record):
    """Moves `amount` people when a round begins; those still in `to` go back when it ends."""

    source: str = Field(alias="from")
    to: str
    amount: Value

    if TYPE_CHECKING:

        def __init__(self, *, source: str, to: str, amount: Given) -> None: ...


class Measure(Record):
    """Something that is on or off, by date or by a condition."""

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
    def _keys_have_effect(self) -> Self:
        if not (self.set or self.scale or self.isolate):
            raise ProblemError("this measure does nothing; give it set, scale or isolate")
        if self.when is not None and self.every is not None:
            raise ProblemError("every cannot be combined with when; review looks at when periodically", "every")
        needs = {"lag": ["when"], "min_off": ["when"], "min_on": ["until"], "review": ["when", "until"]}
        for key in _given(self, *needs):
            if not _given(self, *needs[key]):
                raise ProblemError(f"{key} has no effect without {' or '.join(needs[key])}", key)
        if self.ramp is None and self.ramp_shape != "cubic":
            raise ProblemError("ramp_shape has no effect without ramp", "ramp_shape")
        if self.ramp is not None and not (self.set or self.scale):
            raise ProblemError("ramp phases in set and scale, but isolate moves everyone at once", "ramp")
        return self


class Policy(Record):
    """A family of plans. With nothing left free, it is one fixed plan."""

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
