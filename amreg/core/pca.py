"""Principal components of the shrunk columns, from the triangular factor alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular, svd

from amreg.core.aliasing import ROUNDING, eliminate
from amreg.core.basis import Components, LeastSquares, least_squares
from amreg.core.matrix import Array, norm, norms
from amreg.core.triangle import Triangle, upper
from amreg.errors import AmregError, check_count

# Singular values this close are equal, and their vectors are an arbitrary rotation.
_TIED = 1e-9


@dataclass(frozen=True)
class PCA:
    """A value for ``order=``, made by `amreg.pca`."""

    k: int | None = None
    scale: bool = False

    def __repr__(self) -> str:
        return f"amreg.pca(k={self.k}, scale={self.scale})"

    def limit(self, rows: int) -> int:
        """The most components to keep, given the rows that the unshrunk columns leave."""
        return rows // 2 if self.k is None else min(self.k, rows)


def pca(k: int | None = None, *, scale: bool = False) -> PCA:
    """Order a fit by the principal components of its shrunk columns.

    Parameters
    ----------
    k : int, optional
        The most components to keep; the others join the residual. By default, half the number
        of rows that the unshrunk columns leave.
    scale : bool
        Give the columns equal spread first. Use this when their units differ.

    Returns
    -------
    A value for ``order=``. ``order="pca"`` is short for ``order=amreg.pca()``.

    Examples
    --------
    >>> import amreg
    >>> meats = amreg.datasets.load("meats")
    >>> r = amreg.fit("fat ~ . - water - protein", meats, order=amreg.pca(30))
    >>> len(r.params), r.df_resid
    (101, 184)
    """
    if not isinstance(scale, bool | np.bool_):
        raise AmregError(f"scale must be True or False, not {scale!r}.")
    return PCA(None if k is None else check_count("k", k), bool(scale))


def rotate(triangle: Triangle, order: Array, free: int, request: PCA) -> LeastSquares:
    """Least squares on the first `free` columns and the components of the others."""
    r = triangle.r
    work, kept = eliminate(r, free)
    rank = len(kept)
    projection = np.zeros((free, len(order) - free))
    if rank and projection.size:
        projection[kept] = solve_triangular(work[:rank, kept], work[:rank, free:-1])
    rest, response = work[rank:, free:-1], work[rank:, -1]
    lengths, spread = norms(r[:, free:-1]), norms(rest)
    spread[spread <= ROUNDING * lengths] = 0.0
    scale = column_scale(spread, request)
    left, singular, vectors = _svd(rest * (spread > 0) / scale, lengths * (spread > 0) / scale)
    k = how_many(singular, request, triangle.n - rank)
    effects = left.T @ response
    residual = norm(response - left @ effects)
    left_out = left_out_size(effects[k:], singular[k:], residual, triangle.n - rank - len(singular))
    components = Components(
        orient(vectors[:, :k]), scale, singular[:k], spread, projection, left_out
    )
    scores = (r[:, free:-1] / scale) @ components.vectors
    reduced = upper(np.column_stack([r[:, :free], scores, r[:, -1]]))
    return on_components(Triangle(reduced, triangle.n), order, free, components)


def on_components(
    triangle: Triangle, order: Array, free: int, components: Components
) -> LeastSquares:
    """Least squares from the triangle of the unshrunk columns, the scores and y."""
    steps = np.append(np.zeros(free, dtype=np.intp), _steps(components.singular))
    return least_squares(triangle, order, steps, components)


def column_scale(spread: Array, request: PCA) -> Array:
    """What to divide the columns by."""
    return np.where(spread > 0, spread, 1.0) if request.scale else np.ones(len(spread))


def how_many(singular: Array, request: PCA, rows: int) -> int:
    """How many components to keep. The default never cuts through a tie, if it can help it."""
    k = min(len(singular), request.limit(rows))
    if request.k is None and k < len(singular):
        steps = _steps(singular)
        return int(np.searchsorted(steps, steps[k])) or k
    return k


def orient(vectors: Array) -> Array:
    """Fix each vector's sign, so that results do not depend on the linear algebra library."""
    if not vectors.size:
        return vectors
    largest = np.abs(vectors).argmax(axis=0)
    return np.asarray(vectors * np.sign(vectors[largest, np.arange(vectors.shape[1])]))


def _steps(singular: Array) -> Array:
    falls = singular[1:] < singular[:-1] * (1 - _TIED)
    return np.cumsum(np.append(True, falls)[: len(singular)])


def _svd(a: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """The singular triplets that stand above the rounding error of columns this long."""
    if not a.size:
        return np.zeros((a.shape[0], 0)), np.zeros(0), np.zeros((a.shape[1], 0))
    left, singular, right = svd(a, full_matrices=False, check_finite=False)
    real = singular > np.maximum(ROUNDING * norms(right * lengths, axis=1), 1e-14 * singular[0])
    return left[:, real], singular[real], right[real].T


def left_out_size(effects: Array, singular: Array, residual: float, d: int) -> float:
    """The typical coefficient along the left-out components, plus one standard error.

    `residual` is the length of what all components leave, on d degrees of freedom.
    """
    m = len(effects)
    if m == 0 or d <= 0:
        return 0.0
    seen, noise = norm(effects), residual / np.sqrt(d)
    top = max(seen, noise)
    if top == 0:
        return 0.0
    excess = max((seen / top) ** 2 - m * (noise / top) ** 2, 0)
    return float(top * np.sqrt(excess + np.sqrt(2 * m) * (noise / top) ** 2) / norm(singular))
