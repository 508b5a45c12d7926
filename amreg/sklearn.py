"""A scikit-learn estimator over `amreg.fit_matrix`. It needs the ``sklearn`` extra."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from amreg.data.frames import MatrixLike
from amreg.design.ordering import Order, Terms
from amreg.fitting.options import Method

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "amreg.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

from amreg.api import fit_matrix
from amreg.core.matrix import Array

__all__ = ["MonotoneShrinkageRegressor"]


class MonotoneShrinkageRegressor(RegressorMixin, BaseEstimator):
    """Linear regression with adaptive monotone shrinkage.

    Parameters
    ----------
    order, unshrunk, sigma2, method
        As for `amreg.fit_matrix`. By default the first column is the most important. For word
        counts and other wide data use ``order=amreg.pca(k)``.
    fit_intercept : bool
        Whether to add an unshrunk intercept.

    Attributes
    ----------
    coef_ : ndarray
        The coefficients, with 0 for an aliased column.
    intercept_ : float
    result_ : amreg.Fit
        The full result, with its summary and plots.

    Examples
    --------
    >>> import amreg
    >>> meats = amreg.datasets.load("meats")
    >>> X, y = meats.filter(like="x_"), meats["fat"]
    >>> model = amreg.sklearn.MonotoneShrinkageRegressor(order="pca").fit(X, y)
    >>> round(model.score(X, y), 2)
    0.99
    """

    def __init__(
        self,
        order: Order = None,
        *,
        fit_intercept: bool = True,
        unshrunk: Terms = (),
        sigma2: float | None = None,
        method: Method = "auto",
    ) -> None:
        self.order = order
        self.fit_intercept = fit_intercept
        self.unshrunk = unshrunk
        self.sigma2 = sigma2
        self.method = method

    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "MonotoneShrinkageRegressor":
        """Fit. The weights are precisions, as in R, and not counts of repeated rows."""
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True, ensure_min_samples=2)
        if hasattr(self, "feature_names_in_") and isinstance(X, np.ndarray):
            X = pd.DataFrame(X, columns=self.feature_names_in_)
        self.result_ = fit_matrix(
            X,
            y,
            self.order,
            intercept=self.fit_intercept,
            unshrunk=self.unshrunk,
            weights=None if sample_weight is None else np.asarray(sample_weight),
            sigma2=self.sigma2,
            method=self.method,
        )
        params = self.result_.params.fillna(0.0).to_numpy(copy=True)
        self.intercept_ = float(params[0]) if self.fit_intercept else 0.0
        self.coef_ = params[1:] if self.fit_intercept else params
        return self

    def predict(self, X: MatrixLike) -> Array:
        """Predict the response."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.array(self.result_.predict(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
