"""Principal components of a dense matrix with far more columns than rows, from its short side."""

import numpy as np
from scipy.linalg import blas, eigh, lapack, svd

from amreg.core.aliasing import ROUNDING
from amreg.core.matrix import Array, norm, norms, product
from amreg.core.pca import Decomposition
from amreg.core.triangle import MAX_CONDITION


def decompose(a: Array, lengths: Array, y: Array, rank: int) -> tuple[Decomposition, Array] | None:
    """The decomposition and its left vectors; None if ten digits could not be kept.

    `a` has at most this rank, and its rounding error is that of columns of these lengths.
    """
    if not 1e-100 < lengths.max() < 1e100:
        return None
    values, left = eigh(blas.dsyrk(1.0, a), lower=False, driver="evd", check_finite=False)
    values, left = values[::-1][:rank], np.asfortranarray(left[:, ::-1])
    if values[-1] * MAX_CONDITION**2 > values[0] and values[-1] > (1e-6 * lengths.max()) ** 2:
        singular, left = np.sqrt(values), left[:, :rank]
        right = product(left.T / singular[:, None], a)
    else:
        # The rough left vectors sort the rows by size and leave them nearly orthogonal. Scaled to
        # length 1 they are well conditioned, so a second cross-product loses nothing.
        rows = product(left.T, a)
        sizes = np.maximum(norms(rows, axis=1), 1e-150)
        root, failed = lapack.dpotrf(blas.dsyrk(1.0, rows) / sizes / sizes[:, None])
        if failed or not (ends := svd(root, compute_uv=False))[0] < MAX_CONDITION * ends[-1]:
            return None
        turn, singular, back = svd((root * sizes).T, check_finite=False)
        right = product(product(back, lapack.dtrtri(root)[0].T) / sizes, rows)
        floor = ROUNDING * np.sqrt(np.einsum("ij,ij,j->i", right, right, lengths**2))
        real = int(
            np.count_nonzero(singular[:rank] > np.maximum(floor[:rank], 1e-14 * singular[0]))
        )
        singular, left, right = singular[:real], product(left, turn[:, :real]), right[:real]
    effects = product(left.T, y)
    return Decomposition(singular, right.T, effects, norm(y - product(left, effects))), left
