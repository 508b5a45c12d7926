"""Warn if a shock to a fitted series would grow without end."""

import numpy as np
from numpy.polynomial import polynomial

from amreg.core.matrix import Array
from amreg.errors import warn
from amreg.formula.parser import Node
from amreg.model.forecasting.paths import Paths
from amreg.model.model import Model


def warn_if_explosive(model: Model, paths: Paths, steps: int) -> None:
    """Judge by the terms that are linear in the response's own past."""
    # A steady season has a root of 1, and its estimate often lies a hair above that.
    root = growth(_lag_polynomial(model, paths), min(1.005, 1.1 ** (1 / steps)))
    if root is None:
        return
    differenced = any(node.calls("diff") for node in paths.outlook.spec.formula.response.walk())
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


def _lag_polynomial(model: Model, paths: Paths) -> Array:
    """The left side less those terms, as a polynomial in the lag operator."""
    now, formula = paths.at(1), paths.outlook.spec.formula

    def in_lags(node: Node) -> tuple[str, Array]:
        """A node as a polynomial in the lag operator, and the key of what that acts on."""
        inner = node.argument("x", 0)
        if inner is None or not node.calls("lag", "diff"):
            return node.key, np.ones(1)
        now.value(node)
        (key, within), lags = in_lags(inner), now.lags[node.key]
        own = _power(lags[0]) if node.calls("lag") else polynomial.polysub([1], _power(lags[1]))
        return key, polynomial.polymul(own, within)

    base, total = in_lags(formula.response)
    for at, term in enumerate(formula.terms):
        node, values = (
            formula.variables[term[0]],
            model.estimate.coefficients[model.spec.columns.of(at)],
        )
        inner, lags = node.argument("x", 0) if node.calls("lags") else None, [0]
        if inner is not None:
            now.value(node)
            lags = list(now.lags[node.key])
        key, within = in_lags(inner or node)
        if len(term) == 1 and key == base and len(values) == len(lags):
            own = np.bincount(lags, values)
            total = polynomial.polysub(total, polynomial.polymul(own, within))
    return total


def _power(lag: int) -> Array:
    return np.append(np.zeros(lag), 1.0)
