"""A wide program, evaluated a layer of like operations at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from policyopt.problem.arrays import Array

_WORTH_A_CALL = 30
"""One call into NumPy takes about as long as this many operations on floats."""
_MOST_CELLS = 4_000_000


class Instruction(NamedTuple):
    term: int
    operation: Callable[[Any, Any], Any]
    a: int
    b: int


def wide_layers(instructions: Sequence[Instruction]) -> list[list[Instruction]]:
    """Groups that share an operation and need only earlier groups; none if they are too small to save time."""
    depths: dict[int, int] = {}
    groups = defaultdict(list)
    for own in instructions:
        depths[own.term] = 1 + max(depths.get(own.a, 0), depths.get(own.b, 0))
        groups[depths[own.term], own.operation].append(own)
    if len(instructions) < _WORTH_A_CALL * len(groups):
        return []
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


class Layers:
    """Its table has a row for each input, then for each other leaf or constant, then for each result."""

    def __init__(
        self, layers: list[list[Instruction]], values: list[float], inputs: Sequence[int], outputs: Sequence[int]
    ) -> None:
        self._values = values
        instructions = [own for layer in layers for own in layer]
        results = [own.term for own in instructions]
        read = {*outputs, *(operand for own in instructions for operand in (own.a, own.b))}
        self._inputs, self._others = len(inputs), sorted(read.difference(inputs, results))
        self._rows = rows = {term: row for row, term in enumerate((*inputs, *self._others, *results))}
        self._outputs = np.array([rows[term] for term in outputs])
        self._calls = [
            (
                slice(rows[layer[0].term], rows[layer[-1].term] + 1),
                layer[0].operation,
                np.array([rows[own.a] for own in layer]),
                np.array([rows[own.b] for own in layer]),
            )
            for layer in layers
        ]

    def at(self, point: Array | Sequence[float]) -> Array:
        table = np.empty(len(self._rows))
        table[: self._inputs] = point
        table[self._inputs : self._inputs + len(self._others)] = [self._values[term] for term in self._others]
        return self._filled(table)

    def over(self, points: Array, also: Sequence[int]) -> Array:
        found, width = [], max(1, _MOST_CELLS // len(self._rows))
        others = np.array([self._values[term] for term in self._others])[:, None]
        for first in range(0, points.shape[1], width):
            part = points[:, first : first + width]
            table = np.empty((len(self._rows), part.shape[1]), part.dtype)
            table[: self._inputs] = part[: self._inputs]
            table[self._inputs : self._inputs + len(others)] = others
            for leaf, row in zip(also, part[self._inputs :], strict=True):
                if leaf in self._rows:
                    table[self._rows[leaf]] = row
            found.append(self._filled(table))
        return np.hstack(found)

    def _filled(self, table: Array) -> Array:
        for results, operation, a, b in self._calls:
            table[results] = operation(table.take(a, 0), table.take(b, 0))
        return table.take(self._outputs, 0)
