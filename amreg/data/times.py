"""Read a time column, even from text, and put zoned times in the zone of the fit."""

import contextlib
import datetime
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Categories, Column, Numbers, label
from amreg.data.dtypes import read
from amreg.errors import AmregError

_MONTH = r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)"
_YEAR_FIRST = r"\d{4}[-/.]\d\d?([-/.]\d\d?([ T].*)?)?|(1[89]|2[01])\d{6}(T.*)?"
_YEAR_LAST = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})( .*)?"
_SHORT_YEAR = r"(\d\d?)[-/.](\d\d?)[-/.](\d\d)( .*)?"
_MONTH_AND_YEAR = r"(\d\d?)[-/](\d{4})"
_MONTH_NAMED = rf"(?=.*\d{{4}})(?=.*{_MONTH})[\w ,.:/-]{{7,32}}"
_NAMED_SHORT_YEAR = rf"(?:(\d\d?)[-/ ])?({_MONTH})[a-z]*[-/ ]'?(\d\d)"
_QUARTER = r"\d{4}[- ]?Q[1-4]|Q[1-4][-/ ]?\d{4}"
_WEEK = r"\d{4}[- ]?W\d\d?"
_DATE = re.compile(
    f"{_YEAR_FIRST}|{_YEAR_LAST}|{_SHORT_YEAR}|{_MONTH_AND_YEAR}|{_MONTH_NAMED}"
    f"|{_NAMED_SHORT_YEAR}|{_QUARTER}|{_WEEK}",
    re.IGNORECASE,
)
_OFFSET = r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)$"


def as_times(series: pd.Series, name: str) -> pd.Series:
    """A time column of any dtype as pandas dates, periods or whole numbers, by position."""
    series = series.reset_index(drop=True).rename(name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(np.asarray(series), name=name).infer_objects()
    if isinstance(series.dtype, pd.PeriodDtype):
        return series
    column = read(series, name)
    if isinstance(column, Categories):
        parsed = _from_text(pd.Series(column.levels, dtype=object).str.strip(), name)
        return parsed.reindex(column.codes).reset_index(drop=True).rename(name)
    if column.times is not None and column.kind != "duration":
        return column.times.reset_index(drop=True).rename(name)
    broken = np.nan_to_num(column.values, posinf=0.5, neginf=0.5) % 1 != 0
    if column.kind not in ("number", "empty") or broken.any():
        raise AmregError(
            f"The time column {name!r} holds {label(series.iloc[int(broken.argmax())])}, but must "
            "hold dates, periods or whole numbers. Convert it, or number the periods."
        )
    return pd.Series(column.values, name=name)


def form(times: pd.Series) -> Literal["periods", "dates", "integers"]:
    """Which of the three a column from `as_times` holds."""
    if isinstance(times.dtype, pd.PeriodDtype):
        return "periods"
    return "dates" if times.dtype.kind == "M" else "integers"


def spell_dates(cells: Collection[object]) -> bool:
    """Are most of these cells texts that look like dates, and not like words or numbers?"""
    texts = (cell.strip() for cell in cells if isinstance(cell, str))
    dates = [t for t in texts if _DATE.fullmatch(t) and not t.replace(".", "", 1).isdigit()]
    return 2 * len(dates) > len(cells)


def may_increase(cells: pd.Series, groups: Array) -> bool:
    """Is there a reading of these texts in which the dates of each group rise from row to row?"""
    for reading in _readings(cells.astype(str).str.strip().reset_index(drop=True)):
        known = reading.notna().to_numpy()
        rising = reading[known].groupby(groups[known]).is_monotonic_increasing
        if 2 * known.sum() > len(known) and rising.all():
            return True
    return False


def _from_text(texts: pd.Series, name: str) -> pd.Series:
    """Distinct texts as times. They must share one spelling, which has only one reading."""
    texts = texts[texts != ""]
    readings = _readings(texts) if len(texts) else [pd.Series(dtype=float)]
    whole = [reading for reading in readings if reading.notna().all()]
    if not whole:
        odd = texts[max(readings, key=pd.Series.count).isna()].iloc[0]
        raise AmregError(
            f"The time column {name!r} holds the text {odd!r}, which cannot be read as a date "
            "for certain. Correct it, or convert the column with pandas.to_datetime and format=."
        )
    for other in whole[1:]:
        if (differs := whole[0] != other).any():
            raise AmregError(
                f"The time column {name!r} holds text such as {texts[differs].iloc[0]!r}, in which "
                "either the day or the month may come first, or a year may be a day. Convert it "
                "with pandas.to_datetime and format=."
            )
    return whole[0]


def _readings(texts: pd.Series) -> list[pd.Series]:
    """Each way to read the commonest spelling, with gaps where a text does not fit it."""

    def spelt(pattern: str) -> pd.Series | None:
        fits = texts.str.fullmatch(pattern, case=False)
        return texts.where(fits) if fits.mean() >= 0.5 else None

    if (found := spelt(_YEAR_FIRST)) is not None and not texts.str.fullmatch(r"\d+\.\d+").any():
        return [_iso(found)]
    if (found := spelt(_YEAR_LAST)) is not None:
        orders = (r"\3-\1-\2\4", r"\3-\2-\1\4")
        return [_iso(found.str.replace(_YEAR_LAST, order, regex=True)) for order in orders]
    if (found := spelt(_SHORT_YEAR)) is not None:
        a, b, c, time = (part for _, part in found.str.extract(_SHORT_YEAR).items())
        fields = [(c, a, b), (c, b, a), (a.where(a.str.len() == 2), b, c)]
        return [_iso(_full_years(y) + "-" + m + "-" + d + time.fillna("")) for y, m, d in fields]
    if (found := spelt(_MONTH_AND_YEAR)) is not None:
        return [_iso(found.str.replace(_MONTH_AND_YEAR, r"\2-\1", regex=True))]
    if (found := spelt(_NAMED_SHORT_YEAR)) is not None:
        return _with_short_years(found)
    if (found := spelt(_QUARTER)) is not None:
        quarters = found.str.replace(r"([Qq]\d)\D?(\d{4})", r"\2\1", regex=True)
        quarters = quarters.str.replace(r"[- ]", "", regex=True)
        return [pd.Series(pd.PeriodIndex(quarters, freq="Q"), texts.index)]
    if (found := spelt(_WEEK)) is not None:
        mondays = found.str.replace(r"\D+", " ", regex=True) + " 1"
        return [pd.to_datetime(mondays, format="%G %V %u", errors="coerce")]
    if (found := spelt(_MONTH_NAMED)) is not None:
        return [pd.to_datetime(found, format="mixed", errors="coerce")]
    return [pd.to_numeric(texts.where(texts.str.fullmatch(r"-?\d+")))]


def _full_years(digits: pd.Series) -> pd.Series:
    """Years of two digits, in the centuries that keep them closest together and before 2050."""
    years = pd.to_numeric(digits)
    seen = np.unique(years.dropna())
    if not len(seen):
        return digits
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    full = last + (2000 if last < 50 else 1900) - (last - years) % 100
    return full.map("{:.0f}".format).where(years.notna())


def _with_short_years(texts: pd.Series) -> list[pd.Series]:
    """Jan-18 could be a day with no year. It is a month if that spaces the texts more evenly."""
    parts = texts.str.extract(_NAMED_SHORT_YEAR, flags=re.IGNORECASE)
    day, month, number = (part for _, part in parts.items())
    dates, days = (
        pd.to_datetime(spelt, format="%Y %b %d", errors="coerce")
        for spelt in (
            _full_years(number) + " " + month + " " + day.fillna("1"),
            "2000 " + month + " " + number,
        )
    )
    months = 12 * dates.dt.year + dates.dt.month
    plain = day.notna().any() or _evenness(months) > _evenness(days.dt.day_of_year)
    return [dates] if plain else [dates, days]


def _evenness(counts: pd.Series) -> float:
    """The share of the gaps that equal the commonest."""
    gaps = np.diff(np.unique(counts.dropna())).astype(int)
    return float(np.bincount(gaps).max() / len(gaps)) if len(gaps) else 0.0


def _iso(texts: pd.Series) -> pd.Series:
    """Times with several offsets from UTC go into UTC, and any among them with none are unread."""
    offsets = texts.str.extract(_OFFSET, expand=False)
    if offsets.notna().any():
        texts = texts.where(offsets.notna())
    return pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=offsets.nunique() > 1)


def zone_of(times: pd.Series) -> str | None:
    """The name under which pandas finds these dates' time zone again, if they have one."""
    zone = getattr(times.dtype, "tz", None)
    if zone is None:
        return None
    if (fixed := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(fixed))
    name = getattr(zone, "_filename", str(zone)).rpartition("zoneinfo/")[2]  # dateutil's is a path
    with contextlib.suppress(KeyError, ValueError, OSError):
        return str(pd.DatetimeTZDtype(tz=name).tz)
    return None


def zone_state(columns: dict[str, Column]) -> dict[str, object]:
    """The zones of the columns that have one, as a fit stores them."""
    return {
        f"zone {name}": "UTC" if column.times is None else zone_of(column.times)
        for name, column in columns.items()
        if isinstance(column, Numbers) and column.kind == "zoned date"
    }


def in_stored_zone(column: Column, state: dict[str, object]) -> Column:
    """The same instants in the zone that the column had in the fit, if that was stored."""
    if column.kind != "zoned date" or not isinstance(column, Numbers) or column.times is None:
        return column
    zone = state.get(f"zone {column.name}")
    if not isinstance(zone, str) or zone == zone_of(column.times):
        return column
    return replace(column, times=column.times.dt.tz_convert(zone))
