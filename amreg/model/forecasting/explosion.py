"""Warn if a shock to a fitted series would grow without end."""

import numpy as np

from amreg.core.matrix import Array
from amreg.errors import warn
from amreg.formula.lag_polynomial import is_differenced, lag_polynomial
from amreg.model.forecasting.paths import Paths
from amreg.model.model import Model


def warn_if_explosive(model: Model, paths: Paths, steps: int) -> None:
    """Judge by the terms that are linear in the response's own past."""
    spec = paths.outlook.spec
    own = [
        model.estimate.coefficients[spec.columns.of(at)] for at in range(len(spec.formula.terms))
    ]
    lags = lag_polynomial(spec.formula, own, paths.at(1).lags_of)
    # A steady season has a root of 1, and its estimate often lies a hair above that.
    root = growth(lags, min(1.005, 1.1 ** (1 / steps)))
    if root is None:
        return
    differenced = is_differenced(spec.formula)
    remedy = f"Model the changes, as in diff({paths.outlook.target}), or their logs."
    warn(
        f"The fit is explosive: a shock grows by {root - 1:.2%} at each step, so distant "
        f"forecasts run away. {'Take logs, or use fewer steps.' if differenced else remedy}"
    )


def growth(lags: Array, least: float) -> float | None:
    """The factor by which a polynomial in the lag operator lets a shock grow, if above `least`."""
    lags = np.trim_zeros(lags)
    size = 2 ** int(np.log2(max(16 * len(lags), 64 / (least - 1))) + 1)

    def exceeds(rate: float) -> bool:
        """Around a circle, a polynomial turns about 0 once for each root inside it."""
        values = np.fft.rfft(lags * np.exp(-np.log(rate) * np.arange(len(lags))), size)
        return bool(abs(np.angle(values[1:] * values[:-1].conj()).sum()) > np.pi / 2)

    if len(lags) < 2 or not exceeds(least):
        return None
    low = least
    high = 1 + float(np.abs(lags / lags[0]).max())  # Cauchy's bound
    while high > low * (1 + 1e-6):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if exceeds(middle) else (low, middle)
    return high
