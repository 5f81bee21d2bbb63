"""The name under which a search is stored.

The text that is hashed is a stored format: its words are written out here, so that no rename in the code can change a
key. A new field must be added only where it is set, so that old problems keep theirs.
"""

import hashlib

from policyopt.problem.compiled import (
    CompiledProblem,
    ConstraintSpec,
    ControlSpec,
    Impulse,
    MeasureSpec,
    Pieces,
    Range,
    Route,
    Schedule,
)
from policyopt.problem.expressions.tree import Node


class _Text(str):
    """Part of a key that is already written."""


def search_key(compiled: CompiledProblem, *context: object) -> str:
    """A name that changes with anything that would change a trial's score, so that no study is resumed wrongly."""
    model = compiled.dynamics
    dynamics = (model.parameters, model.initial, model.quantities, model.rates, model.impulses, compiled.stop_when)
    policy = (compiled.decisions, compiled.controls, compiled.measures)
    question = (compiled.horizon, compiled.aftermath, *policy, compiled.costs, compiled.constraints)
    return f"{compiled.policy}-{hashlib.sha256(_text((dynamics, question, context)).encode()).hexdigest()[:12]}"


def record(kind: str, /, **fields: object) -> str:
    """The text of a record with these fields, for use in a key's context."""
    return _Text(f"{kind}({', '.join(f'{name}={_text(value)}' for name, value in fields.items())})")


def _text(value: object) -> str:
    match value:
        case _Text():
            return value
        case str() | int() | float() | None:
            return repr(value)
        case Node():
            return record("Node", op=value.op, args=value.args, name=value.name, value=value.value)
        case Pieces():
            return record("Pieces", changes=value.changes, values=value.values)
        case Route():
            return record("Route", source=value.source, target=value.target)
        case Impulse():
            return record("Pulse", at=value.at, amount=value.amount, route=value.route)
        case Range():
            kind = {"log": value.log, "integer": value.integer, "options": value.options}
            return record("Range", low=value.low, high=value.high, **kind)
        case ControlSpec():
            return record("Dial", numbers=value.numbers, lists=value.lists)
        case MeasureSpec():
            acts = {"set": value.set, "scale": value.scale, "route": value.route, "amount": value.amount}
            timing = {"when": value.when, "until": value.until, "ramp_shape": value.ramp_shape}
            return record("Rule", name=value.name, **acts, **timing, numbers=value.numbers)
        case ConstraintSpec():
            return record("Limit", value=value.value, limit=value.limit, upper=value.upper)
        case Schedule():
            return record("Schedule", times=value.times, values=value.values)
        case dict():
            return "{" + ", ".join(f"{_text(key)}: {_text(item)}" for key, item in value.items()) + "}"
        case list():
            return f"[{', '.join(map(_text, value))}]"
        case tuple() if type(value) is tuple:
            return f"({_text(value[0])},)" if len(value) == 1 else f"({', '.join(map(_text, value))})"
    raise TypeError(f"a {type(value).__name__} has no place in a study's key")
