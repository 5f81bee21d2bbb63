"""A finished program, as its sparse and its condensed form receive it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from policyopt.optimize.nlp.affine import Affine, Indices, Triplets, slices
from policyopt.optimize.nlp.element import Element, evaluate_rows
from policyopt.problem.arrays import Array


@dataclass
class Block:
    """Copies of one element. Every array has a row for each copy, and the parameters may change between solves."""

    element: Element
    variables: Sequence[Affine]
    parameters: list[Array]
    columns: Indices
    """Where the outputs are, in a point."""

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, output: str) -> Affine:
        columns = self.columns[:, self.element.outputs[output], None]
        return Affine(columns, np.ones(columns.shape))

    @property
    def width(self) -> int:
        """The number of variables of one copy."""
        return int(self.element.value.nnz_in(0))

    def gather(self, first_row: int = 0) -> Triplets:
        """The matrix that takes a point to each copy's variables, copy after copy."""
        rows = first_row + np.arange(len(self) * self.width).reshape(len(self), self.width)
        places = slices(group.shape[1] for group in self.variables)
        return Triplets.join(group.triplets(rows[:, at]) for group, at in zip(self.variables, places, strict=True))

    def inputs(self, point: Array) -> tuple[Array, Array]:
        """The variables and the parameters of each copy."""
        return np.hstack([group.at(point) for group in self.variables]), np.hstack(self.parameters)

    def fill(self, point: Array) -> None:
        """Write the outputs into their columns."""
        point[self.columns] = evaluate_rows(self.element.value, *self.inputs(point))[0]


class Assembly(NamedTuple):
    """A program's blocks, with its `height` constraints and its cost as matrices on the columns."""

    guess: Array
    """A value for every column."""
    free: Indices
    """The columns that are variables."""
    blocks: Sequence[Block]
    constraints: Triplets
    height: int
    cost: Triplets
