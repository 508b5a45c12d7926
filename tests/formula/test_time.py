"""Lags that follow real dates, and warnings where rows would be misread."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import close, refused, same_fit, warned

import amreg


def series(times, seed=0):
    """y is twice the x before it."""
    rng = np.random.default_rng(seed)
    x = pd.Series(rng.normal(size=len(times)))
    return pd.DataFrame({"date": times, "x": x, "y": 2 * x.shift() + rng.normal(size=len(x)) / 9})


def dates(freq, start="2021-01-04", **options):
    return pd.date_range(start, periods=123, freq=freq, **options)


TIMES = {
    **{freq: dates(freq) for freq in ("D", "B", "W-WED", "4W", "MS", "ME", "BME", "BMS", "QE")},
    **{freq: dates(freq) for freq in ("YS", "h", "15min")},
    "mid-month": dates("MS") + pd.Timedelta(days=14),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2020-01-30") + pd.DateOffset(months=i) for i in range(123)]
    ),
    "six-day weeks": pd.bdate_range("2021-01-04", periods=123, freq="C", weekmask="1111110"),
    "zoned days": dates("D", tz="Europe/Paris"),
    "zoned hours": dates("h", "2021-10-29", tz="Europe/Paris"),
    "periods": pd.period_range("2001Q1", periods=123, freq="Q"),
    "integers": pd.Index(1400 + 5 * np.arange(123)),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_the_spacing_is_inferred_and_extended(times):
    full = series(times[:120])
    absent = np.random.default_rng(1).random(120) < np.r_[np.full(117, 0.3), 0, 0, 0]
    data = full[~absent].sample(frac=1, random_state=0)
    r = amreg.fit("y ~ lags(x, 1) + lag(y)", data, time="date")
    expected = amreg.fit(
        "y ~ lags(x, 1) + lag(y)", full[["x", "y"]].mask(pd.Series(absent), axis=0)
    )
    close(r.params, expected.params)
    close(
        r.predict(data),
        expected.predict(full[["x", "y"]].mask(pd.Series(absent), axis=0))[data.index],
    )
    assert r.forecast(future={"x": [0, 0, 0]}).index.equals(times[120:])
    amreg.fit("y ~ lags(x, 1)", full)  # no alarm without time=


FORMS = {
    "column": lambda d: d,
    "index": lambda d: d.set_index("date"),
    "levels": lambda d: d.assign(unit="a").set_index(["unit", "date"]),
    "dates": lambda d: d.assign(date=d.date.dt.date),
    "date index": lambda d: d.assign(date=d.date.dt.date).set_index("date"),
    "arrow": lambda d: d.astype({"date": pd.ArrowDtype(pa.timestamp("us"))}),
    "arrow days": lambda d: d.astype({"date": pd.ArrowDtype(pa.date32())}),
    "periods": lambda d: d.assign(date=d.date.dt.to_period("D")),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda d: d[::-1], "do not increase"),
        (lambda d: d.sample(frac=0.7, random_state=0).sort_index(), "skips"),
    ],
    ids=["newest first", "absent days"],
)
def test_misread_rows_warn_and_time_reads_them(form, change, pattern):
    data = form(change(series(dates("D"))))
    before = data.copy()
    with warned(f"{pattern}.*time='date'"):
        amreg.fit("y ~ lags(x, 1)", data)
    r = amreg.fit("y ~ lags(x, 1)", data, time="date")
    assert r.params.iloc[1] == pytest.approx(2, abs=0.05)
    assert r.predict(data).index.equals(data.index) and data.equals(before)
    assert r.augment().index.equals(r.resid.index)


def test_a_panel():
    parts = [series(dates("D"), seed).assign(unit=unit) for seed, unit in enumerate("ab")]
    panel = pd.concat(parts).set_index(["unit", "date"])
    with warned("by="):
        amreg.fit("y ~ lags(x, 1)", panel)
    with refused("2021-01-04 more than once.*by="):
        amreg.fit("y ~ lags(x, 1)", panel, time="date")
    r = amreg.fit("y ~ lags(x, 1, by=unit) + .", panel.sample(frac=1, random_state=0), time="date")
    close(r.params, amreg.fit("y ~ lags(x, 1, by=unit) + x", panel.reset_index()).params)


def test_other_dates_and_holidays_raise_no_alarm():
    data = series(dates("B")).drop([20, 50, 90])
    born = pd.Timestamp("1950") + pd.to_timedelta(
        np.random.default_rng(0).integers(0, 9000, 120), "D"
    )
    for frame in (data, data.assign(born=born), data.assign(date=born)):
        assert amreg.fit("y ~ lags(x, 1)", frame).nobs == 119


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        (dates("W").insert(0, pd.Timestamp("2021-01-09")), "irregular: 2021-01-09 is followed"),
        (dates("h").insert(0, pd.Timestamp("2021-01-04 05:17")), "irregular.*05:17"),
        (dates("D").insert(0, pd.Timestamp("2021-01-09")), "2021-01-09 more than once"),
        (dates("MS").strftime("%d/%m/%Y"), "to_datetime"),
        (np.arange(50) / 12, "whole numbers"),
        ([datetime.date(2020, 1, 1)] * 9, "fewer than two"),
    ],
)
def test_bad_times(times, pattern):
    with refused(pattern):
        amreg.fit("y ~ lags(x, 1)", series(times), time="date")


def test_new_rows_must_fit_the_spacing():
    r = amreg.fit("y ~ lags(x, 1)", series(dates("B")), time="date")
    for times, pattern in [
        (dates("D"), "2021-01-09.*spacing"),
        (np.arange(9), "now holds integers"),
    ]:
        with refused(pattern):
            r.predict(series(times))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ lags(x, 0:2)", "y ~ x + x1 + x2"),
        ("diff(y) ~ lag(x) + diff(x, 2)", "I(y - y1) ~ x1 + I(x - x2)"),
        ("y ~ lags(diff(x), 1)", "y ~ I(x1 - x2)"),
        ("y ~ poly(lags(x, 1), 2)", "y ~ poly(x1, 2)"),
        ("y ~ log(lag(x, 2)):z", "y ~ log(x2):z"),
        ("y ~ lags(g, 2)", "y ~ g1 + g2"),
        ("y ~ lag(g) + lag(b)", "y ~ g1 + b1"),
    ],
)
def test_lags_equal_shifted_columns(df, formula, expected):
    shifted = df.assign(**{f"{name}{k}": df[name].shift(k) for name in "xygb" for k in (1, 2)})
    same_fit(amreg.fit(formula, df), amreg.fit(expected, shifted))


@pytest.mark.parametrize(
    ("right", "pattern"),
    [
        ("L(x)", r"lag\(x, 1\)"),
        ("x.shift(1)", r"lag\(x, 1\)"),
        ("x.diff()", r"diff\(x\)"),
        ("lags(y, 0:2)", "response itself"),
        ("lags(x, 100000)", "No rows have a lag of 100,000"),
        ("fourier(text, 2, 'year')", "to_datetime"),
        ("fourier(x, 2, 'year')", "needs dates"),
        ("fourier(x, 2, 'month')", "'week'"),
    ],
)
def test_advice(df, right, pattern):
    with refused(pattern):
        amreg.fit(f"y ~ {right}", df.assign(text=dates("D")[:60].astype(str)))


@pytest.mark.parametrize("period", ["365.25", "'year'"])
def test_waves_too_fast_for_months_are_dropped(df, period):
    df["date"] = dates("MS")[:60]
    with warned("only 6 waves"):
        r = amreg.fit(f"y ~ fourier(date, 12, {period})", df)
    new = {"date": dates("MS")}
    close(r.predict(new), amreg.fit("y ~ fourier(date, 6, 365.25)", df).predict(new))


@pytest.mark.parametrize(
    ("freq", "period", "meant"),
    [
        ("h", 24, "day"),
        ("h", 168, "week"),
        ("W", 52, "year"),
        ("MS", 12, "year"),
        ("QS", 4, "year"),
    ],
)
def test_a_period_in_rows_warns(freq, period, meant):
    with warned(f'write "{meant}"'):
        amreg.fit(f"y ~ fourier(date, 1, {period})", series(dates(freq)))


@pytest.mark.parametrize("term", ["fourier(date, 1, 'day')", "s(date, period='day')"])
def test_a_day_follows_local_time(term):
    data = series(dates("h", "2021-03-26", tz="Europe/Paris"))
    mean = np.sin(2 * np.pi * data.date.dt.hour / 24)
    close(amreg.fit(f"y ~ {term}", data.assign(y=mean + data.x / 1e4)).fittedvalues, mean, 1e-3)


@pytest.mark.parametrize(("freq", "form"), [("MS", "%Y%m"), ("D", "%Y%m%d")])
def test_dates_spelt_as_whole_numbers_are_pointed_out(freq, form):
    data = series(dates(freq).strftime(form).astype(int))
    with warned(f"seems to spell dates.*format='{form}'"):
        amreg.fit("y ~ lags(x, 1)", data, time="date")
    data["date"] = pd.to_datetime(data.date.astype(str), format=form)
    assert amreg.fit("y ~ lags(x, 1)", data, time="date").nobs == 122
    data["date"] = data.date[0].year * 100 + np.arange(len(data))  # a plain count
    assert amreg.fit("y ~ lags(x, 1)", data, time="date").nobs == 122
