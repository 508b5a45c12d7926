"""The numbers behind the diagnostic plots."""

import numpy as np
from scipy import special

from amreg.core import permutation
from amreg.core.matrix import Array
from amreg.errors import AmregError
from amreg.model.model import Model

_POINTS = 10_000


def sample(n: int, size: int) -> Array:
    """The positions of at most `size` of n rows, the same every time."""
    if n <= size:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


def extremes(values: Array) -> Array:
    """The positions of the 50 smallest and the 50 largest values."""
    order = np.argsort(values)
    return np.append(order[:50], order[-50:])


def ols_reach(model: Model) -> Array:
    """Half the width of least squares' 95% intervals."""
    return np.asarray(
        special.stdtrit(model.estimate.n - model.estimate.rank, 0.975) * model.ols_bse
    )


def _weighted(model: Model) -> tuple[Array, Array]:
    rows = model.need_rows("A residual plot")
    if rows.weights is None:
        return rows.fitted, rows.resid
    counted = rows.weights > 0
    return rows.fitted[counted], (rows.resid * np.sqrt(rows.weights))[counted]


def residual_points(model: Model) -> tuple[Array, Array]:
    """Fitted values and weighted residuals: of many rows, a sample and the most extreme."""
    fitted, residuals = _weighted(model)
    shown = np.union1d(sample(len(fitted), _POINTS), extremes(residuals))
    return fitted[shown], residuals[shown]


def normal_quantiles(model: Model) -> tuple[Array, Array]:
    """Normal quantiles, and the sorted residuals over their root mean square."""
    residuals = np.sort(_weighted(model)[1])
    n, spread = len(residuals), np.sqrt(model.estimate.rss / len(residuals))
    tail = np.arange(min(n, 200))
    ranks = np.unique([*tail, *(n - 1 - tail), *np.linspace(0, n - 1, 2000).astype(int)])
    return special.ndtri((ranks + 0.5) / n), residuals[ranks] / (spread or np.inf)


def order_test(model: Model, permutations: int, seed: int | None) -> permutation.OrderTest:
    """Do the effects fade along the paper's one chain?"""
    estimate = model.estimate
    if estimate.rule == "decay":
        raise AmregError(
            'order_test() tests one chain through all the terms, and under method="decay" each '
            'term has its own, which the data may raise above earlier ones. Fit with method="mmle" '
            "to test the order."
        )
    known = estimate.sigma2 if estimate.sigma2_known else None
    return permutation.order_test(model.least_squares("order_test()"), known, permutations, seed)
