"""What the model of fit_series needs beyond lags: seasons that count periods, and scales."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.clock import Clock
from amreg.data.columns import Categories, Numbers, absent, as_categories, as_vector, size
from amreg.errors import AmregError
from amreg.formula.functions.cycles import waves
from amreg.formula.state import Site, Statistic
from amreg.formula.term_kinds import TermKind
from amreg.formula.values import Value, number, whole
from amreg.limits import MAX_COLUMNS, check_room

# A series that never changes has this share of its level for a scale, so that all that its forecast
# could add is lost to rounding. At a level of 0 it has the least scale.
_STILL = 2.0**-70
LEAST_SCALE = 1e-100
_AMPLE_CHANGES = 8


@TermKind(cyclic=True)
def season(site: Site, t: Value, period: Value, k: Value = None) -> Numbers:
    """Waves that repeat every so many periods, the slowest being the most important.

    Unlike `fourier`, it counts the periods of ``time=``, so all months are equally long.

    Parameters
    ----------
    t
        The column that ``time=`` names.
    period
        The season's length, such as 12 for a year of months.
    k
        The most pairs of a sine and a cosine. By default it has all that the period allows,
        which can follow any pattern.
    """
    if "clock" not in site.memory.state:
        raise AmregError("it counts the periods of the time column. Name that with time=.")
    length = number(period, "period")
    if not 2 <= length <= MAX_COLUMNS:
        raise AmregError(f"period must be from 2 to {MAX_COLUMNS:,}, not {length:g}.")
    pairs = int(length // 2) if k is None else min(whole(k, "k", 1, MAX_COLUMNS), int(length // 2))
    column = as_vector(t)
    check_room(len(column.values), 2 * pairs)
    clock = Clock(**cast(dict, site.memory.state["clock"]))
    codes, times = pd.factorize(pd.Series(column.values) if column.times is None else column.times)
    as_given = pd.Series(times, name=column.name)
    if clock.unit == "period" and column.times is not None:
        as_given = as_given.astype(pd.api.types.pandas_dtype(clock.frequency))
    found = waves(clock.ticks(as_given), pairs, length)
    assert found.labels is not None
    # The sine of the fastest wave is 0 at every period.
    kept = [at for at in range(2 * pairs) if at + 2 != length or at % 2]
    values = np.vstack([found.values[:, kept], np.full(len(kept), np.nan)])[codes]
    labels = tuple(found.labels[at] for at in kept)
    return Numbers(values, column.missing, labels=labels, steps=tuple(at // 2 for at in kept))


@TermKind(learnt=True)
def typical_change(site: Site, x: Value, lag: Value, by: Value) -> Numbers:
    """Each series' mean absolute change. Dividing by it makes series of any size alike.

    A series with under eight changes over the lag makes up the number from its changes over one
    period, in the proportion that the other series show. One that never changes is left out of the
    fit, and is forecast to stay as it is.

    Parameters
    ----------
    x
        A column or an expression.
    lag
        Over how many periods to take the change, such as a season's length.
    by
        The column that tells the series of a panel apart.
    """
    series = as_categories(by)
    learn = partial(_scales, site, as_vector(x), whole(lag, "lag", 1, MAX_COLUMNS), by)
    learnt = site.learn(Statistic("scales", learn, None, lambda found: found, whole=True), series)
    at = series.positions(learnt["series"])
    new = (at < 0) & (series.codes >= 0) & ~absent(x, len(at))
    if site.replaying and new.any():
        raise AmregError(
            f"the fit never saw the series {series.levels[series.codes[new][0]]!r}, so "
            "it has no scale. Fit again with that series, or drop its rows."
        )
    scales = np.append(learnt["scales"], np.nan)[at]
    missing = (at < 0) | ((scales < 0) & (not site.replaying))
    return Numbers(np.where(missing, np.nan, np.abs(scales)), missing)


def _scales(site: Site, x: Numbers, lag: int, by: Value, series: Categories) -> dict[str, list]:
    """The scale is negative for a series that shows no change, and so cannot be fitted."""
    used = ~absent(x, size(x)) & (series.codes >= 0)
    if site.memory.rows is not None:
        used &= site.memory.rows

    def counts(values: Array) -> Array:
        return np.bincount(series.codes[used & np.isfinite(values)], minlength=len(series.levels))

    def means(values: Array) -> Array:
        known = used & np.isfinite(values)
        totals = np.bincount(series.codes[known], np.abs(values[known]), len(series.levels))
        return totals / counts(values)

    level = means(x.values)
    over_lag, over_one = (
        x.values - as_vector(before).values
        for before in site.past.shift(replace(site, fills=True), x, [lag, 1], by)
    )
    seasonal = means(over_lag)
    plain = means(over_one)
    # A few changes over the lag give too rough a scale, so the plain changes make up the number.
    share = np.minimum(counts(over_lag) / _AMPLE_CHANGES, 1)
    ample = (share == 1) & (seasonal > 1e-9 * plain) & (plain > 0)
    ratio = np.median((seasonal / plain)[ample]) if ample.any() else 1.0
    blend = share * np.nan_to_num(seasonal) + (1 - share) * ratio * plain
    found = np.where(share == 1, seasonal, blend)
    found = np.where(found > 1e-9 * plain, found, plain)
    changes = found > 1e-12 * level
    # With one value, or none in neighbouring periods, a series is taken to be like the others.
    usual = float(np.median((found / level)[changes])) if changes.any() else 1.0
    borrowed = np.where(np.isnan(plain), usual, _STILL) * level
    scales = np.where(changes, found, -np.maximum(borrowed, LEAST_SCALE))
    seen = np.flatnonzero(~np.isnan(level))
    return {"series": [series.levels[at] for at in seen], "scales": scales[seen].tolist()}
