"""A calendar and a spacing on it, which turn times into whole numbers and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import as_vector, label
from amreg.data.dtypes import read
from amreg.data.times import form, zone_of
from amreg.errors import AmregError

# Times are held in microseconds since 1970-01-01, which was a Thursday.
HOUR = 3_600_000_000
DAY = 24 * HOUR
WEEK = 7 * DAY
EVERY_DAY = "1111111"
_YEAR_10000 = 2_932_897 * DAY

Unit = Literal["integer", "period", "month", "day", "offset", "opening", "instant", "local instant"]


@dataclass(frozen=True)
class Clock:
    """Times are counted in units, and lie `step` of them apart, at `phase` modulo that."""

    unit: Unit
    step: int = 1
    phase: int = 0
    week: str = EVERY_DAY  # the days that count, from Monday
    day: int = 1  # of the month, for new times; for an offset, the day from which it counts
    time_of_day: int = 0
    holidays: list[int] = field(default_factory=list)  # days that do not count
    openings: list[int] = field(default_factory=list)  # the times of the week that count
    frequency: str = ""  # pandas' name for the offset, or for the type of the periods
    zone: str | None = None  # where the calendar holds
    in_utc: bool = False  # times with no zone are in UTC, and not in that zone
    staggered: bool = False  # each series keeps its own phase, day and time of day

    @property
    def closes(self) -> bool:
        """Does it skip some days or hours of each week, and so probably holidays too?"""
        working_days = self.unit == "day" and self.week != EVERY_DAY
        return working_days or self.unit == "opening" or self.frequency == "period[B]"

    def count(self, times: pd.Series) -> Array:
        """Times that are not missing, in units."""
        if self.unit in ("integer", "period"):
            return times.astype(np.int64).to_numpy()
        wall = self.wall(times)
        days = (wall // DAY).astype("M8[D]")
        if self.unit == "month":
            return days.astype("M8[M]").astype(np.int64)
        if self.unit == "day":
            return np.busday_count("1970-01-01", days, busdaycal=self._open_days)
        if self.unit == "offset":
            grid, zero = self._grid(int(np.abs(wall // DAY - self.day).max()), 0)
            return np.searchsorted(grid, days) - zero
        if self.unit == "opening":
            counts = wall // WEEK * len(self.openings) + np.searchsorted(self.openings, wall % WEEK)
            return counts - np.searchsorted(self._holiday_openings, counts)
        return wall

    def wall(self, times: pd.Series) -> Array:
        """What a clock on the wall shows at these times, where the calendar holds."""
        if self.in_utc and times.dt.tz is None:
            times = times.dt.tz_localize("UTC")
        zone = "UTC" if self.unit == "instant" else self.zone
        if zone and times.dt.tz is not None:
            times = times.dt.tz_convert(zone)
        return times.dt.tz_localize(None).to_numpy().astype("M8[us]").astype(np.int64)

    def wall_at(self, counts: Array) -> Array:
        """The same, at these counts of units."""
        if self.unit == "opening":
            closed = self._holiday_openings - np.arange(len(self._holiday_openings))
            weeks, at = np.divmod(
                counts + np.searchsorted(closed, counts, "right"), len(self.openings)
            )
            return weeks * WEEK + np.array(self.openings)[at]
        if self.unit == "day":
            days = np.busday_offset("1970-01-01", counts, "forward", busdaycal=self._open_days)
        elif self.unit == "month":
            first, last = ((counts + at).astype("M8[M]").astype("M8[D]") - at for at in (0, 1))
            days = np.minimum(first + self.day - 1, last)
            roll: Literal["forward", "backward"] = "forward" if self.day < 15 else "backward"
            days = np.busday_offset(days, 0, roll, busdaycal=self._open_days)
        elif self.unit == "offset":
            grid, zero = self._grid(0, int(np.abs(counts).max(initial=0)))
            days = grid[zero + counts]
        else:
            return counts
        return days.astype(np.int64) * DAY + self.time_of_day

    @cached_property
    def _open_days(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.week, np.array(self.holidays, dtype="M8[D]"))

    @cached_property
    def _holiday_openings(self) -> Array:
        weeks, days = np.divmod(np.array(self.holidays, dtype=np.int64), 7)
        holiday, opening = np.nonzero(days[:, None] == np.array(self.openings) // DAY)
        return weeks[holiday] * len(self.openings) + opening

    def _grid(self, days: int, counts: int) -> tuple[Array, int]:
        """The offset's dates for so many days and counts either way, and where count 0 lies."""
        for reach in (2**power for power in range(10, 19) if 2**power > days + 400):
            grid = _offset_dates(self.frequency, self.day - reach, self.day + reach)
            zero = int(np.searchsorted(grid, np.datetime64(self.day, "D")))
            if counts < min(zero, len(grid) - zero):
                return grid, zero
        raise AmregError("The times lie over 700 years apart. Correct them, or use fewer steps.")

    def strays(self, times: pd.Series, counts: Array) -> Array:
        """Which times do not lie on the calendar. Any day stands for its month."""
        if self.unit not in ("month", "day", "offset", "opening"):
            return np.zeros(len(times), dtype=bool)
        wall = self.wall(times)
        due = self.wall_at(counts)
        if self.unit == "opening":
            return wall != due
        off = (wall // DAY != due // DAY) & (self.unit != "month")
        if self.zone and zone_of(times) not in (None, self.zone):
            # Another zone's midnight could stand for either of two days here.
            off |= (wall - self.time_of_day) % DAY > HOUR
        return off

    def ticks(self, times: pd.Series) -> Array:
        """Each time's number, such that neighbours differ by 1. None may be missing."""
        if not len(times):
            return np.zeros(0, dtype=np.int64)
        if form(times) != {"integer": "integers", "period": "periods"}.get(self.unit, "dates"):
            raise AmregError(
                f"{times.name!r} now holds {form(times)}, unlike in the fit. Convert it to match."
            )
        if self.unit == "period" and self.frequency not in ("", str(times.dtype)):
            raise AmregError(
                f"{times.name!r} now holds {times.dtype}, but held {self.frequency} in the fit. "
                "Pass rows of the same frequency, or fit again."
            )
        counts = self.count(times)
        off = self.strays(times, counts)
        if not self.staggered:
            off |= (counts - self.phase) % self.step > 0
        if off.any():
            raise AmregError(
                f"{times.name!r} has the time {label(times[off].iloc[0])}, which does not fit the "
                "spacing that it had in the fit. Correct or drop such rows."
            )
        return (counts - self.phase) // self.step

    def times(self, ticks: Array, like: pd.Series) -> pd.Series:
        """The times with these numbers, of the same type as `like` if that can hold them."""
        counts = ticks * self.step + self.phase
        if self.unit == "integer":
            return pd.Series(counts, name=like.name)
        if isinstance(like.dtype, pd.PeriodDtype):
            return pd.Series(pd.arrays.PeriodArray(counts, dtype=like.dtype), name=like.name)
        wall = self.wall_at(counts)
        if wall.max(initial=0) >= _YEAR_10000:
            raise AmregError(f"{like.name!r} would pass the year 9999. Ask for fewer steps.")
        found = pd.Series(wall.astype("M8[us]"), name=like.name)
        if like.dt.tz is not None or self.in_utc:
            zone = "UTC" if self.unit == "instant" else self.zone or like.dt.tz
            summer = np.ones(len(found), dtype=bool)
            found = found.dt.tz_localize(zone, summer, "shift_forward").dt.tz_convert(like.dt.tz)
        beyond_nanoseconds = np.abs(wall).max(initial=0) > 2**63 // 1000 - DAY
        return found if beyond_nanoseconds else found.astype(like.dtype)

    def own_times(self, ticks: Array, times: pd.Series, series: Array) -> pd.Series:
        """The times with these numbers, which have a row for each series.

        `series` numbers the series of some `times`, from which each takes its own weekday, day of
        the month and time of day.
        """
        counts = self.count(times)
        habits = pd.DataFrame({"phase": self.phase + (counts - self.phase) % self.step})
        if self.unit in ("day", "month"):
            habits["time_of_day"] = self.wall(times) % DAY
        if self.unit == "month" and self.week == EVERY_DAY:
            dates = pd.DatetimeIndex(self.wall(times).astype("M8[us]"))
            habits["day"] = np.where(dates.is_month_end, 31, dates.day)
        habits = habits.groupby(series).min()
        places = np.arange(ticks.size).reshape(ticks.shape)
        parts = []
        for _, alike in habits.groupby(list(habits)):
            clock = replace(self, **{str(name): alike[name].iloc[0] for name in alike})
            own = clock.times(ticks[alike.index].ravel(), times)
            parts.append(own.set_axis(places[alike.index].ravel()))
        return pd.concat(parts).sort_index()

    def week_length(self, like: pd.Series) -> int | None:
        """The number of steps in a week, if a day has several."""
        if self.unit == "opening":
            return max(len(self.openings) // self.step, 1)
        days = self._days(like)
        return round(7 / days) if days < 1 / 1.5 else None

    def _days(self, like: pd.Series) -> float:
        """The mean length of a step."""
        times = self.times(self.ticks(like.dropna()[:1]) + np.arange(31), like)
        return float(np.diff(as_vector(read(times, "")).values).mean())

    def season(self, like: pd.Series) -> int | None:
        """The number of steps in the shortest calendar cycle, if there is one."""
        if self.unit == "integer":
            return None
        if self.unit == "opening":
            daily = np.unique(np.array(self.openings) // DAY, return_counts=True)[1]
            return max(int(daily.sum() if np.ptp(daily) else daily[0]) // self.step, 1)
        days = self._days(like)
        cycle = next((cycle for cycle in (1, 7, 365.25) if cycle > 1.5 * days), None)
        return None if cycle is None else round(cycle / days)


@lru_cache(maxsize=32)
def _offset_dates(frequency: str, first: int, last: int) -> Array:
    start, end = (pd.Timestamp(np.datetime64(day, "D")) for day in (first, last))
    return pd.date_range(start, end, freq=frequency, unit="s").to_numpy().astype("M8[D]")
