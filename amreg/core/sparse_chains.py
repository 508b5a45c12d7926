"""Chains of principal components whose columns are too many to be made dense."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from amreg.core import directions, pca, sparse_pca
from amreg.core.basis import least_squares
from amreg.core.coordinates import Coordinates, Rotation
from amreg.core.layout import ALL_TERMS, Layout, Mixture
from amreg.core.matrix import Array, ArrayMatrix, Matrix, Problem, as_dense
from amreg.core.triangle import Triangle, triangulate, upper

# A sparse block with no more cells than this takes the dense route, which keeps more digits.
_SMALL_SPARSE = 1_000_000
# Under new weights the scores are no longer orthogonal, and each search step costs their cube.
_REWEIGHTED = 1500
# Scores are orthogonal to ten digits while their singular values span no more than this.
_ORTHOGONAL = 1e-4


@dataclass(frozen=True)
class SparseChains:
    """A problem's large sparse mixtures. Each is decomposed once, for the first rule that asks."""

    problem: Problem
    _found: dict[int, tuple[pca.Decomposition, Array]] = field(default_factory=dict)

    def coordinates(self, layout: Layout) -> Coordinates:
        """The layout's coordinates with these mixtures rotated, and no others."""
        x, n = self.problem.x, len(self.problem.y)
        rotations = [
            self._rotation(mixture, mixture.recipe, layout)
            for mixture in layout.mixtures
            if isinstance(mixture.recipe, pca.PCA)
            and n * len(mixture.columns) > _SMALL_SPARSE
            and np.isin(mixture.columns, x.sparse_columns).all()
        ]
        if not (rotations and layout.keep_all):
            return Coordinates.of(layout, rotations)
        return Coordinates.of(layout, rotations, int(np.argmax([len(r.rung) for r in rotations])))

    def _unshrunk(self, layout: Layout) -> tuple[Array, Array]:
        """The unshrunk columns' weighted orthonormal basis Q, and the M for which Q = X M."""
        problem, slots = self.problem, np.arange(layout.free)
        lead = as_dense(problem.x.block(slice(0, len(problem.y)))[:, layout.order[slots]])
        alone = replace(problem, x=Matrix(ArrayMatrix(lead, False)), order=slots)
        basis = least_squares(triangulate(alone), Coordinates(len(slots), slots, 0 * slots)).basis
        return (lead * problem.root_weights[:, None]) @ basis.matrix, basis.matrix

    def _weighted(self, columns: Array) -> csr_array:
        x = self.problem.x
        assert x.sparse is not None
        block = x.sparse[:, np.searchsorted(x.sparse_columns, columns)]
        return csr_array(block.multiply(self.problem.root_weights[:, None]))

    def _rotation(self, mixture: Mixture, request: pca.PCA, layout: Layout) -> Rotation:
        (q, to_q), x = self._unshrunk(layout), self._weighted(mixture.columns)
        rows = len(q) - q.shape[1]
        most = directions.most_components(mixture, request, layout, rows)
        if request.k is None and (layout.keep_all or mixture.term != ALL_TERMS):
            most = min(most, sparse_pca.affordable(*x.shape))
            most = min(most, _REWEIGHTED) if layout.reweighted else most
        if mixture.term not in self._found:
            y = self.problem.y * self.problem.root_weights
            self._found[mixture.term] = sparse_pca.decompose(x, q, y, request, most)
        parts, spread = self._found[mixture.term]
        columns = spread, to_q @ (x.T @ q).T
        return directions.components(mixture, request, parts, columns, most, rows)

    def triangle(self, layout: Layout, coordinates: Coordinates) -> Triangle | None:
        """The factor without forming the leading chain's scores, if they are orthogonal enough.

        Otherwise the scores must go through the usual QR, which makes a fit exact for the
        vectors that were found even where those are approximate.
        """
        chain = None if coordinates.lead is None else coordinates.rotations[coordinates.lead]
        singular = chain.components.singular if chain and chain.components else np.zeros(0)
        if chain is None or not len(singular) or singular[-1] < _ORTHOGONAL * singular[0]:
            return None
        problem, free, k = self.problem, layout.free, len(singular)
        q, x = self._unshrunk(layout)[0], self._weighted(chain.columns)
        others = coordinates.without_lead().reduce(problem.x.block(slice(0, len(q))))
        others = np.column_stack([others, problem.y]) * problem.root_weights[:, None]
        on_q, x_on_q = q.T @ others, (x.T @ q).T
        rest = others[:, free:] - q @ on_q[:, free:]
        along = chain.loadings.T @ (x.T @ rest) / singular[:, None]
        mixed = chain.loadings @ (along / singular[:, None])
        corner = upper(rest - x @ mixed + q @ (x_on_q @ mixed))
        r = np.zeros((free + k + len(corner), free + k + rest.shape[1]))
        r[: len(on_q)] = np.hstack(
            [np.triu(on_q[:, :free]), x_on_q @ chain.loadings, on_q[:, free:]]
        )
        np.fill_diagonal(r[free : free + k, free:], singular)
        r[free:, free + k :] = np.vstack([along, corner])
        return Triangle(r, len(q))
