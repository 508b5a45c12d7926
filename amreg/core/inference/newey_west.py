"""The covariance of a sum of scores that are correlated in time (Newey and West 1987, 1994)."""

import numpy as np

from amreg.core.matrix import Array


def bartlett(scores: Array, lags: int) -> Array:
    """Autocovariances up to a lag, with weights that fall in a straight line."""
    out = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        cross = scores[lag:].T @ scores[:-lag]
        out += (1 - lag / (lags + 1)) * (cross + cross.T)
    return out


def prewhitened(scores: Array, summed: Array) -> Array:
    """Take out a VAR(1) first, and choose the lags from the series `scores @ summed`."""
    slope = np.linalg.lstsq(scores[:-1], scores[1:], rcond=None)[0]
    rest = scores[1:] - scores[:-1] @ slope
    n = len(scores)
    series = rest @ summed
    lags = np.arange(1, min(int(3 * (n / 100) ** (2 / 9)), n - 2) + 1)
    covariances = np.array([series[lag:] @ series[:-lag] for lag in lags])
    level = series @ series + 2 * covariances.sum()
    tilt = 2 * lags @ covariances
    width = 1.1447 * ((tilt / level) ** 2 * n) ** (1 / 3) if level else 0
    colour = np.linalg.inv(np.eye(len(slope)) - slope)
    return colour.T @ bartlett(rest, int(width)) @ colour
