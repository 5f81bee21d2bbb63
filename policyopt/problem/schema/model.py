"""A model as the user states it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from policyopt.problem.catalogue import model_tables
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.record import Given, GivenList, GivenTable, Keys, Record, Value, as_value


class History(Record):
    """A parameter that is known piece by piece, such as a measured or forecast rate of transmission.

    Attributes:
        times: The time or date from which each value holds, in order. A closing time may be added, and changes nothing.
        values: Numbers, or expressions of parameters and `t`. The first also holds earlier, and the last for good.

    Raises:
        ProblemError: If there is not one time for each value.

    Example:
        >>> import policyopt
        >>> beta = policyopt.History(times=[0, 30], values=[0.4, 0.2])
        >>> policyopt.Model(use="sir", parameters={"beta": beta}).parameters["beta"].values
        [0.4, 0.2]
    """

    times: list[Value]
    values: list[Value]

    if TYPE_CHECKING:

        def __init__(self, *, times: GivenList, values: GivenList) -> None: ...

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if not self.values or len(self.times) - len(self.values) not in (0, 1):
            raise ProblemError(
                "give one time for each value, and optionally an end time; "
                f"found {len(self.times)} times and {len(self.values)} values"
            )
        return self


class Transfer(Record):
    """A move of people at one instant, under every policy. Give `source`, `to` or both.

    Attributes:
        at: The time or date of the move.
        amount: How many people move: a number, or an expression that is evaluated just before.
        source: The compartment that they leave, or None for arrivals. A problem file calls this key `from`.
        to: The compartment that they enter, or None for departures.

    Raises:
        ProblemError: If a key is unknown, missing or of the wrong type.

    Example:
        >>> import policyopt
        >>> visitors = policyopt.Transfer(at=30, to="I", amount=0.001)
        >>> policyopt.Model(use="sir", transfers={"visitors": visitors}).transfers["visitors"].at
        30.0
    """

    at: Value
    amount: Value
    source: str | None = Field(default=None, alias="from")
    to: str | None = None

    if TYPE_CHECKING:

        def __init__(self, *, at: Given, amount: Given, source: str | None = ..., to: str | None = ...) -> None: ...


def _parse_parameter(given: Any, _: ValidatorFunctionWrapHandler) -> float | str | History:
    return History.model_validate(given) if isinstance(given, Mapping | History) else as_value(given)


class Model(Record):
    """A compartmental model: parameters, compartments and the flows between them.

    Its expressions are checked when it becomes part of a `Problem`. `load_model` reads one from a file.

    Attributes:
        use: The name of a catalogue model such as "seir", or another Model, to start from. The other tables add
            entries to it or replace those of the same name.
        title: The model's name in words.
        time_unit: "day", "week" or "year": the unit of its rates, and the default for a problem's `time_unit`.
        parameters: Each a number, an expression of parameters and `t`, or a `History`. Any can be a lever.
        compartments: The initial value of each: a number, or an expression of parameters. None may be negative.
        definitions: Named expressions of anything, in any order.
        flows: People moved per unit of time, as "FROM -> TO: rate". Leave a side empty for births or deaths. A flow's
            name stands for its rate.
        equations: The derivative of each compartment that no flow touches.
        transfers: Each `Transfer` of people at an instant, by name.
        infected: The compartments that carry infection forward. By default, inferred from the model's structure.
        descriptions: A label for any parameter, compartment, definition or flow.
        actions: How a plan words each lever, as in "reduce contacts by {percent}". `{value}` is its plain value.
        groups: The `Groups`, such as ages, into which the population is divided.

    Raises:
        ProblemError: If a key is unknown or of the wrong type, or `use` names no catalogue model.

    Example:
        >>> import policyopt
        >>> sirs = policyopt.Model(use="sir", parameters={"omega": 0.01}, flows={"waning": "R -> S: omega * R"})
        >>> list(sirs.flows)
        ['infection', 'recovery', 'waning']
    """

    use: "str | Model | None" = None
    title: str = ""
    time_unit: Literal["day", "week", "year"] | None = None
    parameters: dict[str, Annotated[float | str | History, WrapValidator(_parse_parameter)]] = {}
    compartments: dict[str, Value] = {}
    definitions: dict[str, Value] = {}
    flows: dict[str, str] = {}
    equations: dict[str, Value] = {}
    transfers: dict[str, Transfer] = {}
    infected: list[str] = []
    descriptions: dict[str, str] = {}
    actions: dict[str, str] = {}
    groups: Groups | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            use: "str | Model | None" = ...,
            title: str = ...,
            time_unit: Literal["day", "week", "year"] | None = ...,
            parameters: Mapping[str, Given | History | Keys] = ...,
            compartments: GivenTable = ...,
            definitions: GivenTable = ...,
            flows: Mapping[str, str] = ...,
            equations: GivenTable = ...,
            transfers: Mapping[str, Transfer | Keys] = ...,
            infected: Iterable[str] = ...,
            descriptions: Mapping[str, str] = ...,
            actions: Mapping[str, str] = ...,
            groups: Groups | Keys | None = ...,
        ) -> None: ...

    @classmethod
    def _expand(cls, given: Any) -> Any:
        """Replace `use` by the tables of the model that it names."""
        if not isinstance(given, Mapping) or given.get("use") is None:
            return given
        overrides = dict(given)
        use = overrides.pop("use")
        base = cls._expand(model_tables(use) if isinstance(use, str) else use)
        tables = base.to_dict() if isinstance(base, Model) else base
        if not isinstance(tables, Mapping):
            raise ProblemError(f"expected the name of a model, not {shown(use)}", "use")
        return _merge_tables(tables, overrides)


def _merge_tables(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a model's tables over those of the model that it uses.

    Entries are added to tables, those within `groups` too. A population is replaced whole.
    """
    merged = {
        key: _merge_tables(base[key], table) if key == "groups" else {**base[key], **table}
        for key, table in overrides.items()
        if isinstance(table, Mapping) and isinstance(base.get(key), Mapping) and key != "population"
    }
    return {**base, **overrides, **merged}
