"""Find the columns that depend on earlier ones, without ever reordering the rest."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from amreg.core.matrix import Array, norm, norms

# R's lm drops a column whose pivot is below this share of its length. Here that only makes it
# a suspect: NIST's Filip has a true pivot of 5e-8.
SUSPECT = 1e-7
# A suspect is aliased if its pivot is this small beside the columns that add up to it.
ROUNDING = 1e-12


def eliminate(r: Array, columns: int) -> tuple[Array, Array]:
    """Resolve aliasing among the first `columns` columns of an upper-trapezoidal factor.

    Returns an orthogonal transform of r and the positions of the kept columns. Those form a
    triangle with a positive diagonal in the first rows; the rows below hold what is left of
    the later columns.
    """
    work = np.array(r, order="C")
    lengths = norms(work[:, :columns])
    pivots = np.abs(work.diagonal()[:columns])
    suspects = np.flatnonzero(pivots <= SUSPECT * lengths[: len(pivots)])
    kept = list(range(suspects[0] if len(suspects) else len(pivots)))
    for column in range(len(kept), columns):
        rank = len(kept)
        if rank == len(work):
            break
        active = work[rank : column + 1, column:]
        pivot = norm(active[:, 0])
        if pivot > SUSPECT * lengths[column] or _stands_out(work, kept, column, pivot, lengths):
            _reflect(active)
            kept.append(column)
    positions = np.array(kept, dtype=np.intp)
    work[np.flatnonzero(work[np.arange(len(kept)), positions] < 0)] *= -1
    return work, positions


def _stands_out(work: Array, kept: list[int], column: int, pivot: float, lengths: Array) -> bool:
    """Is a small pivot more than the rounding error of the columns that nearly make it up?"""
    if pivot <= ROUNDING * lengths[column]:
        return False
    rank = len(kept)
    parts = solve_triangular(work[:rank, kept] / lengths[kept], work[:rank, column])
    return bool(pivot > ROUNDING * (lengths[column] + np.abs(parts).sum()))


def _reflect(active: Array) -> None:
    """Zero the first column below its first row by a Householder reflection, in place."""
    if len(active) > 1:
        top, tail, tau = lapack.dlarfg(len(active), active[0, 0], active[1:, 0].copy())
        vector = np.append(1.0, tail)
        active[:, 1:] -= np.outer(tau * vector, vector @ active[:, 1:])
        active[0, 0] = top
        active[1:, 0] = 0.0
