"""From least squares to the shrunk fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from amreg.core import loo, pav
from amreg.core.basis import LeastSquares
from amreg.core.matrix import Array, Problem
from amreg.errors import AmregError


@dataclass(frozen=True)
class Solution:
    """A factor for each direction, and the σ² that goes with them."""

    ols: LeastSquares
    factor: Array
    sigma2: float
    sigma2_known: bool

    @cached_property
    def coefficients(self) -> Array:
        """In the user's columns, with 0 where a column is aliased."""
        return self.ols.basis.coefficients(self.factor * self.ols.effects)

    @property
    def noise(self) -> float:
        """The σ² that intervals rest on: the given one, or else RSS/d."""
        return self.sigma2 if self.sigma2_known else self.ols.sigma2

    @property
    def block_sizes(self) -> Array:
        """The lengths of the runs of shrunk directions that share a factor."""
        return pav.run_lengths(self.factor[self.ols.unshrunk :])

    @property
    def block_factors(self) -> Array:
        """Each block's factor."""
        return self.factor[self.ols.unshrunk + np.cumsum(self.block_sizes) - 1]

    @property
    def prior_variance(self) -> Array:
        """For each block, its mean z² less σ²; 0 where the factor is."""
        start, sizes = self.ols.unshrunk, self.block_sizes
        excess = pav.run_sums(self.ols.effects[start:] ** 2, sizes) / sizes - self.sigma2
        return np.where(self.block_factors > 0, np.maximum(excess, 0), 0.0)

    @property
    def rss(self) -> float:
        """The shrunk fit's residual sum of squares."""
        return self.ols.rss + float((((1 - self.factor) * self.ols.effects) ** 2).sum())

    @property
    def risk(self) -> float:
        """The estimated mean squared error per shrunk effect."""
        start = self.ols.unshrunk
        return pav.risk(self.ols.effects[start:], self.factor[start:], self.sigma2)


def solve(ols: LeastSquares, sigma2: float | None, loo_rows: Problem | None = None) -> Solution:
    """Shrink by marginal likelihood or, given the rows, by leave-one-out error."""
    squares = ols.effects[ols.unshrunk :] ** 2
    if sigma2 is not None:
        variance, noise = pav.pool(squares, ols.sizes), sigma2
    elif ols.d:
        variance, noise = pav.pool_with_residual(squares, ols.sizes, ols.rss, ols.d)
    else:
        raise AmregError(
            f"The design has as many independent columns as rows ({ols.n:,}), so no residual "
            "degrees of freedom are left to estimate sigma2. Drop terms, add rows, pass a known "
            'sigma2=, or keep fewer directions with order="pca" or amreg.pca(k).'
        )
    factor = pav.factors(variance, noise)
    if loo_rows is not None and len(factor) and noise > 0:
        factor = loo.factors(ols, loo_rows)
    return Solution(ols, np.append(np.ones(ols.unshrunk), factor), noise, sigma2 is not None)
