"""Summaries of a numeric column that functions learn from the training rows."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from amreg.core.matrix import Array
from amreg.errors import AmregError
from amreg.formula.state import Statistic


class Moments(TypedDict):
    """A column's count, mean, sum of squares about the mean, and extremes."""

    n: float
    mean: float
    squares: float
    min: float
    max: float


def _moments(values: Array) -> Array:
    """The sum is in extended precision, so that the mean does not depend on the partitions."""
    if not len(values):
        return np.array([0, 0.0, 0.0, np.inf, -np.inf])
    n = len(values)
    total = values.sum(dtype=np.longdouble)
    squares = ((values - float(total / n)) ** 2).sum()
    return np.array([n, total, squares, values.min(), values.max()], dtype=np.longdouble)


def _merge_moments(parts: Sequence[Array]) -> Array:
    n, total, squares, low, high = np.array(parts, dtype=np.longdouble).T
    gaps = total / np.maximum(n, 1) - total.sum() / max(n.sum(), 1)
    return np.array([n.sum(), total.sum(), squares.sum() + n @ gaps**2, low.min(), high.max()])


def _finish_moments(summary: Array) -> Moments:
    check_some(summary[0])
    n, _, squares, low, high = map(float, summary)
    return Moments(n=n, mean=float(summary[1] / summary[0]), squares=squares, min=low, max=high)


MOMENTS = Statistic("moments", _moments, _merge_moments, _finish_moments)


def _gaps(values: Array) -> tuple[float, Array]:
    """The least gap, and the lowest values: with them, partitions that interleave show theirs."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min(initial=np.inf)), distinct[:2000]


def _merge_gaps(parts: Sequence[tuple[float, Array]]) -> tuple[float, Array]:
    gap, lowest = _gaps(np.concatenate([values for _, values in parts]))
    return min(gap, *(own for own, _ in parts)), lowest


# The least distance between two distinct values; 0 if there is only one.
SPACING = Statistic("spacing", _gaps, _merge_gaps, lambda gaps: gaps[0] if gaps[0] < np.inf else 0)


def quantiles(
    probabilities: Sequence[float], within: Sequence[float] | None = None
) -> Statistic[Array, list[float]]:
    """R's default quantiles, of the values within the given limits."""

    def finish(values: Array) -> list[float]:
        if within is not None:
            values = values[(values >= within[0]) & (values <= within[1])]
        check_some(len(values))
        return list(np.quantile(values, probabilities).tolist())

    return Statistic("quantiles", np.asarray, None, finish)


def check_some(n: float) -> None:
    """Refuse to learn from no rows."""
    if not n:
        raise AmregError("there are no values to learn from. Check the column's missing values.")
