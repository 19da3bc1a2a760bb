"""Complex arithmetic on real tensors, because ONNX has no complex products.

A complex vector of length C is 2C reals: the real parts, then the imaginary parts. A complex
matrix is a stack of such rows, and docstrings give its complex shape. A product needs its right
factor *embedded* as a real matrix of twice the rows:

    x @ embed(a)     is  x a
    x @ embed(a).mT  is  x aᴴ
    embed(x) @ embed(a)  is  embed(x a)

Latency in ONNX Runtime is mostly node count, so these functions spend constants to save operations.
"""

from __future__ import annotations

import torch
from torch import Tensor

Complex = Tensor  # [..., 2C]
Embedded = Tensor  # [..., 2R, 2C]

TINY = 1e-15  # far below any whitened amplitude, and its square is still a normal float32


def from_pairs(pairs: Tensor) -> Complex:
    """Convert from [..., C, 2], which is how NumPy and C store complex numbers."""
    return pairs.mT.flatten(-2)


def to_pairs(x: Complex) -> Tensor:
    return parts(x).mT


def parts(x: Complex) -> Tensor:
    """Real and imaginary parts, [..., 2, C]."""
    return x.reshape(*x.shape[:-1], 2, -1)


def times_j(x: Complex) -> Complex:
    real, imaginary = x.chunk(2, -1)
    return torch.cat([-imaginary, real], -1)


def embed(matrix: Complex) -> Embedded:
    if matrix.shape[-2] == 1:  # for one row, this is fewer nodes
        stacked = matrix.new_tensor([[1, 0], [0, 1], [0, -1], [1, 0]]) @ parts(matrix)
        return stacked.reshape(*matrix.shape[:-2], 2, -1)
    return torch.cat([matrix, matrix @ _quarter_turn(matrix)], -2)


def _quarter_turn(like: Complex) -> Tensor:
    """The matrix that `times_j` multiplies by. A session of one size folds it to a constant, and one node is left."""
    ones = torch.ones_like(like).reshape(-1, like.shape[-1])[:1]
    index = ones.cumsum(-1)
    half = ones.sum(-1, keepdim=True) / 2
    ahead = index - index.mT - half
    behind = index.mT - index - half
    return (1 - ahead * ahead).relu() - (1 - behind * behind).relu()


def dot(x: Tensor, y: Tensor) -> Tensor:
    """The real inner product of each pair of rows, [..., 1]."""
    return (x * y).sum(-1, keepdim=True)


def energy(x: Complex) -> Tensor:
    """The squared norm of each row, [..., 1]."""
    return dot(x, x)


def norm(x: Complex, axes: int | tuple[int, ...] = -1) -> Tensor:
    """The norm of each row, [..., 1], or over other axes."""
    lengths: Tensor = torch.linalg.vector_norm(x, dim=axes, keepdim=True)
    return lengths


def polar(x: Complex) -> tuple[Complex, Tensor]:
    """x / |x|, and |x| as [..., 1, C], for an x with no zero."""
    modulus = (parts(x) * parts(x)).sum(-2, keepdim=True).sqrt()
    return (parts(x) / modulus).flatten(-2), modulus


def nudged(x: Complex) -> Complex:
    """With TINY in place of 0. ONNX Runtime adds it for nothing after a product of matrices."""
    row = x[..., :1, :] if x.ndim > 1 else x
    ones = torch.ones_like(row.chunk(2, -1)[0])
    return x + torch.cat([TINY * ones, 0 * ones], -1)


def unit(x: Complex) -> Complex:
    """x / |x|, which is 1 where x is 0."""
    return polar(nudged(x))[0]


def normalise(matrix: Complex) -> Complex:
    """Scale to unit Frobenius norm. Zero stays zero."""
    return matrix / (norm(matrix, (-2, -1)) + TINY)


def chirp(like: Complex) -> Complex:
    """Fixed phases exp(j n²) that stand in for random ones, as a frozen graph draws nothing."""
    index = torch.ones_like(like.chunk(2, -1)[0]).cumsum(-1)
    phase = index * index
    return torch.cat([phase.cos(), phase.sin()], -1)


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


def identity_like(column: Tensor) -> Tensor:
    """The identity [K, K] for a column [..., K, 1] whose length is free in a graph."""
    index = torch.ones_like(column).reshape(-1, column.shape[-2])[:1].cumsum(-1)
    apart = index - index.mT
    return (1 - apart * apart).relu()


def top_rows(matrix: Embedded) -> Complex:
    """Undo `embed`."""
    return matrix[..., : matrix.shape[-2] // 2, :]


def twice(column: Tensor) -> Tensor:
    """One value for each complex row [..., K, 1] as one for each embedded row [..., 2K, 1]."""
    return torch.cat([column, column], -2)


def twice_along(row: Tensor) -> Complex:
    """One real factor for each complex entry [..., C] as one for each of its parts [..., 2C]."""
    return torch.cat([row, row], -1)


def diagonal(matrix: Complex | Embedded) -> Tensor:
    """The real parts of a square matrix's diagonal, [..., K, 1]."""
    size = matrix.shape[-1] // 2
    return matrix.flatten(-2)[..., (2 * size + 1) * torch.arange(size)[:, None]]
