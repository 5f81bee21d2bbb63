"""Tables and lists that cannot change, so that a problem always matches what was checked of it."""

from typing import Any, NoReturn


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("a problem cannot be changed in place; replace(...) and with_values(...) make copies")


class _FrozenDict(dict[Any, Any]):
    """A dict that is hashable and refuses every change."""

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class _FrozenList(list[Any]):
    """A list that is hashable and refuses every change."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)


def frozen(value: object) -> object:
    """An unchangeable copy of a list, or of a dict and its values. Anything else is returned as it is."""
    if isinstance(value, dict):
        return _FrozenDict({key: frozen(entry) for key, entry in value.items()})
    return _FrozenList(value) if isinstance(value, list) else value
