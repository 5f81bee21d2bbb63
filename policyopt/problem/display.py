"""A short repr for problems and answers, and the hook through which a notebook shows them in full."""

from collections.abc import Callable
from typing import Any, ClassVar

_LONGEST_FIELD, _LONGEST_REPR, _MOST_ENTRIES = 70, 200, 8
_SINGLE = (str, int, float)


class Displayed:
    """A mixin for pydantic models."""

    __slots__ = ()

    to_html: ClassVar[Callable[[Any], str | None] | None] = None
    """Set by the top-level package, since this layer cannot import the reports."""

    def _repr_html_(self) -> str | None:
        return Displayed.to_html(self) if Displayed.to_html else None

    def __repr__(self) -> str:
        fields: dict[str, Any] = getattr(type(self), "model_fields", {})
        given = {name: own for name, own in vars(self).items() if name in fields and _says(own, fields[name].default)}
        parts: list[str] = []
        # Single values say most, so they come before tables and lists.
        for name, value in sorted(given.items(), key=lambda item: not isinstance(item[1], _SINGLE)):
            if fields[name].repr and not (isinstance(value, list | dict) and len(value) > _MOST_ENTRIES):
                part = f"{name}={value!r}"
                if len(part) <= _LONGEST_FIELD and len(", ".join([*parts, part])) <= _LONGEST_REPR:
                    parts.append(part)
        return f"{type(self).__name__}({', '.join([*parts, *['...'] * (len(parts) < len(given))])})"

    def __str__(self) -> str:
        return repr(self)


def _says(value: object, default: object) -> bool:
    if isinstance(value, list | dict):
        return bool(value)
    return value != default if isinstance(value, _SINGLE) else value is not None
