"""The steps that every way of fitting shares, from checked options to a solved model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from amreg.core import pca, sparse_pca
from amreg.core.basis import LeastSquares, least_squares
from amreg.core.matrix import Problem
from amreg.core.solution import Solution
from amreg.core.triangle import Triangle, triangulate
from amreg.design.ordering import Layout, Spec, arrange
from amreg.errors import AmregError, check_between, check_choice
from amreg.model.model import Record

METHODS = ("mmle", "loo")
# A sparse matrix with no more cells than this takes the dense route, which keeps more digits.
_SMALL_SPARSE = 1_000_000


@dataclass(frozen=True)
class Options:
    """The arguments that say how to shrink."""

    order: Any
    components: pca.PCA | None
    unshrunk: Any
    sigma2: float | None
    method: str

    @classmethod
    def check(cls, order: Any, unshrunk: Any, sigma2: Any, method: Any) -> "Options":
        """Check what can be checked without the data."""
        check_choice("method", method, METHODS)
        known = None if sigma2 is None else check_between("sigma2", sigma2, 0, np.inf)
        # An iterator would be spent by its first use.
        order, unshrunk = (list(v) if isinstance(v, Iterator) else v for v in (order, unshrunk))
        if order is pca.pca or (isinstance(order, str) and order == "pca"):
            order = pca.PCA()
        if isinstance(order, pca.PCA):
            return cls(None, order, unshrunk, known, method)
        return cls(order, None, unshrunk, known, method)

    def layout(self, spec: Spec) -> Layout:
        """The order of the columns."""
        if not spec.columns.names:
            raise AmregError("The model has no columns. Add a term, or keep the intercept.")
        return arrange(spec, self.order, self.unshrunk)

    def from_rows(self, problem: Problem, layout: Layout) -> LeastSquares:
        """Least squares on rows that are in memory."""
        check_counted(len(problem.y))
        if self.components is not None and sparse.issparse(problem.x):
            n, p = problem.x.shape
            if n * p > _SMALL_SPARSE:
                return sparse_pca.rotate(problem, layout.free, self.components)
        return self.from_triangle(triangulate(problem), layout)

    def from_triangle(self, triangle: Triangle, layout: Layout) -> LeastSquares:
        """Least squares from the triangular factor alone."""
        if self.components is None:
            return least_squares(triangle, layout.order, layout.steps)
        return pca.rotate(triangle, layout.order, layout.free, self.components)

    def record(
        self,
        weights: Any,
        dropped: int,
        gaps: dict[str, int],
        zero_weight: int,
        warnings: Iterable[str],
    ) -> Record:
        """The record of a fit with these options."""
        return Record(
            method=self.method,
            pca_scale=None if self.components is None else self.components.scale,
            pca_k=None if self.components is None else self.components.k,
            weighted=weights is not None,
            weights_column=weights if isinstance(weights, str) else None,
            dropped=dropped,
            gaps=gaps,
            zero_weight=zero_weight,
            warnings=list(dict.fromkeys(warnings)),
        )


def check_counted(n: int) -> None:
    """Refuse a fit in which no row counts."""
    if not n:
        raise AmregError("All the weights are zero, so no row counts. Give some a positive weight.")


def cautions(solution: Solution, intercept: bool) -> list[str]:
    """Warnings about a solution."""
    ols = solution.ols
    shrunk = ols.basis.rank - ols.unshrunk
    if solution.sigma2_known:
        return []
    if ols.rss == 0:
        if not ols.effects[int(intercept) :].any():
            return [
                "The response is constant, so there is nothing to explain: sigma2 is 0 and "
                "R-squared is undefined. Check that it is the right column."
            ]
        return [
            "The fit is perfect: the residuals are zero up to rounding, so sigma2 is 0 and the "
            "intervals have no width. Check whether the response is computed from the terms."
        ]
    if ols.d < shrunk:
        return [
            f"The residual degrees of freedom ({ols.d:,}) are fewer than the shrunk columns "
            f"({shrunk:,}), so sigma2 is biased low and the fit shrinks too little. Use fewer "
            "terms or components, or pass a known sigma2=."
        ]
    return []
