"""Functions that rest on a summary of the training rows, which new rows then reuse."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from amreg.data.columns import Column, Numbers, as_vector
from amreg.errors import AmregError
from amreg.formula.state import MOMENTS, Moments, Site, quantiles
from amreg.formula.values import Function, Value, elementwise, number, numbers, whole


def _moments(site: Site, x: Value) -> Moments:
    return site.learn(MOMENTS, as_vector(x))


def _mean(site: Site, x: Value, *, na_rm: Value = True) -> float:
    return _moments(site, x)["mean"]


def _sum(site: Site, x: Value, *, na_rm: Value = True) -> float:
    moments = _moments(site, x)
    return moments["n"] * moments["mean"]


def _extreme(which: Literal["min", "max"]) -> Callable[..., float]:
    def extreme(site: Site, x: Value, *others: Value, na_rm: Value = True) -> float:
        if others or not isinstance(x, Column):
            raise AmregError(f"{which}() takes one column. To go row by row use p{which}().")
        return _moments(site, x)[which]

    return extreme


def _range(site: Site, x: Value, *, na_rm: Value = True) -> tuple[float, float]:
    moments = _moments(site, x)
    return moments["min"], moments["max"]


def _dispersion(power: float, default: int) -> Callable[..., float]:
    def dispersion(site: Site, x: Value, *, na_rm: Value = True, ddof: Value = default) -> float:
        moments = _moments(site, x)
        rows = moments["n"] - whole(ddof, "ddof", 0, 1)
        return (moments["squares"] / rows) ** power if rows else np.nan

    return dispersion


def _quantile(
    site: Site, x: Value, probs: Value = (0, 0.25, 0.5, 0.75, 1), *, na_rm: Value = True
) -> Value:
    probabilities = numbers(probs, "probs")
    if not all(0 <= probability <= 1 for probability in probabilities):
        raise AmregError(f"probs must lie between 0 and 1, not {probs!r}.")
    values = site.learn(quantiles(probabilities), as_vector(x))
    return values[0] if len(values) == 1 else tuple(values)


def _median(site: Site, x: Value, *, na_rm: Value = True) -> Value:
    return _quantile(site, x, 0.5)


def _scale(
    site: Site, x: Value, center: Value = True, scale: Value = True, *, ddof: Value = 1
) -> Numbers:
    """Subtract the training rows' mean, and divide by their standard deviation, as in R.

    Parameters
    ----------
    x
        A numeric column.
    center, scale
        FALSE skips that part, and a number is used in place of the learnt value. Without
        centring, the divisor is the root mean square.
    ddof
        The sum of squares is divided by the number of rows less this.
    """
    x = as_vector(x)
    moments = _moments(site, x)
    centre = moments["mean"] if center is True else number(center, "center")
    divisor = 1.0 if scale is False else number(scale, "scale")
    if scale is True:
        squares = moments["squares"] + moments["n"] * np.square(moments["mean"] - centre)
        divisor = float(np.sqrt(squares / max(moments["n"] - whole(ddof, "ddof", 0, 1), 1)))
        if center is True and moments["min"] == moments["max"]:
            divisor = 0.0
    if not 0 < abs(divisor) < np.inf:
        raise AmregError(f"{x.name} has a spread of {divisor:g} and cannot be scaled. Drop it.")
    return elementwise(lambda values: (values - centre) / divisor, x)


def _center(site: Site, x: Value) -> Numbers:
    return _scale(site, x, scale=False)


def _standardize(site: Site, x: Value, *, ddof: Value = 0) -> Numbers:
    return _scale(site, x, ddof=ddof)


FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(["mean", "np.mean"], _mean),
    **dict.fromkeys(["sum", "np.sum"], _sum),
    **dict.fromkeys(["min", "np.min"], _extreme("min")),
    **dict.fromkeys(["max", "np.max"], _extreme("max")),
    **dict.fromkeys(["median", "np.median"], _median),
    **dict.fromkeys(["quantile", "np.quantile"], _quantile),
    **dict.fromkeys(["sd", "std"], _dispersion(0.5, 1)),
    "var": _dispersion(1, 1),
    "np.std": _dispersion(0.5, 0),
    "np.var": _dispersion(1, 0),
    "range": _range,
    "scale": _scale,
    "center": _center,
    "standardize": _standardize,
}
