"""Principal components of a dense matrix with far more columns than rows, from its short side."""

import numpy as np
from scipy.linalg import blas, eigh, lapack, svd

from amreg.core.components.pca import Decomposition, signs
from amreg.core.factorising.aliasing import ROUNDING
from amreg.core.factorising.triangle import MAX_CONDITION
from amreg.core.matrix import Array, norm, norms, product


def decompose(a: Array, lengths: Array, y: Array, rank: int) -> tuple[Decomposition, Array]:
    """The decomposition and its left vectors.

    `a` has at most this rank, and its rounding error is that of columns of these lengths.
    """
    left, singular, right = _by_cross_products(a, lengths, rank) or _by_reflections(
        a, lengths, rank
    )
    sign = signs(right)
    right *= sign
    left = left * sign
    effects = product(left.T, y)
    residual = norm(y - product(left, effects))
    return Decomposition(singular, right, effects, residual, oriented=True), left


def _by_cross_products(a: Array, lengths: Array, rank: int) -> tuple[Array, Array, Array] | None:
    """The fast route, in one round if ten digits survive that. None if two are not enough."""
    if not 1e-100 < lengths.max() < 1e100:
        return None
    left, singular = _short_side(a)
    least = 1e-6 * lengths.max()
    if not singular[0] > least:
        return None
    if not singular[rank - 1] > max(singular[0] / MAX_CONDITION, least):
        return _second_round(a, lengths, rank, left, singular)
    left = np.asfortranarray(left[:, :rank])
    singular = singular[:rank]
    return left, singular, product(left.T / singular[:, None], a).T


def _second_round(
    a: Array, lengths: Array, rank: int, left: Array, singular: Array
) -> tuple[Array, Array, Array] | None:
    """The first round's small values are rough, but they even out the rows enough to mend them."""
    sizes = np.maximum(singular, 1e-7 * singular[0])
    evened = product(left.T / sizes[:, None], a)
    turn, rest = _short_side(evened)
    turn = turn[:, :rank]
    rest = rest[:rank]
    if not rest[-1] > 0.1:
        return None
    left, singular, right = svd(product(left * sizes, turn * rest), full_matrices=False)
    if not singular[-1] > ROUNDING * lengths.max():
        return None
    return left, singular, product(product(right / rest, turn.T), evened).T


def _short_side(a: Array) -> tuple[Array, Array]:
    """The left vectors and singular values, largest first, from the rows' cross-products."""
    values, left = eigh(blas.dsyrk(1.0, a), lower=False, driver="evd", check_finite=False)
    return left[:, ::-1], np.sqrt(np.maximum(values[::-1], 0))


def _by_reflections(a: Array, lengths: Array, rank: int) -> tuple[Array, Array, Array]:
    n, p = a.shape
    reflectors, blocks, _ = lapack.dgeqrt(min(n, 64), a.T)
    turn, singular, left = svd(np.triu(reflectors[:n]), check_finite=False)
    right = np.zeros((n, p), order="F")
    right[:, :n] = turn.T
    right = lapack.dgemqrt(reflectors, blocks, right, "R", "T", overwrite_c=True)[0].T
    # As in pca.decompose. Only a component below the longest column's rounding can fail.
    real = singular > 1e-14 * singular[0]
    doubtful = np.flatnonzero(real & (singular <= ROUNDING * lengths.max()))
    real[doubtful] = singular[doubtful] > ROUNDING * norms(right[:, doubtful] * lengths[:, None])
    k = int(np.cumprod(real[:rank]).sum())
    return left[:k].T, singular[:k], right[:, :k]
