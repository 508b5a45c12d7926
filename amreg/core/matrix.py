"""A least-squares problem whose matrix is only ever built a chunk of rows at a time.

A matrix here is a `csr_array`, or anything with a `shape`, with `x[rows]` for the same matrix on
those row positions, and with `fill(span, out, slots)`, which writes a span of its rows to `out`,
column j going to `out[:, slots[j]]`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas

Array = NDArray[Any]

_CHUNK_ROWS = 8192
_CHUNK_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Problem:
    """The rows that count in a fit, and the order in which to take the columns.

    Weights are positive. With `intercept`, the first column in `order` is all ones.
    """

    x: Any
    y: Array
    weights: Array | None
    order: Array
    intercept: bool

    @property
    def root_weights(self) -> Array:
        """What each row is scaled by."""
        return np.ones(len(self.y)) if self.weights is None else np.sqrt(self.weights)

    def take(self, rows: Array) -> "Problem":
        """The same problem on some of its rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Problem(self.x[rows], self.y[rows], weights, self.order, self.intercept)


def chunk_rows(width: int) -> int:
    """How many rows of this width to hold at once."""
    return max(1, min(_CHUNK_ROWS, _CHUNK_NUMBERS // max(width, 1)))


def spans(n: int, size: int) -> Iterator[slice]:
    """Cut n rows into consecutive slices."""
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def dense_chunks(x: Any, slots: Array, width: int, size: int) -> Iterator[tuple[slice, Array]]:
    """Yield the rows of x in one reused column-major buffer that is `width` wide."""
    n = x.shape[0]
    buffer = np.empty(min(n, size) * width)
    for span in spans(n, size):
        height = span.stop - span.start
        out = buffer[: height * width].reshape((height, width), order="F")
        if sparse.issparse(x):
            out[:, slots] = x[span].toarray()
        else:
            x.fill(span, out, slots)
        yield span, out


def chunks(x: Any, width: int = 1) -> Iterator[tuple[slice, Any]]:
    """Yield the rows of x, sparse if x is, sized for products that are `width` wide."""
    n, p = x.shape
    if sparse.issparse(x):
        return ((span, x[span]) for span in spans(n, chunk_rows(width)))
    return dense_chunks(x, np.arange(p), p, chunk_rows(max(p, width)))


def times(x: Any, vector: Array) -> Array:
    """The product of a matrix and a vector."""
    if sparse.issparse(x):
        return np.asarray(x @ vector)
    out = np.zeros(x.shape[0])
    if len(vector):
        for span, block in chunks(x):
            # SciPy's BLAS, as in the factorisation: NumPy's has its own threads, and two
            # pools that spin in turn slow each other.
            out[span] = blas.dgemv(1.0, block, vector)
    return out


def norms(a: Array, axis: int = 0) -> Array:
    """Euclidean norms that neither overflow nor underflow."""
    top = np.abs(a).max(axis=axis, keepdims=True, initial=0.0)
    scaled = a / np.where(top > 0, top, 1.0)
    return np.asarray(np.sqrt((scaled * scaled).sum(axis=axis)) * top.squeeze(axis))


def norm(vector: Array) -> float:
    """The Euclidean norm of a vector, safe on any scale."""
    return float(blas.dnrm2(vector)) if len(vector) else 0.0
