"""The vectorised evaluation of a large program, one layer of like operations at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from policyopt.problem.arrays import Array

_OPERATIONS_PER_CALL = 30
"""One call into NumPy takes about as long as this many operations on floats."""
_MOST_CELLS = 4_000_000
"""Bounds the memory of one table."""


class Instruction(NamedTuple):
    """One step of a program: `term` becomes `operation` of the terms `a` and `b`."""

    term: int
    operation: Callable[[Any, Any], Any]
    a: int
    b: int


def wide_layers(instructions: Sequence[Instruction]) -> list[list[Instruction]]:
    """Groups that share an operation and need only earlier groups; none if they are too small to save time."""
    depths: dict[int, int] = {}
    groups = defaultdict(list)
    for step in instructions:
        depths[step.term] = 1 + max(depths.get(step.a, 0), depths.get(step.b, 0))
        groups[depths[step.term], step.operation].append(step)
    if len(instructions) < _OPERATIONS_PER_CALL * len(groups):
        return []
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


class Layers:
    """A program that makes one NumPy call for each layer.

    Its table has a row for each input, then for each other leaf or constant, then for each result.
    """

    def __init__(self, layers: list[list[Instruction]], values: list[float], inputs: list[int], outputs: list[int]):
        self._values = values
        instructions = [step for layer in layers for step in layer]
        results = [step.term for step in instructions]
        read = {*outputs, *(operand for step in instructions for operand in (step.a, step.b))}
        self._inputs = len(inputs)
        self._others = sorted(read.difference(inputs, results))
        self._rows = {term: row for row, term in enumerate((*inputs, *self._others, *results))}
        self._outputs = np.array([self._rows[term] for term in outputs])
        self._calls = []
        for layer in layers:
            rows = slice(self._rows[layer[0].term], self._rows[layer[-1].term] + 1)
            a, b = np.array([self._rows[step.a] for step in layer]), np.array([self._rows[step.b] for step in layer])
            self._calls.append((rows, layer[0].operation, a, b))

    def at(self, point: Array | Sequence[float]) -> Array:
        """As `Program.at`."""
        table = np.empty(len(self._rows))
        table[: self._inputs] = point
        table[self._inputs : self._inputs + len(self._others)] = [self._values[term] for term in self._others]
        return self._run_layers(table)

    def over(self, points: Array, also: Sequence[int]) -> Array:
        """As `Program.over`."""
        blocks = []
        width = max(1, _MOST_CELLS // len(self._rows))
        others = np.array([self._values[term] for term in self._others])[:, None]
        for first in range(0, points.shape[1], width):
            part = points[:, first : first + width]
            table = np.empty((len(self._rows), part.shape[1]), part.dtype)
            table[: self._inputs] = part[: self._inputs]
            table[self._inputs : self._inputs + len(others)] = others
            for leaf, row in zip(also, part[self._inputs :], strict=True):
                if leaf in self._rows:
                    table[self._rows[leaf]] = row
            blocks.append(self._run_layers(table))
        return np.hstack(blocks)

    def _run_layers(self, table: Array) -> Array:
        for results, operation, a, b in self._calls:
            table[results] = operation(table.take(a, 0), table.take(b, 0))
        return table.take(self._outputs, 0)
