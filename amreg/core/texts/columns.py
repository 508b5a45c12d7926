"""The sparse columns of the texts: weighted, scaled, and with the unshrunk ones projected out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from amreg.core.matrix import Array


@dataclass(frozen=True)
class Projected:
    """X = (I − Q Qᵀ) diag(roots) x diag(scale). It is only ever multiplied, and never formed."""

    x: csr_array
    roots: Array  # of the rows' weights
    scale: Array
    q: Array  # the weighted unshrunk columns' orthonormal basis

    def times(self, coefficients: Array) -> Array:
        """X times some columns."""
        return self.project(self.roots[:, None] * (self.x @ (self.scale[:, None] * coefficients)))

    def onto(self, rows: Array) -> Array:
        """Xᵀ times some columns that are projected already."""
        return self.scale[:, None] * (self.x.T @ (self.roots[:, None] * rows))

    def gram_times(self, coefficients: Array) -> Array:
        return self.onto(self.times(coefficients))

    def project(self, rows: Array) -> Array:
        return rows - self.q @ (self.q.T @ rows)

    @cached_property
    def on_q(self) -> Array:
        """Qᵀ times the weighted x, before it is scaled."""
        return (self.x.T @ (self.roots[:, None] * self.q)).T

    def spread(self) -> Array:
        """Each column's length before it is scaled; 0 where the unshrunk ones account for it."""
        squares = self.roots**2 @ self.x.power(2)
        left = squares - (self.on_q**2).sum(axis=0)
        return np.sqrt(np.where(left > 1e-13 * squares, left, 0.0))
