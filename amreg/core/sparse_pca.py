"""Principal components of a sparse matrix that is never made dense."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lu, qr

from amreg.core.basis import Components, LeastSquares, least_squares
from amreg.core.matrix import Array, Problem, chunk_rows, spans
from amreg.core.pca import PCA, column_scale, how_many, on_components, orient
from amreg.core.triangle import triangulate
from amreg.errors import AmregError
from amreg.limits import check_memory

# An exact decomposition is cheap while the shorter side is no longer than this.
EXACT_SIDE = 4000
_POWER_STEPS = 4
# Cross-products lose eigenvalues below this share of the largest.
_NOISE = 1e-12
# A column whose projection leaves less than this share of its square is made dense, since
# subtracting cross-products would lose its digits. Only well-filled columns can be so.
_CANCELS = 1e-4


@dataclass(frozen=True)
class _Projected:
    """The matrix x − q c: weighted, scaled columns with the unshrunk ones projected out."""

    x: Any
    q: Array
    c: Array

    def gram_times(self, v: Array) -> Array:
        return np.asarray(self.x.T @ (self.x @ v) - self.c.T @ (self.c @ v))


@dataclass(frozen=True)
class _Scores:
    """The unshrunk columns beside the components' scores, made a chunk at a time."""

    free: Array
    x: Any
    loadings: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.free), self.free.shape[1] + self.loadings.shape[1]

    def fill(self, span: slice, out: Array, slots: Array) -> None:
        out[:, slots] = np.hstack([self.free[span], self.x[span] @ self.loadings])


def rotate(problem: Problem, free: int, request: PCA) -> LeastSquares:
    """Least squares on the first `free` columns and the components of the others.

    The scores go through the usual QR, so the fit is exact for the vectors that were found,
    even where those are approximate.
    """
    lead, x = problem.x[:, problem.order[:free]].toarray(), problem.x[:, problem.order[free:]]

    def problem_on(loadings: Array) -> Problem:
        scores = _Scores(lead, x, loadings)
        order = np.arange(scores.shape[1])
        return Problem(scores, problem.y, problem.weights, order, problem.intercept)

    unshrunk = problem_on(np.zeros((x.shape[1], 0)))
    basis = least_squares(triangulate(unshrunk), unshrunk.order, np.zeros(free, np.intp)).basis
    roots = problem.root_weights[:, None]
    q = (lead * roots) @ basis.matrix
    weighted = sparse.csr_array(x.multiply(roots))
    projection = basis.matrix @ (weighted.T @ q).T
    a, spread, scale = _project(weighted, q, request)
    rows = len(q) - basis.rank
    singular, vectors = _decompose(a, min(request.limit(rows), x.shape[1]))
    k = how_many(singular, request, rows)
    components = Components(orient(vectors[:, :k]), scale, singular[:k], spread, projection, 0.0)
    triangle = triangulate(problem_on(np.ascontiguousarray(components.vectors / scale[:, None])))
    return on_components(triangle, problem.order, free, components)


def _project(x: Any, q: Array, request: PCA) -> tuple[_Projected, Array, Array]:
    """The projected matrix, with each column's spread and scale."""
    c = (x.T @ q).T
    with np.errstate(over="ignore"):
        squares = np.bincount(x.indices, x.data * x.data, x.shape[1])
    if not squares.max(initial=0) < 1e300:
        raise AmregError("The sparse matrix overflows floating point. Rescale its columns.")
    left = squares - (c * c).sum(axis=0)
    close = np.flatnonzero(left < _CANCELS * squares)
    if len(close):
        exact = x[:, close].toarray() - q @ c[:, close]
        left[close], c[:, close] = (exact * exact).sum(axis=0), 0.0
        others = np.delete(np.arange(x.shape[1]), close)
        joined = sparse.hstack([x[:, others], sparse.csr_array(exact)], format="csr")
        x = joined[:, np.argsort(np.append(others, close))]
    spread = np.sqrt(np.where(left > 1e-24 * squares, left, 0.0))
    scale = column_scale(spread, request)
    multiplier = (spread > 0) / scale
    return _Projected(sparse.csr_array(x.multiply(multiplier)), q, c * multiplier), spread, scale


def _decompose(a: _Projected, k: int) -> tuple[Array, Array]:
    """Leading singular values and right vectors: k of them, and one more if there is one."""
    n, p = a.x.shape
    if k == 0:
        return np.zeros(0), np.zeros((p, 0))
    check_memory(
        4.0 * k * (p + k) + (0 if min(n, p) <= EXACT_SIDE else 1.2 * k * n),
        f"Finding {k:,} principal components of a {n:,} by {p:,} matrix",
        "Ask for fewer with order=amreg.pca(k).",
    )
    if p <= max(EXACT_SIDE, 2 * k) and p <= n:
        return _leading((a.x.T @ a.x).toarray() - a.c.T @ a.c, k + 1)
    if n <= max(EXACT_SIDE, 2 * k):
        gram = (a.x @ a.x.T).toarray()
        gram -= a.q @ (a.q.T @ gram)
        gram -= (gram @ a.q) @ a.q.T
        singular, left = _leading(gram, k + 1)
        return singular, (a.x.T @ left - a.c.T @ (a.q.T @ left)) / singular
    return _randomised(a, k)


def _leading(gram: Array, k: int) -> tuple[Array, Array]:
    values, vectors = eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
    values, vectors = values[::-1][:k], vectors[:, ::-1][:, :k]
    real = values > _NOISE * max(values[0], 0)
    return np.sqrt(values[real]), vectors[:, real]


def _randomised(a: _Projected, k: int) -> tuple[Array, Array]:
    """Subspace iteration from a seeded start (Halko, Martinsson and Tropp 2011)."""
    n, p = a.x.shape
    width = min(p, k + max(10, k // 10))
    v = np.random.default_rng(0).standard_normal((p, width))
    for _ in range(_POWER_STEPS):
        v = lu(a.gram_times(v), permute_l=True, overwrite_a=True, check_finite=False)[0]
    v = qr(a.gram_times(v), mode="economic", overwrite_a=True, check_finite=False)[0]
    v = np.ascontiguousarray(v)
    gram, along = np.zeros((width, width)), a.c @ v
    for span in spans(n, chunk_rows(width)):
        scores = a.x[span] @ v - a.q[span] @ along
        gram += scores.T @ scores
    singular, rotation = _leading(gram, k + 1)
    return singular, v @ rotation
