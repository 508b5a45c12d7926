"""scikit-learn estimators over `amreg.fit_matrix`. They need the ``sklearn`` extra."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from amreg.core.families import FamilyName
from amreg.core.matrix import Block, as_dense
from amreg.data.frames import MatrixLike
from amreg.design.ordering import Order, Terms
from amreg.errors import AmregError
from amreg.fitting.options import Method

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags
    from sklearn.utils.multiclass import check_classification_targets, type_of_target
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "amreg.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn"
    ) from error

from amreg.api import fit_matrix
from amreg.core.matrix import Array

__all__ = ["MonotoneShrinkageClassifier", "MonotoneShrinkageRegressor"]


class _Estimator(BaseEstimator):
    """What the regressor and the classifier share."""

    order: Order
    fit_intercept: bool
    unshrunk: Terms

    def _fit(
        self,
        X: Block,
        y: Array,
        weights: ArrayLike | None,
        family: FamilyName,
        method: Method = "auto",
        sigma2: float | None = None,
    ) -> tuple[float, Array]:
        """Fit validated data. Returns the intercept and the coefficients."""
        named = isinstance(X, np.ndarray) and hasattr(self, "feature_names_in_")
        self.result_ = fit_matrix(
            pd.DataFrame(as_dense(X), columns=self.feature_names_in_) if named else X,
            y,
            self.order,
            intercept=self.fit_intercept,
            unshrunk=self.unshrunk,
            weights=None if weights is None else np.asarray(weights),
            sigma2=sigma2,
            method=method,
            family=family,
        )
        params = self.result_.params.fillna(0.0).to_numpy(copy=True)
        return (float(params[0]), params[1:]) if self.fit_intercept else (0.0, params)

    def _linear_predictor(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        values = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.array(self.result_.predict(values, scale="link"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class MonotoneShrinkageRegressor(RegressorMixin, _Estimator):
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
        values, y = validate_data(
            self, X, y, accept_sparse="csr", y_numeric=True, ensure_min_samples=2
        )
        found = self._fit(
            values, np.asarray(y), sample_weight, "gaussian", self.method, self.sigma2
        )
        self.intercept_, self.coef_ = found
        return self

    def predict(self, X: MatrixLike) -> Array:
        """Predict the response."""
        return self._linear_predictor(X)


class MonotoneShrinkageClassifier(ClassifierMixin, _Estimator):
    """Logistic regression for two classes, shrunk by the decay rule.

    Parameters
    ----------
    order, unshrunk
        As for `amreg.fit_matrix`. For word counts and other wide data use ``order="pca"``, or
        ``order=amreg.pca(scale=True)`` if the columns' units differ.
    fit_intercept : bool
        Whether to add an unshrunk intercept.

    Attributes
    ----------
    classes_ : ndarray
        The two classes. The second is the event.
    coef_ : ndarray of shape (1, n_features)
        The coefficients, in log-odds.
    intercept_ : ndarray of shape (1,)
    result_ : amreg.Fit
        The full result, with its summary and plots.

    Examples
    --------
    >>> import amreg
    >>> penguins = amreg.datasets.load("penguins").dropna()
    >>> X, y = penguins[["body_mass_g", "bill_depth_mm"]], penguins["sex"]
    >>> round(amreg.sklearn.MonotoneShrinkageClassifier().fit(X, y).score(X, y), 1)
    0.9
    """

    def __init__(
        self, order: Order = None, *, fit_intercept: bool = True, unshrunk: Terms = ()
    ) -> None:
        self.order = order
        self.fit_intercept = fit_intercept
        self.unshrunk = unshrunk

    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "MonotoneShrinkageClassifier":
        """Fit. A weight of 2 counts as two such rows."""
        values, labels = validate_data(self, X, y, accept_sparse="csr", ensure_min_samples=2)
        check_classification_targets(labels)
        self.classes_, events = np.unique(labels, return_inverse=True)
        if type_of_target(labels, input_name="y") != "binary":
            raise AmregError(
                f"Only binary classification is supported. y has {len(self.classes_):,} classes; "
                "wrap the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        intercept, coefficients = self._fit(values, events, sample_weight, "binomial")
        self.intercept_, self.coef_ = np.array([intercept]), coefficients[None, :]
        return self

    def decision_function(self, X: MatrixLike) -> Array:
        """The log-odds of the second class."""
        return self._linear_predictor(X)

    def predict_proba(self, X: MatrixLike) -> Array:
        """The probability of each class."""
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: MatrixLike) -> Array:
        """The likelier class."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
