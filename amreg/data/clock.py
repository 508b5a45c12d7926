"""The regular spacing of a time column, which turns its times into whole numbers and back."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Categories, Column, as_vector, label, offender
from amreg.data.dtypes import read
from amreg.errors import AmregError

_DAY = 86_400_000_000  # times are held in microseconds
_EVERY_DAY, _WEEKDAYS = "1111111", "1111100"
# The least gap is the spacing only if at least this share of the gaps equal it.
_USUAL = 0.15

Unit = Literal["integer", "period", "month", "day", "instant", "local instant"]


@dataclass(frozen=True)
class Clock:
    """Times are counted in units, and lie `step` of them apart, at `phase` modulo that."""

    unit: Unit
    step: int = 1
    phase: int = 0
    week: str = _EVERY_DAY  # the days that count, from Monday
    day: int = 1  # of the month, for new times
    time_of_day: int = 0

    @classmethod
    def infer(cls, times: pd.Series) -> "Clock":
        """The spacing of a column that `as_times` gave, or an error that shows an odd time."""
        distinct = times.dropna().drop_duplicates().sort_values()
        if len(distinct) < 2:
            raise AmregError(f"{times.name!r} has fewer than two times. Name another column.")
        candidates = _candidates(distinct)
        for clock in candidates:
            counts = clock._count(distinct)
            gaps = np.diff(counts)
            step = int(gaps.min())
            if step > 0 and not (gaps % step).any() and np.mean(gaps == step) >= _USUAL:
                return replace(clock, step=step, phase=int(counts[0] % step))
        gaps = np.diff(candidates[0]._count(distinct))
        usual = pd.Series(gaps).mode().iloc[0]
        odd = int(np.argmax((gaps % usual > 0) if usual else (gaps == 0)))
        before, after = (label(value) for value in distinct.iloc[odd : odd + 2])
        raise AmregError(
            f"The times in {times.name!r} are irregular: {before} is followed by {after}, which "
            "does not fit the spacing of the others. Round or resample them to one spacing."
        )

    def _count(self, times: pd.Series) -> Array:
        """Times that are not missing, in units."""
        if self.unit in ("integer", "period"):
            return times.astype(np.int64).to_numpy()
        if self.unit == "instant" and times.dt.tz is not None:
            times = times.dt.tz_convert(None)
        local = times.dt.tz_localize(None).to_numpy()
        if self.unit == "month":
            return local.astype("M8[M]").astype(np.int64)
        if self.unit == "day":
            return np.busday_count("1970-01-01", local.astype("M8[D]"), self.week)
        return local.astype("M8[us]").astype(np.int64)

    def ticks(self, times: pd.Series) -> Array:
        """Each time's number, such that neighbours differ by 1. None may be missing."""
        if len(times) and _form(times) != {"integer": "integers", "period": "periods"}.get(
            self.unit, "dates"
        ):
            raise AmregError(
                f"{times.name!r} now holds {_form(times)}, unlike in the fit. Convert it to match."
            )
        counts = self._count(times) - self.phase if len(times) else np.zeros(0, dtype=np.int64)
        off = counts % self.step > 0
        if self.week != _EVERY_DAY and self.unit == "day" and len(times):
            off |= np.array([day == "0" for day in self.week])[times.dt.day_of_week.to_numpy()]
        if off.any():
            raise AmregError(
                f"{times.name!r} has the time {label(times[off].iloc[0])}, which does not fit the "
                "spacing that it had in the fit. Correct or drop such rows."
            )
        return counts // self.step

    def times(self, ticks: Array, like: pd.Series) -> pd.Series:
        """The times with these numbers, of the same type as `like`."""
        counts = ticks * self.step + self.phase
        if self.unit == "integer":
            return pd.Series(counts, name=like.name)
        if isinstance(like.dtype, pd.PeriodDtype):
            return pd.Series(pd.arrays.PeriodArray(counts, dtype=like.dtype), name=like.name)
        if self.unit in ("month", "day"):
            days = self._days(counts).astype("M8[us]")
            counts = days.astype(np.int64) + self.time_of_day
        found = pd.Series(counts.astype("M8[us]"), name=like.name)
        if self.unit == "instant" and like.dt.tz is not None:
            found = found.dt.tz_localize("UTC").dt.tz_convert(like.dt.tz)
        elif like.dt.tz is not None:
            summer = np.ones(len(found), dtype=bool)
            found = found.dt.tz_localize(like.dt.tz, summer, "shift_forward")
        return found.astype(like.dtype)

    def _days(self, counts: Array) -> Array:
        if self.unit == "day":
            return np.busday_offset("1970-01-01", counts, "forward", self.week)
        first, last = ((counts + at).astype("M8[M]").astype("M8[D]") - at for at in (0, 1))
        days = np.minimum(first + self.day - 1, last)
        return np.busday_offset(days, 0, "forward" if self.day < 15 else "backward", self.week)

    def season(self, like: pd.Series) -> int | None:
        """The number of steps in the shortest calendar cycle, if there is one."""
        if self.unit == "integer":
            return None
        times = self.times(self.ticks(like.dropna()[:1]) + np.arange(31), like)
        days = np.diff(as_vector(read(times, "")).values).mean()
        cycle = next((cycle for cycle in (1, 7, 365.25) if cycle > 1.5 * days), None)
        return None if cycle is None else round(cycle / days)


def _form(times: pd.Series) -> str:
    if isinstance(times.dtype, pd.PeriodDtype):
        return "periods"
    return "dates" if times.dtype.kind == "M" else "integers"


def _candidates(times: pd.Series) -> list[Clock]:
    """The units to try for these distinct, sorted times."""
    if _form(times) != "dates":
        return [Clock("period" if _form(times) == "periods" else "integer")]
    local = times.dt.tz_localize(None)
    of_day = local.to_numpy().astype("M8[us]").astype(np.int64) % _DAY
    if np.ptp(of_day):
        return [Clock("instant"), Clock("local instant")]
    gaps, weekdays = local.diff().dt.days, set(local.dt.day_of_week)
    day, to_end = local.dt.day, local.dt.days_in_month - local.dt.day
    if gaps.min() >= 25 and min(np.ptp(day), np.ptp(to_end)) <= 4:
        business = weekdays <= set(range(5)) and np.ptp(day) and np.ptp(to_end)
        usual = 31 if to_end.max() <= 4 and (business or not to_end.any()) else day.mode().iloc[0]
        week = _WEEKDAYS if business and (usual == 31 or day.min() == 1) else _EVERY_DAY
        return [Clock("month", week=week, day=int(usual), time_of_day=int(of_day[0]))]
    week = _EVERY_DAY
    if gaps.min() == 1 and len(weekdays) >= 4 and gaps.sum() >= 70:
        week = "".join(str(int(at in weekdays)) for at in range(7))
    elif gaps.min() == 1 and weekdays <= set(range(5)) and gaps.max() >= 3:
        week = _WEEKDAYS
    return [Clock("day", week=week, time_of_day=int(of_day[0]))]


def as_times(series: pd.Series, name: str) -> pd.Series:
    """A time column of any dtype as pandas dates, periods or whole numbers, by position."""
    series = series.reset_index(drop=True).rename(name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(np.asarray(series), name=name).infer_objects()
    if isinstance(series.dtype, pd.PeriodDtype):
        return series
    column: Column = read(series, name)
    if isinstance(column, Categories):
        raise AmregError(
            f"The time column {name!r} holds text such as {offender(column.levels)!r}. Convert "
            "it with pandas.to_datetime."
        )
    if column.times is not None and column.kind != "duration":
        return column.times.reset_index(drop=True).rename(name)
    broken = np.nan_to_num(column.values, posinf=0.5, neginf=0.5) % 1 != 0
    if column.kind not in ("number", "empty") or broken.any():
        raise AmregError(
            f"The time column {name!r} holds {label(series.iloc[int(broken.argmax())])}, but must "
            "hold dates, periods or whole numbers. Convert it, or number the periods."
        )
    return pd.Series(column.values, name=name)
