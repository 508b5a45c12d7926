"""Catch dated rows that are not the evenly spaced series that lags would take them for."""

import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.calendars import infer_clock
from amreg.data.clock import Clock
from amreg.data.columns import label
from amreg.data.dtypes import without_views
from amreg.data.frames import index_levels
from amreg.data.times import as_times, may_increase, spell_dates
from amreg.errors import AmregError, count

# Holidays take about 4% of business days, and are no cause for alarm.
HOLIDAYS = 0.06
AS_CONSECUTIVE = (
    "If the gaps are holidays, treat the rows as consecutive: sort them and leave out time=, or "
    "put the times in an index whose freq is a pandas CustomBusinessDay with those holidays."
)
# So many times may lie alone, among at least so many.
_MOST_ALONE = 3
_LEAST_TIMES = 6

_TO_DATES = "pandas.to_datetime(column.astype(str){}, format={!r})"
_TO_QUARTERS = "pandas.PeriodIndex.from_fields(year=column // {0}, quarter=column % {0}, freq='Q')"
# For the digits after a year: 10 to their number, their least and greatest, and the remedy.
_SPELLINGS = (
    (10, 1, 4, _TO_QUARTERS.format(10)),
    (100, 1, 4, _TO_QUARTERS.format(100)),
    (100, 1, 12, _TO_DATES.format("", "%Y%m")),
    (100, 1, 53, _TO_DATES.format(" + '1'", "%G%V%u")),
    (100, 0, 53, _TO_DATES.format(" + '1'", "%Y%W%u")),
    (1000, 1, 366, _TO_DATES.format("", "%Y%j")),
    (10_000, 101, 1231, _TO_DATES.format("", "%Y%m%d")),
    (1_000_000, 10100, 123123, _TO_DATES.format("", "%Y%m%d%H")),
)


def row_order_doubt(frame: pd.DataFrame, groups: Array) -> str | None:
    """What is wrong with taking lags by row within these groups, to judge by the frame's dates."""
    order = np.argsort(groups, kind="stable")
    doubts = []
    for times, in_index in dated(frame):
        present = order[times.notna().to_numpy()[order]]
        times = times.iloc[present]
        same = np.diff(groups[present]) == 0
        steps = np.sign(np.diff(pd.factorize(times, sort=True)[0]))[same]
        if not steps.any():
            continue  # such as a date of birth
        try:
            clock = infer_clock(times)
        except AmregError:
            clock = None
        if (steps > 0).all():
            doubt = _uneven(times, same, clock) if clock or in_index else None
            if doubt is None:
                return None
            doubts.append(doubt)
        elif in_index or clock or max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.8:
            repeats = pd.MultiIndex.from_arrays([groups[present], times]).has_duplicates
            several = ", and by= in each lag, as the times repeat" if repeats else ""
            doubts.append(
                f"the times in {times.name!r} do not increase. Pass time={times.name!r}{several}."
            )
    for cells, problem in unread_dates(frame):
        if not may_increase(cells, groups):
            doubts.append(f"the dates in {cells.name!r} do not seem to increase. {problem}")
    return f"lags follow the order of the rows, but {doubts[0]}" if doubts else None


def _uneven(times: pd.Series, same: Array, clock: Clock | None) -> str | None:
    if clock is None:
        return (
            f"the times in {times.name!r} are irregular, so one lag spans different lengths of "
            "time. If that is not meant, resample the data to one spacing."
        )
    if times.is_unique:  # the groups take turns in one series, and so skip each other's periods
        times = times.sort_values()
        same = np.ones_like(same)
    absent = (np.diff(clock.ticks(times)) - 1) * same
    if absent.sum() <= (HOLIDAYS * len(times) + 1 if clock.closes else 0):
        return None
    return (
        f"{times.name!r} skips {count(int(absent.sum()), 'period')}, the first after "
        f"{label(times.iloc[int(np.argmax(absent > 0))])}. Pass time={times.name!r}, so that an "
        "absent period counts as a missing value."
    )


def digits_doubt(times: pd.Series) -> str | None:
    """A warning if whole numbers spell dates, as 202312 and 202401 do, and so seem to skip."""
    if times.dtype.kind not in "fiu":
        return None
    distinct = np.unique(times.dropna()).astype(np.int64)
    if len(distinct) < 2:
        return None
    for scale, least, most, remedy in _SPELLINGS:
        years, parts = np.divmod(distinct, scale)
        spelt = 1800 <= years[0] <= years[-1] < 2200 and least <= parts.min() <= parts.max() <= most
        jumps = np.ptp(distinct // (scale if scale <= 1000 else 100)) and np.ptp(parts)
        # A plain count runs through the numbers that no date spells.
        if spelt and jumps and np.diff(distinct).max() > 1:
            return (
                f"{times.name!r} seems to spell dates, such as {distinct[0]}, but is read as a "
                "count of periods, so lags and forecasts go wrong where the digits jump. Convert "
                f"it with {remedy}."
            )
    return None


def far_time_doubt(times: pd.Series, ticks: Array) -> str | None:
    """A warning of a few times that lie beyond a long gap, as one with a mistyped year does."""
    distinct, first = np.unique(ticks, return_index=True)
    if len(distinct) < _LEAST_TIMES:
        return None
    gaps = np.diff(distinct)
    at = int(gaps.argmax())
    before, after = first[: at + 1], first[at + 1 :]
    alone, near = (after[0], before[-1]) if len(after) < len(before) else (before[-1], after[0])
    few = min(len(before), len(after)) <= min(_MOST_ALONE, len(distinct) / 4)
    if not (few and gaps[at] > max((gaps.sum() - gaps[at]) / 2, _LEAST_TIMES)):
        return None
    return (
        f"{times.name!r} has the time {label(times.iloc[alone])}, which lies {gaps[at]:,} periods "
        f"from the rest, the nearest being {label(times.iloc[near])}. If it is a mistake, correct "
        "it or drop its row, since each series is forecast from its last time."
    )


def dated(frame: pd.DataFrame, *, strict: bool = False) -> Iterator[tuple[pd.Series, bool]]:
    """The index levels and columns that may be the rows' times, and whether each is a level.

    If `strict`, dates in digits that cannot be read are an error, and are not passed over.
    """
    for cells, in_index in _like_times(frame):
        try:
            yield as_times(cells, str(cells.name)), in_index
        except (ValueError, TypeError):
            first = cells.dropna().iloc[0]
            if strict and spell_dates([first]) and not re.search("[a-z]{2}", first, re.I):
                raise


def unread_dates(frame: pd.DataFrame) -> Iterator[tuple[pd.Series, AmregError]]:
    """The columns that look like dates and that `dated` passes over, each with the reason."""
    for cells, _ in _like_times(frame):
        try:
            as_times(cells, str(cells.name))
        except AmregError as problem:
            if _hold_dates(cells):
                yield cells, problem


def _like_times(frame: pd.DataFrame) -> Iterator[tuple[pd.Series, bool]]:
    levels = index_levels(frame)
    for name, cells in levels.items():
        named = len(levels) > 1 and re.search("year|time|period|wave|^t$", name, re.I)
        if named or _hold_dates(cells):
            yield cells.rename(name), True
    for at, (column, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind not in "fiub" and _hold_dates(cells := without_views(frame.iloc[:, at])):
            yield cells.rename(str(column)), False


def _hold_dates(cells: pd.Series) -> bool:
    first = cells.iloc[:20].dropna().tolist()
    return any(isinstance(cell, datetime.date | pd.Period) for cell in first) or spell_dates(first)
