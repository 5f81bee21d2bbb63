"""Arrays whose entries are affine in a program's variables and element outputs."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from policyopt.problem.arrays import Array

Indices = NDArray[np.intp]


def offsets(sizes: Iterable[int]) -> list[int]:
    """Where each of several stacked parts begins, and then where the last one ends."""
    return list(accumulate(sizes, initial=0))


def slices(sizes: Iterable[int]) -> list[slice]:
    """The place of each of several stacked parts."""
    return [slice(*ends) for ends in pairwise(offsets(sizes))]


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

    def triplets(self, rows: Indices) -> "Triplets":
        """The terms that are not 0, with each entry in the given row."""
        used = np.flatnonzero(self.weights)
        return Triplets(rows.ravel()[used // self.columns.shape[-1]], self.columns.flat[used], self.weights.flat[used])


def _pad(array: Array, length: int) -> Array:
    padded = np.zeros((*array.shape[:-1], length), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded


class Triplets(NamedTuple):
    """A sparse matrix in coordinate form, in which terms at the same place add up."""

    rows: Indices
    columns: Indices
    weights: Array

    @staticmethod
    def join(parts: Iterable["Triplets"]) -> "Triplets":
        return Triplets(*map(np.concatenate, zip(*parts, strict=True)))

    def matrix(self, height: int, columns: Indices) -> ca.DM:
        """The CasADi matrix of only these columns, which are in ascending order."""
        places = np.searchsorted(columns, self.columns)
        wanted = np.append(columns, -1)[places] == self.columns
        keys, owners = np.unique(places[wanted] * height + self.rows[wanted], return_inverse=True)
        sums = np.bincount(owners, self.weights[wanted])
        keys, sums = keys[sums != 0], sums[sums != 0]
        starts = np.searchsorted(keys, np.arange(len(columns) + 1) * height)
        pattern = ca.Sparsity(height, len(columns), starts.tolist(), (keys % max(height, 1)).tolist())
        return ca.DM(pattern, sums.tolist()) if len(sums) else ca.DM(pattern)
