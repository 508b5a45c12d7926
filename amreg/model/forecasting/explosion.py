"""Warn if a forecast runs away because a shock to its series would grow without end."""

import numpy as np
import pandas as pd

from amreg.core.matrix import Array, Matrix
from amreg.data.columns import as_vector
from amreg.design.series import Outlook
from amreg.errors import listing, warn
from amreg.model.forecasting.linear import Linear

# A forecast runs away if it takes a step so many times the largest in its history, or leaves the
# history's range by so many times that range.
_STEP = 1.25
_RANGE = 0.6
_SLOWEST = 1.0002  # to tell a slower growth from none would take millions of points


def warn_if_explosive(linear: Linear, fit: Array, x: Matrix | None) -> None:
    """Judge the growth by the terms that are linear in the response's own past."""
    outlook = linear.ahead.outlook
    away = np.flatnonzero(bool(linear.own) and _runs_away(outlook, fit))
    if not len(away):
        return
    # A steady season has a root of 1, and its estimate often lies a hair above that.
    least = float(np.clip(1.1 ** (1 / fit.shape[1]), _SLOWEST, 1.005))
    kinds, own = np.unique(linear.polynomial(x)[away], axis=0, return_inverse=True)
    roots = np.array([growth(lags, least) or 0 for lags in kinds])[own.ravel()]
    if not roots.any():
        return
    which = f" of {listing(outlook.names[away[roots > 0]], 5)}" if len(fit) > 1 else ""
    remedy = f"Model the changes, as in diff({outlook.target}), or their logs."
    differenced = any(node.calls("diff") for node in outlook.spec.formula.response.walk())
    warn(
        f"The fit is explosive: a shock grows by {roots.max() - 1:.2%} at each step, so the "
        f"forecasts{which} run away. {'Take logs, or use fewer steps.' if differenced else remedy}"
    )


def _runs_away(outlook: Outlook, fit: Array) -> Array:
    places = outlook.places
    values = as_vector(outlook.table.read([outlook.target])[outlook.target]).values
    steps = np.abs(places.changes(values))
    by_series = pd.DataFrame({"high": values, "low": -values, "step": steps}).groupby(places.groups)
    high, low, step = by_series.max().loc[places.groups[outlook.last]].to_numpy().T
    beyond = np.maximum(fit - high[:, None], -low[:, None] - fit) > _RANGE * (high + low)[:, None]
    leaps = np.abs(np.diff(fit, prepend=values[outlook.last, None])) > _STEP * step[:, None]
    return (beyond | leaps).any(axis=1)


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
