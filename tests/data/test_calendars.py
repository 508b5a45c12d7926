"""Calendars, time zones, and times that are spelt as text or as numbers."""

import datetime
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import close, refused, same_fit, warned
from pandas.tseries.holiday import USFederalHolidayCalendar

import amreg

US = USFederalHolidayCalendar().holidays("2020-01-01", "2030-01-01").tolist()
TRADING = pd.offsets.CustomBusinessDay(holidays=US)


def dates(freq, n=63, start="2023-01-01", **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


def frame(times):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"t": times, "y": rng.normal(size=len(times))})


def week(mask, n):
    return dates(pd.offsets.CustomBusinessDay(weekmask=mask), n)


def utc(freq, zone, n=123, start="2023-01-01"):
    return dates(freq, n, start, tz=zone).tz_convert("UTC")


def midnights(zone, start):
    hours = dates("h", 24 * 300, start, tz=zone)
    return hours[~hours.tz_localize(None).normalize().duplicated()]


HOURS = dates("h", 24 * 30, "2023-03-01", tz="America/New_York")
SHOP = HOURS[(HOURS.hour >= 9) & (HOURS.hour < np.array([18] * 5 + [13, 0])[HOURS.day_of_week])]
CALENDARS = {
    "three weeks without Sundays": week("1111110", 21),
    "Sunday to Thursday": week("1111001", 28),
    "Tuesday to Thursday": week("0111000", 33),
    "Mondays and Thursdays": week("1001000", 23),
    "weekends": week("0000011", 23),
    "every other working day": dates("2B"),
    "opening hours": dates("bh", 83),
    "four days of opening hours": dates("bh", 33),
    "short Saturdays": SHOP,
    "short Saturdays in UTC": SHOP.tz_convert("UTC"),
    "weekday hours": HOURS[HOURS.day_of_week < 5][:-22],
    "a lunch break": HOURS[HOURS.hour.isin([9, 10, 11, 14, 15])],
    **{name: dates(name) for name in ("SMS", "SME", "SMS-16", "BQE", "2W")},
    "last Thursdays": dates(pd.offsets.LastWeekOfMonth(weekday=3)),
    **{f"WOM-{n}TUE": dates(f"WOM-{n}TUE") for n in (1, 2, 3, 4)},
    "quarterly third Fridays": dates("WOM-3FRI", 120)[2::3],
    "13 weeks": dates("13W", 15, "2019-01-15"),
    "fiscal quarters": dates("REQ-N-JAN-SAT-4", 43),
    "fiscal years": dates("RE-N-DEC-SAT", 23),
    "Paris days in UTC": utc("D", "Europe/Paris", 301),
    "Paris days in UTC with no zone": utc("D", "Europe/Paris", 301).tz_localize(None),
    "New York working days in UTC": utc("B", "America/New_York"),
    "Sydney months in UTC": utc("MS", "Australia/Sydney", 40),
    "Tokyo month ends in UTC": utc("ME", "Asia/Tokyo"),
    "Delhi half months in UTC": utc("SMS", "Asia/Kolkata"),
    "Cairo": midnights("Africa/Cairo", "2023-01-01"),
    "Cairo up to its change": midnights("Africa/Cairo", "2023-01-01")[:119],
    "Havana": midnights("America/Havana", "2023-02-01"),
    "Santiago in UTC": midnights("America/Santiago", "2023-01-01").tz_convert("UTC"),
}


@pytest.mark.parametrize("times", CALENDARS.values(), ids=CALENDARS)
def test_a_calendar_is_found_from_the_dates_alone(times, tmp_path):
    data = frame(times[:-3])
    r = amreg.fit("y ~ lags(y, 2)", data.sample(frac=1, random_state=0), time="t")
    close(r.params, amreg.fit("y ~ lags(y, 2)", data[["y"]]).params)
    r.save(tmp_path / "m")
    assert amreg.load(tmp_path / "m").forecast(3, history=data).index.equals(times[-3:])


@pytest.mark.parametrize("name", ["short Saturdays", "SME", "WOM-2TUE", "Paris days in UTC"])
def test_an_absent_period_of_a_calendar_is_missing(name):
    data = frame(CALENDARS[name])
    r = amreg.fit("y ~ lag(y)", data.drop([20, 33, 34, *range(40, 52)]), time="t")
    assert r.nobs == len(data) - 15 - 4


FREQUENCIES = {
    "trading days": dates(TRADING, 130, "2023-01-01"),
    "trading hours": dates(pd.offsets.CustomBusinessHour(holidays=US, start="09:30"), 82),
    "first trading days": dates(pd.offsets.CustomBusinessMonthBegin(holidays=US), 13),
    "one six-day week": week("1111110", 9),
    "third Sundays": dates("3WOM-3SUN", 19, "2019-01-15"),
    "fiscal quarters": dates("REQ-L-DEC-SAT-1", 24),
    "24 hours": dates("24h", 73, tz="America/New_York"),
}


@pytest.mark.parametrize("times", FREQUENCIES.values(), ids=FREQUENCIES)
def test_the_frequency_of_an_index_is_honoured(times):
    y = frame(times[:-3]).y.to_numpy()
    forms = {"index": pd.DataFrame({"y": y}, times[:-3]), "t": {"t": times[:-3], "y": y}}
    for time, data in forms.items():
        r = pickle.loads(pickle.dumps(amreg.fit("y ~ lag(y)", data, time=time)))
        assert r.nobs == len(y) - 1 and r.forecast(3).index.equals(times[-3:])


def test_holidays_say_what_they_cost():
    data = frame(dates(TRADING, 255))
    with warned("skips 11 periods.*cost 54 of the 255 rows.*leave out time="):
        r = amreg.fit("y ~ lags(y, 5)", data, time="t")
    assert r.nobs == amreg.fit("y ~ lags(y, 5)", data).nobs - 54
    with refused("'y' at 2024-01-01.*consecutive"):
        r.forecast(1, history=data[:253])


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        ("D", "%Y-%m-%d"),
        ("MS", "%Y-%m"),
        ("h", "%Y-%m-%dT%H:%M"),
        ("D", " %Y/%m/%d"),
        ("D", "%Y%m%d"),
        ("D", "%d.%m.%Y"),
        ("D", "%m/%d/%Y"),
        ("MS", "%b %Y"),
        ("D", "%d %B %Y"),
        ("W-MON", "%G-W%V"),
    ],
)
def test_dates_as_text_are_read(freq, spelling):
    data = frame(dates(freq))
    text = data.assign(t=data.t.dt.strftime(spelling))
    r, expected = (amreg.fit("y ~ lag(y) + t", d, time="t") for d in (text, data))
    same_fit(r, expected)
    close(expected.predict(text), r.predict(data))
    assert r.forecast(2).index.equals(dates(freq, 65)[-2:])


def test_other_spellings(close_figures):
    r = amreg.fit("y ~ lag(y)", frame(dates("QS").to_period("Q").astype(str)), time="t")
    assert r.forecast(1).index[0] == pd.Period("2038Q4")
    r = amreg.fit("y ~ lag(y)", frame(np.arange(1990, 2020).astype(str)), time="t")
    assert r.forecast(1).index[0] == 2020
    paris = dates("D", 123, tz="Europe/Paris")
    text = frame(paris[:-1].astype(str))
    text.loc[5, "t"] = None
    r = amreg.fit("y ~ lag(y) + s(t)", text, time="t")
    assert r.nobs == 119 and r.forecast(1).index[0] == paris[-1]
    assert r.plot("effect", variable="t").lines


@pytest.mark.parametrize(
    ("texts", "pattern"),
    [
        (dates("MS").strftime("%d/%m/%Y"), "'01/02/2023', in which either the day or the month"),
        (dates("D").strftime("%d/%m/%y"), "'01/01/23'.*format="),
        ([*dates("D").astype(str), "2023-02-30"], "'2023-02-30'"),
        ([*dates("D").astype(str), "Total"], "'Total'"),
        ([*dates("h", tz="UTC").astype(str), "2023-02-01 00:00"], "'2023-02-01 00:00'"),
        (["2023.1", "2023.2", "2023.3", "2023.4"], "'2023.1'"),
    ],
)
def test_doubtful_text_is_refused(texts, pattern):
    with refused(pattern):
        amreg.fit("y ~ lag(y)", frame(texts), time="t")


@pytest.mark.parametrize(
    "numbers",
    [
        dates("W-MON", 80).strftime("%G%V").astype(int),
        dates("D", 80, "2023-12-01").strftime("%Y%j").astype(int),
        dates("h").strftime("%Y%m%d%H").astype(int),
        dates("QS").year * 10 + dates("QS").quarter,
        dates("QS").year * 100 + dates("QS").quarter,
    ],
)
def test_the_remedy_for_dates_as_numbers_works(numbers):
    data = frame(numbers)
    with warned("seems to spell dates") as caught:
        amreg.fit("y ~ lag(y)", data, time="t")
    remedy = str(caught[0].message).split("Convert it with ")[1].removesuffix(".")
    data["t"] = eval(remedy, {"pandas": pd, "column": data.t})
    assert amreg.fit("y ~ lag(y)", data, time="t").nobs == len(data) - 1


@pytest.mark.parametrize("zone", ["America/New_York", "dateutil/Asia/Kolkata", "-03:30", "UTC"])
@pytest.mark.parametrize("term", ["fourier(t, 1, 'day')", "s(t, period='day')"])
def test_an_instant_has_one_prediction(zone, term, tmp_path):
    if zone.startswith("dateutil"):
        pytest.importorskip("pandas", "3", reason="older releases can fail on such a zone")
    data = frame(dates("h", 96, tz=zone))
    data["y"] = np.sin(data.t.dt.hour * np.pi / 12) + data.y / 100
    elsewhere = data.assign(t=data.t.dt.tz_convert("Asia/Tokyo"))
    for given in (data, dd.from_pandas(data, 2)):
        amreg.fit(f"y ~ {term}", given).save(tmp_path / "m")
        close(amreg.load(tmp_path / "m").predict(elsewhere), data.y, 0.05)


def test_history_and_future_in_other_zones():
    data = frame(dates("D", tz="Asia/Tokyo")).assign(x=lambda d: d.y.round(1))
    r = amreg.fit("y ~ x + fourier(t, 1, 'week')", data[:60], time="t")
    history, future = (data.assign(t=data.t.dt.tz_convert(z)) for z in ("UTC", "America/Lima"))
    found = r.forecast(future=future[60:], history=history[:60])
    close(found.fit, r.predict(data[60:]))
    assert (found.index == data.t[60:]).all()
    with refused("does not fit the spacing"):
        r.forecast(future=data[60:].assign(t=dates("D", tz="UTC")[60:]))


def test_hours_with_no_zone_are_not_matched_to_zoned_ones():
    data = frame(dates("h", tz="Europe/Paris")).assign(x=np.arange(63))
    with refused("tz_localize"):
        amreg.fit("y ~ x", data[:60], time="t").forecast(future=data.assign(t=dates("h")))


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        (dates("MS").to_period("M"), dates("QS").to_period("Q")),
        (dates("MS"), dates("QS")),
        (dates("MS"), dates("D")),
        (dates("D"), dates("W")),
        (dates("D"), dates("h")),
    ],
)
def test_a_history_of_another_frequency_is_refused(fitted, given):
    with refused("same frequency"):
        amreg.fit("y ~ lag(y)", frame(fitted), time="t").forecast(1, history=frame(given))


def test_dates_beyond_nanoseconds(close_figures):
    r = amreg.fit("y ~ t", frame(dates("YS", 320, "1700", unit="s").as_unit("ns")), time="t")
    found = r.forecast(300)
    assert found.index[-1].year == 2319
    close(found.fit[-1:], r.predict({"t": np.array(["2319-01-01"], "M8[s]")}))
    assert r.plot("effect").lines


@pytest.mark.parametrize(
    ("freq", "period", "pattern"),
    [
        ("MS", 12, 'write "year"'),
        ("h", 24, 'write "day"'),
        ("B", 5, 'write "week"'),
        ("YS", 11, "too far"),
    ],
)
def test_the_period_of_a_curve_in_rows_warns(freq, period, pattern):
    with warned(pattern):
        amreg.fit(f"y ~ s(t, period={period})", frame(dates(freq)))


def test_times_of_day_are_durations():
    data = frame(pd.to_timedelta(np.arange(50) * 30, "min"))
    cells = [
        at if at.days else (datetime.datetime.min + at).time()
        for at in map(pd.Timedelta.to_pytimedelta, data.t)
    ]
    cells[3] = None
    same_fit(amreg.fit("y ~ t", data.assign(t=cells)), amreg.fit("y ~ t", data.drop(3)))
    for cells in (dates("D", 50).date, dates("h", 50).time):
        cells[9] = "10/02/2024"
        with refused(r"'10/02/2024' \(at index 9\)"):
            amreg.fit("y ~ t", data.assign(t=cells))
