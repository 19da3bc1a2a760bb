"""The inverse of a small Hermitian matrix, which ONNX lacks, by the sweep operator.

Sweeping pivot k of a Hermitian A, with p = A[k, k], gives

    A[i, j] − A[i, k] A[k, j] / p    off row and column k,
    A[i, j] / p                      on them,
    −1 / p                           on the pivot,

which is Hermitian again, and is −A⁻¹ once every pivot is swept. A positive definite A needs no row exchange.

So each new number is a short sum of products of old ones, over p. A *table* has a row of ones, and a row for each
of A's K² real numbers, so that a sweep only picks rows, multiplies and adds. The batch runs along the rows, which
fills the vector lanes in ONNX Runtime and in C alike.
"""

from __future__ import annotations

from functools import cache
from itertools import product, zip_longest
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.radio.whitening import LOADING
from risbeam_train.algebra import Complex, Embedded, embed, identity, top_rows, twice

DENSE_ENTRIES = 2048  # up to here, one product with a matrix is quicker than picking and adding its few terms
LARGEST_TABLE = 16  # rows of A. The picks of all sweeps grow as their cube
REAL = 0
IMAGINARY = 1

Term = tuple[int, float]  # a row of a table, and its factor
ONES: Term = (0, 1.0)


class Inverse(NamedTuple):
    """One matrix in both forms. A graph only computes those that it uses."""

    embedded: Embedded
    rows: Complex


def loaded_inverse(gram: Complex, load: Tensor) -> Inverse:
    """(gram + diag(load))⁻¹ for a Hermitian positive semidefinite gram [..., K, K] and load [..., K, 1] > 0."""
    if not (gram.requires_grad or load.requires_grad):
        return swept_inverse(gram, load) if gram.shape[-2] <= LARGEST_TABLE else _swept_whole(gram, load)
    # The same matrix, which torch inverts and differentiates far faster than it can the sweeps.
    matrix = embed(gram).double()
    eye = identity(matrix.shape[-1], matrix)
    inverse = torch.linalg.inv_ex(matrix + ((LOADING - 1) * matrix + twice(load)) * eye).inverse.to(gram.dtype)
    return Inverse(inverse, top_rows(inverse))


def swept_inverse(gram: Complex, load: Tensor) -> Inverse:
    users = gram.shape[-2]
    batch = load.shape[:-2]
    plan = _plan(users)
    gram = gram.expand(*batch, -1, -1)  # the starts of a slot share one
    table = plan.from_gram(gram.reshape(-1, 2 * users**2).mT) + plan.ones.to(gram)
    table = table + plan.from_load(load.reshape(-1, users).mT)
    for left, right, sums, pivot in plan.sweeps:
        divisor = table[pivot if table.shape[-1] > 1 else pivot[:1]]  # ONNX Runtime broadcasts only a scalar quickly
        table = sums(table[left] * table[right]) / divisor
    embedded = plan.to_embedded.transposed(table).reshape(*batch, 2 * users, 2 * users)
    return Inverse(embedded, plan.to_rows.transposed(table).reshape(*batch, users, 2 * users))


def _swept_whole(gram: Complex, load: Tensor) -> Inverse:
    """The same sweeps on the embedded matrix, which take more arithmetic and only a few constants."""
    users = gram.shape[-2]
    matrix = embed(gram)
    eye = identity(2 * users, matrix)
    matrix = matrix + ((LOADING - 1) * matrix + twice(load)) * eye
    for k in range(users):
        places = torch.tensor([k, users + k])
        elsewhere = 1 - eye[places].sum(0, keepdim=True)
        rows = matrix[..., places, :]
        pivot = rows[..., :1, k : k + 1]
        rows = rows * elsewhere - eye[places]
        matrix = matrix * elsewhere * elsewhere.T - rows.mT @ (rows / pivot)
    return Inverse(-matrix, top_rows(-matrix))


class Sums:
    """A linear map from one table to another, given as the few terms of each new row."""

    def __init__(self, rows: list[list[Term]], length: int) -> None:
        terms = torch.tensor(list(zip_longest(*rows, fillvalue=(0, 0.0))), dtype=torch.float64)
        self.picks = terms[..., 0].long()
        self.factors = terms[..., 1:]
        self.length = length

    def matrix(self, like: Tensor) -> Tensor | None:
        """The whole map, if it is small."""
        if self.picks.shape[1] * self.length > DENSE_ENTRIES:
            return None
        return (self.factors * torch.eye(self.length)[self.picks]).sum(0).to(like)

    def transposed(self, table: Tensor) -> Tensor:
        """The new table with the batch first. ONNX Runtime transposes a product's factor for nothing."""
        matrix = self.matrix(table)
        return self(table).mT if matrix is None else table.mT @ matrix.T

    def __call__(self, table: Tensor) -> Tensor:
        if (matrix := self.matrix(table)) is not None:
            return matrix @ table
        count = len(self.picks)
        first, *others = (table[self.picks.flatten()] * self.factors.flatten(0, 1).to(table)).chunk(count)
        return sum(others, first)


class Plan:
    """Where a table of a K×K matrix holds each number, and which rows each step takes."""

    def __init__(self, size: int) -> None:
        pairs = list(product(range(size), repeat=2))
        self.entries = [(i, j, part) for i, j in pairs for part in (REAL, IMAGINARY) if i + part <= j]
        self.rows = {entry: row for row, entry in enumerate(self.entries, 1)}
        self.ones = torch.eye(1 + size**2, 1)

        gram = [[((2 * i + part) * size + j, LOADING if i == j else 1.0)] for i, j, part in self.entries]
        self.from_gram = Sums([[], *gram], 2 * size**2)
        self.from_load = Sums([[], *([(i, 1.0)] if i == j else [] for i, j, _ in self.entries)], size)
        self.sweeps = [self.sweep(pivot) for pivot in range(size)]
        blocks = (((REAL, -1), (IMAGINARY, -1)), ((IMAGINARY, 1), (REAL, -1)))  # the embedding of −A
        places = product(range(2), range(size), range(2), range(size))
        embedded = [[self.term(i, j, *blocks[a][b])] for a, i, b, j in places]
        self.to_embedded, self.to_rows = (Sums(terms, 1 + size**2) for terms in (embedded, embedded[: 2 * size**2]))

    def term(self, i: int, j: int, part: int, factor: float = 1.0) -> Term:
        """A part of A[i, j], times a factor. Only the upper triangle has rows."""
        if part == IMAGINARY and i >= j:
            return (self.rows[j, i, part], -factor) if i > j else (0, 0.0)
        return self.rows[min(i, j), max(i, j), part], factor

    def sweep(self, k: int) -> tuple[Tensor, Tensor, Sums, Tensor]:
        """The rows to multiply in pairs, the sums of those products, and the pivot's row for each sum."""
        pivot = self.term(k, k, REAL)
        new_rows = [[(ONES, pivot)]]
        for i, j, part in self.entries:
            if i == j == k:
                new_rows.append([(ONES, (0, -1.0))])
            elif k in (i, j):
                new_rows.append([(self.term(i, j, part), ONES)])
            else:
                of_real = self.term(i, k, REAL, -1), self.term(k, j, part)
                of_imaginary = self.term(i, k, IMAGINARY, 1 if part == REAL else -1), self.term(k, j, 1 - part)
                new_rows.append([(self.term(i, j, part), pivot), of_real, of_imaginary])
        pairs: dict[tuple[int, int], int] = {}
        sums = [[(pairs.setdefault((a, b), len(pairs)), x * y) for (a, x), (b, y) in row] for row in new_rows]
        left, right = torch.tensor(list(pairs)).T
        return left, right, Sums(sums, len(pairs)), torch.full([len(sums)], pivot[0])


_plan = cache(Plan)
