"""A finished program, as each way of presenting it to IPOPT receives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policyopt.optimize.nlp.affine import Affine, Indices, Terms
from policyopt.optimize.nlp.element import Element, evaluate_rows
from policyopt.problem.arrays import Array


@dataclass
class Block:
    """Copies of one element. Its parameters may be changed between solves."""

    element: Element
    variables: Sequence[Affine]
    parameters: list[Array]
    columns: Indices

    def __getitem__(self, output: str) -> Affine:
        columns = self.columns[:, self.element.outputs[output], None]
        return Affine(columns, np.ones(columns.shape))

    def gather(self, first_row: int = 0) -> Terms:
        """The matrix that gives each copy's variables, copy after copy."""
        ends = np.cumsum([0, *(group.shape[1] for group in self.variables)]).tolist()
        rows = first_row + np.arange(len(self.columns) * ends[-1]).reshape(len(self.columns), ends[-1])
        spans = zip(self.variables, pairwise(ends), strict=True)
        return Terms.joined(group.terms(rows[:, a:b]) for group, (a, b) in spans)

    def inputs(self, point: Array) -> tuple[Array, Array]:
        return np.hstack([group.at(point) for group in self.variables]), np.hstack(self.parameters)

    def fill(self, point: Array) -> None:
        """Write the outputs into their columns."""
        point[self.columns] = evaluate_rows(self.element.value, *self.inputs(point))[0]


class Statement(NamedTuple):
    guess: Array
    """A value for every column."""
    free: Indices
    """The columns that are variables."""
    blocks: Sequence[Block]
    rows: Terms
    height: int
    cost: Terms
