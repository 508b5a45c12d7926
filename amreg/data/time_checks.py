"""Catch dated rows that are not the evenly spaced series that lags would take them for."""

import contextlib
import datetime
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.clock import Clock, as_times
from amreg.data.columns import label
from amreg.data.frames import index_levels
from amreg.errors import AmregError, count

# Holidays take about 4% of business days, and are no cause for alarm.
_HOLIDAYS = 0.06


def row_order_doubt(frame: pd.DataFrame, groups: Array) -> str | None:
    """What is wrong with taking lags by row within these groups, to judge by the frame's dates."""
    order, doubts = np.argsort(groups, kind="stable"), []
    for times, in_index in dated(frame):
        present = order[times.notna().to_numpy()[order]]
        times, same = times.iloc[present], np.diff(groups[present]) == 0
        steps = np.sign(np.diff(pd.factorize(times, sort=True)[0]))[same]
        if not steps.any():
            continue  # such as a date of birth
        try:
            clock = Clock.infer(times)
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
    return f"lags follow the order of the rows, but {doubts[0]}" if doubts else None


def _uneven(times: pd.Series, same: Array, clock: Clock | None) -> str | None:
    if clock is None:
        return (
            f"the times in {times.name!r} are irregular, so one lag spans different lengths of "
            "time. If that is not meant, resample the data to one spacing."
        )
    if times.is_unique:  # the groups take turns in one series, and so skip each other's periods
        times, same = times.sort_values(), np.ones_like(same)
    absent = (np.diff(clock.ticks(times)) - 1) * same
    business = "0" in clock.week or str(times.dtype) == "period[B]"
    if absent.sum() <= (_HOLIDAYS * len(times) + 1 if business else 0):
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
    for year, form in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if distinct[0] >= 1800 * year and distinct[-1] < 2200 * year:
            dates = pd.to_datetime(distinct.astype(str), format=form, errors="coerce")
            if dates.notna().all() and len(np.unique(distinct // 100)) > 1:
                return (
                    f"{times.name!r} seems to spell dates, such as {distinct[0]}, but is read as "
                    "a count of periods, so lags and forecasts go wrong where the digits jump. "
                    f"Convert it with pandas.to_datetime(column.astype(str), format={form!r})."
                )
    return None


def dated(frame: pd.DataFrame) -> Iterator[tuple[pd.Series, bool]]:
    """The index levels and columns that may be the rows' times, and whether each is a level."""
    levels = [(name, values, True) for name, values in index_levels(frame).items()]
    columns = [
        (str(name), frame.iloc[:, at], False)
        for at, (name, dtype) in enumerate(frame.dtypes.items())
        if dtype.kind not in "fiub"
    ]
    for name, values, in_index in [*levels, *columns]:
        with contextlib.suppress(AmregError, ValueError, TypeError):
            first = values.iloc[:20].dropna().tolist()[:1]
            if first and isinstance(first[0], str) and re.match(r"\d{4}-\d\d", first[0]):
                yield as_times(pd.to_datetime(values, format="ISO8601"), name), in_index
            elif (first and isinstance(first[0], datetime.date | pd.Period)) or (
                in_index and len(levels) > 1 and re.search("year|time|period|wave|^t$", name, re.I)
            ):
                yield as_times(values, name), in_index
