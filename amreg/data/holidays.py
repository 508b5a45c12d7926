"""Calendars of holidays, and the periods that hold them."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from amreg.core.linalg.matrix import Array
from amreg.data.clock import form
from amreg.errors import AmregError, listing

# An event is a place, a space and a name. With no name it is that of any holiday.
ON, BEFORE, AFTER, WEEKEND = "on", "before", "after", "weekend"
_MONTH = 30.44  # days


def read_calendar(holidays: object) -> str:
    """What holidays= says, as a text: a country's code, or the JSON of some dates and names."""
    if country := getattr(holidays, "country", None):  # such a mapping is empty until it is asked
        holidays = "-".join(filter(None, [country, getattr(holidays, "subdiv", None)]))
    if isinstance(holidays, str):
        _of_country(holidays, 2000, 2000)
        return holidays
    if not isinstance(holidays, Mapping | pd.Series) or not len(holidays):
        raise AmregError(
            'holidays must be a country such as "US" or "US-CA", or a mapping from dates to '
            'names such as {"2024-11-29": "Black Friday"}.'
        )
    pairs = []
    for key, name in holidays.items():
        try:
            # A number is no date, and 03/04/2024 could be either of two.
            day = pd.to_datetime(str(key), format="ISO8601")
            pairs.append([day.strftime("%Y-%m-%d"), str(name)])
        except ValueError:
            raise AmregError(f"holidays has the key {key!r}. Write dates as 2024-11-29.") from None
    return json.dumps(sorted(pairs))


def describe(calendar: str) -> str:
    return "your own" if calendar.startswith("[[") else f"those of {calendar}"


@lru_cache(maxsize=32)
def _of_country(code: str, first: int, last: int) -> list[list[str]]:
    try:
        import holidays
    except ImportError:
        raise AmregError(
            f'holidays={code!r} needs the holidays package: pip install "amreg[holidays]". Or '
            "give your own mapping from dates to names."
        ) from None
    country, _, region = code.partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise AmregError(f'holidays={code!r} is no known country. Use its code, such as "US".')
    if region and region not in known[country]:
        raise AmregError(
            f"holidays={code!r} is no known region. {country} has {listing(known[country])}."
        )
    # The language is fixed, as it would otherwise follow the machine's.
    days = holidays.country_holidays(
        country, region or None, range(first, last + 1), language="en_US"
    )
    return [[str(day), name] for day in sorted(days) for name in days.get_list(day)]


def as_days(times: pd.Series) -> Array:
    """The local dates on which these times start."""
    if form(times) == "integers":
        raise AmregError(
            f"holidays= needs dates, and {times.name!r} holds whole numbers. Convert it."
        )
    times = times.dt.start_time if form(times) == "periods" else times.dt.tz_localize(None)
    return times.to_numpy().astype("M8[D]")


def period_length(days: Array) -> int:
    """In days, and at least 1."""
    gaps = np.diff(np.unique(days[~np.isnat(days)])).astype(int)
    return int(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1


def events(
    calendar: str, days: Array, length: int, wanted: Sequence[str] | None = None
) -> pd.DataFrame:
    """For periods of this length that start on these days: whether each has each event.

    With `wanted`, the events are those. Otherwise they are all that occur.
    """
    distinct, at = np.unique(days, return_inverse=True)
    marks: dict[str, Array] = defaultdict(lambda: np.zeros(len(distinct)))
    years = distinct[[0, -1]].astype("M8[Y]").astype(int) + 1970
    own = calendar.startswith("[[")
    listed = json.loads(calendar) if own else _of_country(calendar, years[0] - 1, years[1] + 1)
    for place, starts, ends in _periods(distinct, length):
        for day, name in ((np.datetime64(day), name) for day, name in listed):
            holds = slice(*(np.searchsorted(edges, day, "right") for edges in (ends, starts)))
            if holds.start < holds.stop:
                marks[f"{place} {name}"][holds] = marks[f"{place} "][holds] = 1
                if place == ON and length == 1 and not np.is_busday(day):
                    marks[f"{WEEKEND} "][holds] = 1
    names = sorted(marks) if wanted is None else wanted
    values = np.reshape([marks[name] for name in names], (len(names), len(distinct)))
    return pd.DataFrame(values.T[at], columns=list(names))


def _periods(days: Array, length: int) -> Iterator[tuple[str, Array, Array]]:
    """By place: the days within which a holiday must lie for each period to have that place."""
    starts = days
    if length >= 28:
        length = round(length / _MONTH)
        starts = days.astype("M8[M]")
        starts = starts - (length - 1) * ((days - starts).astype(int) >= 27)  # dated by its end
    for place, shift in ((ON, 0), (BEFORE, 1), (AFTER, -1)):
        first = starts + shift * length
        yield place, first.astype("M8[D]"), (first + length).astype("M8[D]")


def prior_sd(names: Sequence[str]) -> Array:
    """In proportion. One holiday departs from what all share, and the day itself matters most."""
    return np.array(
        [(1 + name.endswith(" ")) / (1 + name.startswith((BEFORE, AFTER))) for name in names]
    )
