"""Place the rows of future= after the last observations: by their dates, or else in order."""

import contextlib

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.calendars import infer_clock
from amreg.data.columns import label
from amreg.data.table import Table
from amreg.data.time_checks import dated
from amreg.data.times import as_times, form, zone_of
from amreg.errors import AmregError, listing, within
from amreg.formula.timeline import Places, Timeline, in_row_order


def future_steps(
    past: Timeline, last: Array, ahead: Table, rows: Array, groups: Array, used: list[str]
) -> Places:
    """The series and step of these rows. `last` has each series' latest row of the past.

    `used` names the formula's own columns, whose dates need not be the rows' times.
    """
    own = None if past.time is None else past.times
    if past.time is not None and past.time in ahead.names:
        numbered = past.time in ahead.levels and isinstance(ahead.frame.index, pd.RangeIndex)
        times = as_times(ahead.series(past.time), past.time).iloc[rows]
        if past.time != "index" or not numbered:
            return _matched(past, last, times, groups)
    earlier = {times.name: times for times, _ in dated(past.table.frame)}
    found: dict[str, Places] = {}
    others = ahead.frame if own is None else ahead.frame.drop(columns=used, errors="ignore")
    for times, _ in dated(others, strict=own is not None and form(own) != "integers"):
        times = times.iloc[rows]
        name = str(times.name)
        known = times.notna().to_numpy()
        if pd.MultiIndex.from_arrays([groups[known], times[known]]).has_duplicates:
            continue  # such as the day on which a plan was made
        twin = earlier.get(name)
        if own is not None and form(own) != "integers" and (twin is None or twin.equals(own)):
            found[name] = _borrowed(past, last, times, groups)
            continue
        if twin is None and len(earlier) == 1:
            (twin,) = earlier.values()
        if twin is not None:
            _check_order(twin, last, times, groups)
    if len({places.ticks.tobytes() for places in found.values()}) > 1:
        raise AmregError(
            f"future has different dates in {listing(found)}. Name the right ones {past.time!r}."
        )
    return next(iter(found.values()), Places(groups, in_row_order(groups) + 1))


def _matched(past: Timeline, last: Array, times: pd.Series, groups: Array) -> Places:
    both_dates = form(times) == form(past.times) == "dates"
    zones = {zone_of(times), zone_of(past.times)}
    if both_dates and past.clock.unit == "instant" and None in zones and zones - {None, "UTC"}:
        raise AmregError(
            f"Only one of future and the history has a time zone in {times.name!r}. Give the "
            "other its zone with tz_localize."
        )
    places = past.places_at(times, groups)
    return Places(places.groups, places.ticks - past.clock.ticks(past.times.iloc[last])[groups])


def _borrowed(past: Timeline, last: Array, times: pd.Series, groups: Array) -> Places:
    """Match on dates that go by another name than the time column."""
    with within(f"future, whose dates in {times.name!r} stand for {past.time!r}"):
        places = _matched(past, last, times, groups)
        if not (places.ticks[places.groups >= 0] == 1).any():
            raise AmregError(
                "none is the period after the last observation. Correct the dates, or drop them "
                "to take the rows in order."
            )
    return places


def _check_order(earlier: pd.Series, last: Array, times: pd.Series, groups: Array) -> None:
    """Refuse rows that would be taken in order, if their dates do not go on from the history's."""
    latest = earlier.iloc[last]
    alike = form(earlier) == form(times) and (zone_of(earlier) is None) == (zone_of(times) is None)
    if not alike or form(times) == "integers" or latest.hasnans or times.hasnans:
        return
    if not (earlier.dropna().is_monotonic_increasing or len(last) > 1):
        return  # these dates do not order the rows
    if form(times) == "periods" and times.dtype != earlier.dtype:
        return
    if zone_of(times) is not None:
        times = times.dt.tz_convert(earlier.dt.tz)
    times = times.reset_index(drop=True)
    before = times.groupby(groups).shift().fillna(latest.iloc[groups].reset_index(drop=True))
    off = (times <= before).to_numpy()
    with contextlib.suppress(AmregError):
        clock = infer_clock(earlier)
        if not clock.closes and np.ptp(clock.ticks(earlier.dropna())) < earlier.nunique():
            off = off | (clock.ticks(times) - clock.ticks(before) != 1)
    if off.any():
        row = int(off.argmax())
        raise AmregError(
            f"The rows of future are taken in order, but in {times.name!r} they have "
            f"{label(times[row])} next after {label(before[row])}. Pass only the coming periods, "
            f"in order, or fit with time={earlier.name!r} to match rows by their dates."
        )
