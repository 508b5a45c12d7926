"""All that a fit knows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from amreg.core.matrix import Array, norms
from amreg.core.posterior import Posterior
from amreg.core.solution import Solution
from amreg.design.formula_spec import Design, FormulaSpec
from amreg.design.ordering import Layout, Spec
from amreg.errors import AmregError, count
from amreg.formula.parser import one_line
from amreg.model.rows import Rows, changed, pose

_NO_ROWS = {
    "file": "a saved model does not hold them. Use predict(data), or fit again.",
    "dask": "a Dask fit leaves them on the workers. Use predict(data), which is lazy, and "
    "subtract it from the response for residuals.",
}


@dataclass(frozen=True)
class Record:
    """How the fit was asked for, and what happened on the way. Plain data, saved as it is."""

    method: str
    pca_scale: bool | None  # None without PCA
    pca_k: int | None
    weighted: bool
    weights_column: str | None
    dropped: int
    gaps: dict[str, int]  # how many values were missing, by column or term
    zero_weight: int
    warnings: list[str]


@dataclass(frozen=True)
class Model:
    """`rows` is the training rows or, where there are none, the key of the reason."""

    spec: Spec
    layout: Layout
    solution: Solution
    record: Record
    rows: Rows | str
    saved_leverage: float | None = None

    @property
    def title(self) -> str:
        """The formula, or the shape of the matrix."""
        if isinstance(self.spec, FormulaSpec):
            return one_line(self.spec.formula.text)
        return f"{self.spec.response} on a matrix of {count(len(self.spec.names), 'column')}"

    @property
    def lagged_columns(self) -> set[str]:
        """The columns through which a prediction depends on earlier rows."""
        return self.spec.formula.lagged_columns if isinstance(self.spec, FormulaSpec) else set()

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.solution)

    def blank_aliased(self, values: Array) -> Array:
        """A copy of a value for each column, with NaN where the column is aliased."""
        out = values + 0.0  # also turns -0.0 into 0.0
        out[self.solution.ols.basis.aliased] = np.nan
        return out

    @property
    def params(self) -> Array:
        return self.blank_aliased(self.solution.coefficients)

    @property
    def bse(self) -> Array:
        return self.blank_aliased(self.posterior.coefficient_sd)

    @property
    def ols_params(self) -> Array:
        ols = self.solution.ols
        return self.blank_aliased(ols.basis.coefficients(ols.effects))

    @property
    def ols_bse(self) -> Array:
        ols = self.solution.ols
        return self.blank_aliased(norms(ols.basis.matrix, axis=1) * np.sqrt(ols.sigma2))

    def r_squared(self, rss: float) -> float:
        """The share of the sum of squares, about the mean if there is an intercept, not in rss."""
        ols = self.solution.ols
        total = ols.rss + float((ols.effects[int(self.spec.columns.intercept) :] ** 2).sum())
        return max(1 - rss / total, 0.0) if total else float("nan")

    def need_rows(self, what: str) -> Rows:
        """The training rows, or an error that says why there are none."""
        if isinstance(self.rows, str):
            raise AmregError(f"{what} needs the training rows, and {_NO_ROWS[self.rows]}")
        return self.rows

    def design(self, what: str) -> Design:
        """The training rows' design."""
        return self.need_rows(what).design(self.solution.coefficients)

    @cached_property
    def leverage(self) -> Array:
        """Each training row's least-squares leverage; 0 where its weight is."""
        rows, design = self.need_rows("Leverage"), self.design("Leverage")
        problem = pose(design, rows.y, rows.weights, self.layout.order, self.spec.columns.intercept)
        out = np.zeros(len(rows.y))
        counted = slice(None) if rows.weights is None else rows.weights > 0
        out[counted] = self.solution.ols.basis.leverage(problem)
        if abs(out.sum() - self.solution.ols.basis.rank) > 0.01:  # a removed column has changed
            raise changed()
        return out

    @property
    def max_leverage(self) -> float | None:
        """The largest leverage, if it is known or can be found."""
        try:
            return float(self.leverage.max())
        except AmregError:
            return self.saved_leverage
