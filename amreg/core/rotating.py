"""Find each mixture's directions, and carry the triangular factor over to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from amreg.core import pca, sparse_pca
from amreg.core.aliasing import ROUNDING, eliminate
from amreg.core.basis import LeastSquares, least_squares
from amreg.core.coordinates import Coordinates, Rotation
from amreg.core.layout import Layout, Mixture
from amreg.core.matrix import Array, ArrayMatrix, Matrix, Problem, as_dense, norms
from amreg.core.triangle import Triangle, triangulate, upper

# A sparse block with no more cells than this takes the dense route, which keeps more digits.
_SMALL_SPARSE = 1_000_000


@dataclass(frozen=True)
class Factored:
    """The triangular factor of some coordinates' slots and y."""

    coordinates: Coordinates
    triangle: Triangle

    def least_squares(self) -> LeastSquares:
        return least_squares(self.triangle, self.coordinates)

    def slots_of(self, columns: Array) -> Array:
        """Where these columns of the user's stand."""
        own, slots = self.coordinates.own, np.full(self.coordinates.width, -1)
        slots[self.coordinates.sources[own]] = own
        return slots[columns]


def rotate(factored: Factored, layout: Layout) -> Factored:
    """Replace the columns of every mixture that is not rotated yet by its directions."""
    before, r, n = factored.coordinates, factored.triangle.r, factored.triangle.n
    done = {rotation.term for rotation in before.rotations}
    mixtures = [mixture for mixture in layout.mixtures if mixture.term not in done]
    if not mixtures:
        return factored
    work, kept = eliminate(r, before.free)
    rank, found = len(kept), []
    for mixture in mixtures:
        slots = factored.slots_of(mixture.columns)
        projection = np.zeros((before.free, len(slots)))
        if rank and len(slots):
            projection[kept] = solve_triangular(work[:rank, kept], work[:rank, slots])
        rest, lengths = work[rank:, slots], norms(r[:, slots])
        spread = norms(rest)
        spread[spread <= ROUNDING * lengths] = 0.0
        used, scale = spread > 0, pca.column_scale(spread, mixture.recipe)
        parts = pca.decompose(rest * used / scale, lengths * used / scale, work[rank:, -1])
        found.append(_components(mixture, parts, spread, projection, n - rank))
    return _carry_over(factored, Coordinates.of(layout, [*before.rotations, *found]))


def _carry_over(factored: Factored, after: Coordinates) -> Factored:
    before, r = factored.coordinates, factored.triangle.r
    out = np.empty((len(r), len(after.sources) + 1), order="F")
    out[:, after.own], out[:, -1] = r[:, factored.slots_of(after.sources[after.own])], r[:, -1]
    for at, rotation in enumerate(after.rotations):
        out[:, after.slots(at)] = (
            r[:, before.slots(at)]
            if at < len(before.rotations)
            else r[:, factored.slots_of(rotation.columns)] @ rotation.loadings
        )
    return Factored(after, Triangle(upper(out), factored.triangle.n))


def sparse_rotations(problem: Problem, layout: Layout) -> Sequence[Rotation]:
    """The directions of the mixtures that are too large to be made dense.

    Their scores go through the usual QR, so a fit is exact for the vectors that were found, even
    where those are approximate.
    """
    x, n = problem.x, len(problem.y)
    large = [
        mixture
        for mixture in layout.mixtures
        if n * len(mixture.columns) > _SMALL_SPARSE
        and np.isin(mixture.columns, x.sparse_columns).all()
    ]
    if not large or x.sparse is None:
        return []
    lead = as_dense(x.block(slice(0, n))[:, layout.order[: layout.free]])
    own = Coordinates(layout.free, np.arange(layout.free), np.zeros(layout.free, np.intp))
    unshrunk = replace(problem, x=Matrix(ArrayMatrix(lead, False)), order=own.sources)
    basis = least_squares(triangulate(unshrunk), own).basis
    roots = problem.root_weights[:, None]
    q, found = (lead * roots) @ basis.matrix, []
    for mixture in large:
        block = x.sparse[:, np.searchsorted(x.sparse_columns, mixture.columns)]
        weighted, rows = csr_array(block.multiply(roots)), n - basis.rank
        y = problem.y * problem.root_weights
        parts, spread = sparse_pca.decompose(weighted, q, y, mixture.recipe, rows)
        projection = basis.matrix @ (weighted.T @ q).T
        found.append(_components(mixture, parts, spread, projection, rows))
    return found


def _components(
    mixture: Mixture, parts: pca.Decomposition, spread: Array, projection: Array, rows: int
) -> Rotation:
    """The components to keep, given the rows that the unshrunk columns leave."""
    term, columns, request = mixture.term, mixture.columns, mixture.recipe
    k = pca.how_many(parts.singular, request, rows)
    singular, left_out = parts.singular[:k], pca.left_out_size(parts, k, rows)
    found = pca.Components(term, columns, request, singular, spread, projection, left_out)
    loadings = np.ascontiguousarray(pca.orient(parts.vectors[:, :k]) / found.scale[:, None])
    return Rotation(term, columns, loadings, pca.rungs(singular) - 1, found)
