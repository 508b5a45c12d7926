"""A design that holds dense and sparse blocks acts as the array of the same numbers."""

import numpy as np
from helpers import close
from scipy import sparse

from amreg.core.linalg.matrix import ArrayMatrix, Matrix, Problem, times
from amreg.core.linalg.qr import triangulate


def test_a_mixed_matrix_equals_its_array():
    rng = np.random.default_rng(0)
    full = np.c_[np.ones(50), rng.normal(size=(50, 5)) * (rng.random((50, 5)) < 0.5)]
    x = Matrix(
        ArrayMatrix(full[:, [2, 5]], True),
        sparse.csr_array(full[:, [1, 3, 4]]),
        np.array([1, 3, 4]),
    )
    y, order, rows = rng.normal(size=50), np.array([0, 4, 2, 1, 5, 3]), np.array([7, 3, 9])
    close(x[rows].block(slice(0, 3)).toarray(), full[rows])
    close(times(x, np.arange(6.0)), full @ np.arange(6.0))
    r, both = triangulate(Problem(x, y, None, order, True)).r, np.c_[full[:, order], y]
    close(r.T @ r, both.T @ both)
