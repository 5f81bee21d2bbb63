"""A model as the user states it."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from policyopt.problem.catalogue import model_tables
from policyopt.problem.errors import ProblemError, shown
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.record import Given, GivenList, GivenTable, Keys, Record, Value, as_value


class History(Record):
    """A parameter known piece by piece: `values[i]` holds from `times[i]`; the first and last extend."""

    times: list[Value]
    values: list[Value]

    if TYPE_CHECKING:

        def __init__(self, *, times: GivenList, values: GivenList) -> None: ...

    @model_validator(mode="after")
    def _lengths_match(self) -> Self:
        if not self.values or len(self.times) - len(self.values) not in (0, 1):
            raise ProblemError(
                "give one time for each value, and optionally an end time; "
                f"found {len(self.times)} times and {len(self.values)} values"
            )
        return self


class Transfer(Record):
    """A move of `amount` people at the instant `at`. Either side may be left out."""

    at: Value
    amount: Value
    source: str | None = Field(default=None, alias="from")
    to: str | None = None

    if TYPE_CHECKING:

        def __init__(self, *, at: Given, amount: Given, source: str | None = ..., to: str | None = ...) -> None: ...


def _parameter(given: Any, _: ValidatorFunctionWrapHandler) -> float | str | History:
    return History.model_validate(given) if isinstance(given, Mapping | History) else as_value(given)


class Model(Record):
    """Parameters, compartments and the flows between them.

    `use` names a catalogue model, or is another Model; the other tables then override or extend it.
    """

    use: "str | Model | None" = None
    title: str = ""
    time_unit: Literal["day", "week", "year"] | None = None
    parameters: dict[str, Annotated[float | str | History, WrapValidator(_parameter)]] = {}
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
        if not isinstance(given, Mapping) or given.get("use") is None:
            return given
        own = dict(given)
        use = own.pop("use")
        base = cls._expand(model_tables(use) if isinstance(use, str) else use)
        tables = base.to_dict() if isinstance(base, Model) else base
        if not isinstance(tables, Mapping):
            raise ProblemError(f"expected the name of a model, not {shown(use)}", "use")
        return _extended(tables, own)


def _extended(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Entries are added to tables, those within `groups` too. A population is replaced whole."""
    extended = {
        key: _extended(base[key], table) if key == "groups" else {**base[key], **table}
        for key, table in own.items()
        if isinstance(table, Mapping) and isinstance(base.get(key), Mapping) and key != "population"
    }
    return {**base, **own, **extended}
