"""Arrays whose entries are affine in a program's variables and element outputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from policyopt.problem.arrays import Array

Indices = NDArray[np.intp]

Matrix = Any
"""A SciPy sparse matrix, in compressed rows."""


class Affine:
    """An array of affine expressions, which is indexed and broadcast as in NumPy.

    The last axis of `columns` and `weights` runs over an entry's terms. Column 0 stands for the number 1.
    """

    __array_ufunc__ = None  # keeps NumPy from treating this as a scalar in `array * affine`

    def __init__(self, columns: Indices, weights: Array) -> None:
        self.columns, self.weights = columns, weights

    @staticmethod
    def constant(values: ArrayLike) -> "Affine":
        weights = np.asarray(values, dtype=float)[..., None]
        return Affine(np.zeros(weights.shape, dtype=np.intp), weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.columns.shape[:-1]

    def __getitem__(self, key: Any) -> "Affine":
        return Affine(self.columns[key], self.weights[key])

    def broadcast(self, shape: tuple[int, ...]) -> "Affine":
        full = (*shape, self.columns.shape[-1])
        if self.columns.shape == self.weights.shape == full:
            return self
        return Affine(np.broadcast_to(self.columns, full), np.broadcast_to(self.weights, full))

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        other = other if isinstance(other, Affine) else Affine.constant(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        a, b = self.broadcast(shape), other.broadcast(shape)
        return Affine(np.concatenate([a.columns, b.columns], -1), np.concatenate([a.weights, b.weights], -1))

    def __mul__(self, factors: ArrayLike) -> "Affine":
        weights = self.weights * np.asarray(factors)[..., None]
        return Affine(np.broadcast_to(self.columns, weights.shape), weights)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other * -1.0

    def reshape(self, *shape: int) -> "Affine":
        full = (*shape, self.columns.shape[-1])
        return Affine(self.columns.reshape(full), self.weights.reshape(full))

    def sum(self) -> "Affine":
        """The sums over the last axis."""
        full = (*self.shape[:-1], self.shape[-1] * self.columns.shape[-1])
        return Affine(self.columns.reshape(full), self.weights.reshape(full))

    def with_entries(self, key: Any, entries: "Affine") -> "Affine":
        """A copy in which `copy[key]` is `entries`."""
        terms = max(self.columns.shape[-1], entries.columns.shape[-1])
        columns, weights = _pad(self.columns, terms), _pad(self.weights, terms)
        columns[key], weights[key] = _pad(entries.columns, terms), _pad(entries.weights, terms)
        return Affine(columns, weights)

    def at(self, point: Array) -> Array:
        """The values of the entries, given the value of every column."""
        return np.asarray((point[self.columns] * self.weights).sum(axis=-1))

    def matrix(self, width: int) -> Matrix:
        """The matrix that takes a point of this many columns to the flattened entries."""
        terms, size = self.columns.shape[-1], self.columns.size
        parts = self.weights.flatten(), self.columns.flatten(), np.arange(0, size + 1, terms)
        matrix = sparse.csr_array(parts, shape=(size // terms, width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def _pad(array: Array, length: int) -> Array:
    padded = np.zeros((*array.shape[:-1], length), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded
