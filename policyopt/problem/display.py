"""A short repr for problems and answers, and the hook through which a notebook shows them in full."""

from collections.abc import Callable
from typing import Any, ClassVar

_LONGEST_FIELD = 70
_LONGEST_REPR = 200
_MOST_ENTRIES = 8
_SCALARS = (str, int, float)


class Displayed:
    """A mixin that gives a pydantic model a short repr, and a full display in a notebook."""

    __slots__ = ()

    to_html: ClassVar[Callable[[Any], str | None] | None] = None
    """Set by the top-level package, since this layer cannot import the reports."""

    def _repr_html_(self) -> str | None:
        return Displayed.to_html(self) if Displayed.to_html else None

    def __repr__(self) -> str:
        fields: dict[str, Any] = getattr(type(self), "model_fields", {})
        given = {
            name: value
            for name, value in vars(self).items()
            if name in fields and _is_informative(value, fields[name].default)
        }
        parts: list[str] = []
        # Single values say most, so they come before tables and lists.
        for name, value in sorted(given.items(), key=lambda item: not isinstance(item[1], _SCALARS)):
            if fields[name].repr and not (isinstance(value, list | dict) and len(value) > _MOST_ENTRIES):
                part = f"{name}={value!r}"
                if len(part) <= _LONGEST_FIELD and len(", ".join([*parts, part])) <= _LONGEST_REPR:
                    parts.append(part)
        if len(parts) < len(given):
            parts.append("...")
        return f"{type(self).__name__}({', '.join(parts)})"

    def __str__(self) -> str:
        return repr(self)


def _is_informative(value: object, default: object) -> bool:
    """Whether a field holds something other than nothing or its default."""
    if isinstance(value, list | dict):
        return bool(value)
    return value != default if isinstance(value, _SCALARS) else value is not None
