"""The training rows that a fit keeps, for residuals, leverages and plots."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from amreg.core.matrix import Array, Problem, times
from amreg.design.formula_spec import Design, FormulaSpec
from amreg.design.ordering import Spec
from amreg.errors import AmregError


@dataclass(frozen=True)
class Rows:
    """The complete rows, those of weight zero included. The matrix is rebuilt when needed."""

    spec: Spec
    data: Any
    positions: Array | None
    index: pd.Index
    y: Array
    fitted: Array
    weights: Array | None

    @property
    def resid(self) -> Array:
        """The residuals, not weighted."""
        return self.y - self.fitted

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the columns that the formula does not use."""
        trim = isinstance(self.spec, FormulaSpec)
        return vars(replace(self, data=self.spec.used(self.data)) if trim else self)

    def design(self, coefficients: Array) -> Design:
        """The design again. Large data is shared with the user, who may have changed it since."""
        try:
            design = self.spec.replay(self.data, self.positions)
            again = linear_predictor(design, coefficients)
        except AmregError:
            again = np.zeros(0)
        slack = 1e-9 * np.abs(self.fitted).max()
        if again.shape != self.fitted.shape or not np.allclose(again, self.fitted, 0, slack):
            raise changed()
        return design


def changed() -> AmregError:
    """The error for rows that are no longer those of the fit."""
    return AmregError(
        "The data, or a function in the formula, has changed since the fit, and this needs the "
        "original rows. Fit again, on a copy if you will go on changing it."
    )


def linear_predictor(design: Design, coefficients: Array) -> Array:
    """Xβ plus any offset, on the design's usable rows."""
    values = times(design.x, coefficients)
    return values if design.offset is None else values + design.offset


def pose(design: Design, y: Array, weights: Array | None, order: Array, intercept: bool) -> Problem:
    """The least-squares problem of a design: offset taken off, rows of weight zero left out."""
    target = y if design.offset is None else y - design.offset
    problem = Problem(design.x, target, weights, order, intercept)
    return problem if weights is None or weights.all() else problem.take(np.flatnonzero(weights))
