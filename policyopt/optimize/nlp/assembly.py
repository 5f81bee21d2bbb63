"""A finished program, as its sparse and its condensed form receive it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from policyopt.optimize.nlp.affine import Affine, Indices, Matrix
from policyopt.optimize.nlp.element import Element, evaluate_rows
from policyopt.problem.arrays import Array


@dataclass
class Block:
    """Copies of one element. Every array has a row for each copy."""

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

    def gather(self, width: int) -> Matrix:
        """The matrix that takes a point of this many columns to each copy's variables, copy after copy."""
        copy = np.concatenate([np.repeat(np.arange(len(self)), group.shape[1]) for group in self.variables])
        return sparse.vstack([group.matrix(width) for group in self.variables])[np.argsort(copy, kind="stable")]

    def inputs(self, point: Array) -> tuple[Array, Array]:
        """The variables and the parameters of each copy."""
        return np.hstack([group.at(point) for group in self.variables]), np.hstack(self.parameters)

    def fill(self, point: Array) -> None:
        """Write the outputs into their columns."""
        point[self.columns] = evaluate_rows(self.element.value, *self.inputs(point))[0]


class Assembly(NamedTuple):
    """A program's blocks, with its constraints and its cost as matrices on the columns."""

    guess: Array
    """A value for every column."""
    free: Indices
    """The columns that are variables."""
    blocks: Sequence[Block]
    constraints: Matrix
    cost: Matrix
