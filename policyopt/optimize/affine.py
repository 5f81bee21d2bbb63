"""Arrays whose entries are weighted sums of a program's variables and element outputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from policyopt.problem.run import Array

Indices = NDArray[np.intp]


class Affine:
    """The last axis of `columns` and `weights` runs over an entry's terms. Column 0 stands for the number 1."""

    __array_ufunc__ = None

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
        return Affine(np.broadcast_to(self.columns, full), np.broadcast_to(self.weights, full))

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        other = other if isinstance(other, Affine) else Affine.constant(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        parts = self.broadcast(shape), other.broadcast(shape)
        return Affine(
            np.concatenate([part.columns for part in parts], -1),
            np.concatenate([part.weights for part in parts], -1),
        )

    def __mul__(self, factors: ArrayLike) -> "Affine":
        weights = self.weights * np.asarray(factors)[..., None]
        return Affine(np.broadcast_to(self.columns, weights.shape), weights)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other * -1.0

    def reshape(self, *shape: int) -> "Affine":
        full = (*shape, self.columns.shape[-1])
        return Affine(self.columns.reshape(full), self.weights.reshape(full))

    def sum(self) -> "Affine":
        """Over the last axis."""
        full = (*self.shape[:-1], self.shape[-1] * self.columns.shape[-1])
        return Affine(self.columns.reshape(full), self.weights.reshape(full))

    def replaced(self, key: Any, entries: "Affine") -> "Affine":
        terms = max(self.columns.shape[-1], entries.columns.shape[-1])
        columns, weights = np.zeros((*self.shape, terms), dtype=np.intp), np.zeros((*self.shape, terms))
        for place, source in ((Ellipsis, self), (key, entries)):
            padding = [(0, 0)] * len(source.shape) + [(0, terms - source.columns.shape[-1])]
            columns[place], weights[place] = np.pad(source.columns, padding), np.pad(source.weights, padding)
        return Affine(columns, weights)

    def at(self, point: Array) -> Array:
        return np.asarray((point[self.columns] * self.weights).sum(axis=-1))

    def matrix(self, width: int) -> sparse.csr_array:
        count, terms = int(np.prod(self.shape)), self.columns.shape[-1]
        rows = np.repeat(np.arange(count), terms)
        matrix = sparse.csr_array((self.weights.ravel(), (rows, self.columns.ravel())), shape=(count, width))
        matrix.eliminate_zeros()
        return matrix
