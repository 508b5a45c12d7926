"""All that a fit knows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from amreg.core.basis import LeastSquares
from amreg.core.covariance import Covariance
from amreg.core.estimate import Estimate
from amreg.core.families import FAMILIES, Family
from amreg.core.layout import Layout
from amreg.core.matrix import Array, Problem, norms
from amreg.design.spec import Spec
from amreg.errors import AmregError
from amreg.model.rows import Chunk, NoRows, Rows, changed


@dataclass(frozen=True)
class Record:
    """What happened to the rows on the way to the fit."""

    weighted: bool
    weights_column: str | None
    dropped: int
    gaps: dict[str, int]  # how many values were missing, by column or term
    zero_weight: int
    warnings: list[str]
    binary: bool = False  # the response holds only 0 and 1


@dataclass(frozen=True)
class RowChecks:
    """What the summary's notes need to know of the training rows. None where it is not known."""

    max_leverage: float | None = None
    autocorrelation: float | None = None  # the residuals' largest, if it is clear
    at_lag: int | None = None


@dataclass(frozen=True)
class Model:
    """A design joined to its estimate."""

    spec: Spec
    layout: Layout
    estimate: Estimate
    record: Record
    rows: Rows | NoRows
    saved: RowChecks = field(default_factory=RowChecks)  # as a file held them

    @property
    def family(self) -> Family:
        return FAMILIES[self.estimate.family]

    @property
    def gaussian(self) -> bool:
        return self.estimate.family == "gaussian"

    def residuals(self, what: str) -> Array:
        """y less its fit, not weighted; in the other families, the deviance residuals."""
        rows = self.need_rows(what)
        if self.gaussian:
            return rows.y - rows.fitted
        return self.family.residuals(rows.y, rows.fitted, rows.weights)

    def problem(self, chunk: Chunk, coefficients: Array) -> Problem:
        """Some rows' least-squares problem; in the other families, reweighted at coefficients."""
        if self.gaussian:
            return chunk.problem(self.layout)
        rows = chunk.counted
        problem, eta = rows.problem(self.layout), rows.design.linear_predictor(coefficients)
        resid, variance = self.family.working(rows.y, eta)
        y = problem.y - rows.y + eta + resid
        return replace(problem, y=y, weights=problem.root_weights**2 * variance)

    def blank_aliased(self, values: Array) -> Array:
        """A copy of a value for each column, with NaN where the column is aliased."""
        out = values + 0.0  # also turns -0.0 into 0.0
        out[self.estimate.aliases.columns] = np.nan
        return out

    @property
    def params(self) -> Array:
        return self.blank_aliased(self.estimate.coefficients)

    @property
    def bse(self) -> Array:
        return self.blank_aliased(self.covariance("A standard error").coefficient_sd)

    @property
    def ols_params(self) -> Array:
        return self._by_least_squares(lambda ols: ols.basis.coefficients(ols.effects))

    @property
    def ols_bse(self) -> Array:
        return self._by_least_squares(lambda ols: norms(ols.basis.matrix, axis=1) * ols.sigma2**0.5)

    def _by_least_squares(self, values: Callable[[LeastSquares], Array]) -> Array:
        """NaN where a column is aliased, and everywhere if there is no least-squares fit."""
        ols = self.estimate.ols
        if ols is None:
            return np.full(len(self.estimate.coefficients), np.nan)
        out = values(ols) + 0.0
        out[ols.aliases.columns] = np.nan
        return out

    def covariance(self, what: str) -> Covariance:
        """The covariance, or an error that says why there is none."""
        if self.estimate.covariance is None:
            raise AmregError(
                f"{what} needs the covariance, and this model was saved with intervals=False. "
                "Fit again, and save it with its intervals."
            )
        return self.estimate.covariance

    def least_squares(self, what: str) -> LeastSquares:
        """Least squares on the same design, or an error that says why there is none."""
        if self.estimate.ols is None:
            self.covariance(what)
            if not self.gaussian:
                raise AmregError(
                    f"{what} needs the unpenalised fit, and there is none: the columns separate "
                    "the response or are too many. Use the shrunk fit, or fewer columns."
                )
            raise AmregError(
                f"{what} needs least squares, which has no unique fit with as many independent "
                f"columns as rows ({self.estimate.n:,}). Use the shrunk fit, or fewer columns."
            )
        return self.estimate.ols

    def need_rows(self, what: str) -> Rows:
        """The training rows, or an error that says why there are none."""
        if isinstance(self.rows, NoRows):
            raise AmregError(f"{what} needs the training rows, and {self.rows.value}")
        return self.rows

    def chunk(self, what: str) -> Chunk:
        """The training rows with their design."""
        return self.need_rows(what).chunk(self.spec, self.estimate.coefficients)

    @cached_property
    def leverage(self) -> Array:
        """Each row's leverage: in least squares or, under "decay", in the shrunk fit."""
        chunk, basis = self.chunk("Leverage"), self.covariance("Leverage").basis
        total = self.estimate.edf if self.estimate.rule == "decay" else basis.rank
        out = np.zeros(len(chunk.y))
        counted = slice(None) if chunk.weights is None else chunk.weights > 0
        out[counted] = basis.leverage(self.problem(chunk, self.estimate.coefficients))
        if abs(out.sum() - total) > 0.01:  # a removed column has changed
            raise changed()
        return out
