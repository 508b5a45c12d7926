"""Ordered bases, whose columns form steps of their own: poly, lags and fourier."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Column, Numbers, absent, as_categories, as_vector, undefined
from amreg.errors import AmregError
from amreg.formula import polynomial
from amreg.formula.state import Mode, Site
from amreg.formula.statistics import SPACING
from amreg.formula.values import Function, Value, flag, number, whole
from amreg.limits import MAX_COLUMNS, MAX_DEGREE, check_room


def _basis(
    values: Array, missing: Array | None, labels: Sequence[object], per_step: int = 1
) -> Numbers:
    steps = tuple(position // per_step for position in range(len(labels)))
    return Numbers(values, missing, labels=tuple(map(str, labels)), steps=steps)


def _poly(
    site: Site, x: Value, *others: Value, degree: Value = None, raw: Value = False
) -> Numbers:
    if any(isinstance(other, Column) for other in others):
        raise AmregError("poly takes one column. For several write poly(x, 2) * poly(z, 2).")
    if len(others) + (degree is not None) > 1:
        raise AmregError("give the degree once, and name raw, as in poly(x, 3, raw=TRUE).")
    degree = whole(
        others[0] if others else 1 if degree is None else degree, "degree", 1, MAX_DEGREE
    )
    column, powers = as_vector(x), np.arange(1, degree + 1)
    check_room(len(column.values), degree)
    if flag(raw, "raw"):
        values = column.values[:, None] ** powers
    else:
        recipe = site.learn(polynomial.statistic(degree), column)
        values = polynomial.evaluate(recipe, column.values)
    return _basis(values, column.missing, powers.tolist())


def _lags(site: Site, x: Value, k: Value, by: Value = None) -> Numbers:
    """Earlier values in row order. No row has been dropped yet, so a gap never shifts time."""
    if site.memory.mode is Mode.PARTITION:
        raise AmregError(
            "lags cannot reach across Dask partitions. Add them as columns with .shift(), or "
            "compute() the frame first."
        )
    column = as_vector(x)
    if isinstance(k, tuple):
        if 0 in k:
            raise AmregError("lag 0 is the column itself. Add it as a term: x + lags(x, k).")
        lags = [whole(lag, "each lag", 1, MAX_COLUMNS) for lag in k]
        if not lags or len(set(lags)) < len(lags):
            raise AmregError(f"list each lag once, not {lags}.")
    else:
        lags = list(range(1, whole(k, "k", 1, MAX_COLUMNS) + 1))
    n = len(column.values)
    check_room(n, len(lags))
    groups = np.zeros(n, dtype=np.intp) if by is None else _groups(by)
    order = np.argsort(groups, kind="stable")
    if isinstance(site.index, pd.DatetimeIndex | pd.PeriodIndex):
        times, sorted_groups = site.index[order].to_numpy(), groups[order]
        if ((times[1:] <= times[:-1]) & (sorted_groups[1:] == sorted_groups[:-1])).any():
            site.warn(
                "unsorted",
                "lags follow the order of the rows, but the index's dates do not increase. "
                "Call sort_index() first, and give by= if there are several series.",
            )
    gaps, missing = absent(column, n), groups < 0
    values = np.full((n, len(lags)), np.nan, order="F")
    for position, lag in enumerate(lags):
        now, then = order[lag:], order[:-lag]
        usable = (groups[now] == groups[then]) & ~gaps[then]
        values[now[usable], position] = column.values[then[usable]]
        reached = np.zeros(n, dtype=bool)
        reached[now[usable]] = True
        missing |= ~reached
    return _basis(values, missing, lags)


def _groups(by: Value) -> Array:
    if not isinstance(by, Column):
        raise AmregError(f"by must be a column, written without quotes, not {by!r}.")
    column = as_categories(by)
    if undefined(column).any():
        raise AmregError(f"by={by.name} is undefined in some rows. Change the expression.")
    return column.codes


def _fourier(site: Site, t: Value, k: Value, period: Value) -> Numbers:
    column, pairs = as_vector(t), whole(k, "k", 1, MAX_COLUMNS // 2)
    period = number(period, "period")
    if not 0 < period < np.inf:
        raise AmregError(f"period must be positive and finite, not {period:g}.")
    check_room(len(column.values), 2 * pairs)
    dated = column.times is not None and not site.replaying
    if dated and 2 * (spacing := site.learn(SPACING, column)) > period:
        site.warn(
            "period",
            f"dates count in days, and these are at least {spacing:g} days apart, too "
            f"far for a period of {period:g}. For a yearly cycle the period is 365.25.",
        )
    harmonics = np.arange(1, pairs + 1)
    angles = (
        2 * np.pi * (np.mod(np.mod(column.values, period)[:, None] * harmonics, period) / period)
    )
    values = np.stack([np.sin(angles), np.cos(angles)], axis=2)
    # A wave sampled only at its zeros must be exactly 0, or its rounding would be fitted.
    rounding = 1e-14 * np.maximum(np.abs(column.values) / period, 1)[:, None] * harmonics
    values[np.abs(values) < np.minimum(rounding, 1e-6)[:, :, None]] = 0.0
    labels = [f"{wave}{harmonic}" for harmonic in harmonics for wave in ("sin", "cos")]
    return _basis(values.reshape(len(angles), 2 * pairs), column.missing, labels, per_step=2)


FUNCTIONS: dict[str, Function] = {"poly": _poly, "lags": _lags, "fourier": _fourier}
