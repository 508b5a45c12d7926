"""Principal components of a sparse matrix that is never made dense."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lu, qr

from amreg.core.basis import Components, LeastSquares, least_squares
from amreg.core.matrix import Array, Problem, chunk_rows, norm, norms, spans
from amreg.core.pca import PCA, column_scale, how_many, left_out_size, on_components, orient
from amreg.core.triangle import triangulate
from amreg.errors import AmregError
from amreg.limits import check_memory

# An exact decomposition is cheap while the shorter side is no longer than this.
EXACT_SIDE = 4000
_POWER_STEPS = 4
# Cross-products lose eigenvalues below this share of the largest.
_NOISE = 1e-12
# They leave fewer than eight digits in singular values below this share of the largest.
_DROWNED = 1e-4
# A column whose projection leaves less than this share of its square is made dense, since
# subtracting cross-products would lose its digits. Only well-filled columns can be so.
_CANCELS = 1e-4


@dataclass(frozen=True)
class _Projected:
    """The matrix x − q c: weighted, scaled columns with the unshrunk ones projected out."""

    x: Any
    q: Array
    c: Array
    lengths: Array

    def gram_times(self, v: Array) -> Array:
        return np.asarray(self.x.T @ (self.x @ v) - self.c.T @ (self.c @ v))


@dataclass(frozen=True)
class _Spectrum:
    """Singular values, y's effect along each, and the leading right vectors."""

    singular: Array
    vectors: Array
    effects: Array
    complete: bool  # whether these are all the singular values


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
    y = problem.y * problem.root_weights
    y = y - q @ (q.T @ y)
    found = _spectrum(a, y, min(request.limit(rows), x.shape[1]))
    k, left_out = how_many(found.singular, request, rows), 0.0
    if found.complete and y.any():
        residual = norm(y) * np.sqrt(max(1 - (norm(found.effects) / norm(y)) ** 2, 0))
        d = rows - len(found.singular)
        left_out = left_out_size(found.effects[k:], found.singular[k:], residual, d)
    vectors, singular = orient(found.vectors[:, :k]), found.singular[:k]
    components = Components(vectors, scale, singular, spread, projection, left_out)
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
    scaled = sparse.csr_array(x.multiply(multiplier))
    return _Projected(scaled, q, c * multiplier, spread / scale), spread, scale


def _spectrum(a: _Projected, y: Array, k: int) -> _Spectrum:
    """At least k components, if there are so many.

    Cross-products drown components that are far smaller than the first, as word counts are
    beside a price. So the dominant ones are projected out, and the rest are found afresh.
    """
    found = _decompose(a, y, k)
    strong = int(np.count_nonzero(found.singular > _DROWNED * found.singular.max(initial=0)))
    if not 0 < strong < k:
        return found
    singular, vectors = found.singular[:strong], found.vectors[:, :strong]
    if not (norms(vectors * singular, axis=1) < (1 - _CANCELS) * a.lengths).any():
        return found  # they account for every column
    q = qr(np.hstack([a.q, a.x @ vectors - a.q @ (a.c @ vectors)]), mode="economic")[0]
    rest = _spectrum(_project(a.x, q, PCA())[0], y - q @ (q.T @ y), k - strong)
    return _Spectrum(
        np.append(singular, rest.singular),
        np.hstack([vectors, rest.vectors]),
        np.append(found.effects[:strong], rest.effects),
        found.complete and rest.complete,
    )


def _decompose(a: _Projected, y: Array, k: int) -> _Spectrum:
    n, p = a.x.shape
    if k == 0:
        return _Spectrum(np.zeros(0), np.zeros((p, 0)), np.zeros(0), False)
    check_memory(
        4.0 * k * (p + k) + (0 if min(n, p) <= EXACT_SIDE else 1.2 * k * n),
        f"Finding {k:,} principal components of a {n:,} by {p:,} matrix",
        "Ask for fewer with order=amreg.pca(k).",
    )
    if n < p and n <= max(EXACT_SIDE, 2 * k):
        gram = (a.x @ a.x.T).toarray()
        gram -= a.q @ (a.q.T @ gram)
        gram -= (gram @ a.q) @ a.q.T
        singular, left = _eigen(gram)
        vectors = (a.x.T @ left[:, :k] - a.c.T @ (a.q.T @ left[:, :k])) / singular[:k]
        return _Spectrum(singular, vectors, left.T @ y, True)
    exact = p <= max(EXACT_SIDE, 2 * k)
    singular, vectors = (
        _eigen((a.x.T @ a.x).toarray() - a.c.T @ a.c) if exact else _randomised(a, k)
    )
    return _Spectrum(singular, vectors[:, :k], vectors.T @ (a.x.T @ y) / singular, exact)


def _eigen(gram: Array) -> tuple[Array, Array]:
    values, vectors = eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
    real = int(np.count_nonzero(values > _NOISE * max(values[-1], 0)))
    return np.sqrt(values[::-1][:real]), vectors[:, ::-1][:, :real]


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
    singular, rotation = _eigen(gram)
    return singular, v @ rotation
