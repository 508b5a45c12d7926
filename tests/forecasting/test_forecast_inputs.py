"""Forecasts from dated future rows, with weights, with short series and with long lags."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, refused, warned
from scipy.signal import lfilter

import amreg


def months(n=43, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    times = pd.date_range("2020-01-01", periods=n, freq="MS")
    return pd.DataFrame({"t": times, "x": x, "y": 5 * x + rng.normal(size=n)})


def panel():
    return pd.concat([months(seed=at).assign(g=g) for at, g in enumerate("ab")], ignore_index=True)


DATED = {
    "unnamed index": lambda d: d.set_index("t").rename_axis(None),
    "named index": lambda d: d.set_index("t").rename_axis("when"),
    "column": lambda d: d.rename(columns={"t": "when"}),
    "text": lambda d: d.assign(when=d.t.dt.strftime("%Y-%m")).drop(columns="t"),
    "beside a constant": lambda d: d.rename(columns={"t": "when"}).assign(made=d.t.iloc[0]),
}


@pytest.mark.parametrize("form", DATED.values(), ids=DATED)
def test_future_is_matched_on_dates_of_any_name(form):
    data = panel()
    past = data[data.t < "2023-05"]
    r = amreg.fit("y ~ x + lag(y, by=g)", past, time="t")
    expected = r.forecast(future=data.drop(past.index)[["g", "x"]])
    assert r.forecast(future=form(data[::-1])).equals(expected)
    shared = form(months()[["t", "x"]])
    close(r.forecast(future=shared).fit["a"], expected.fit["a"])


def test_future_whose_dates_cannot_be_matched():
    data = months()
    r = amreg.fit("y ~ x", data[:40], time="t")
    later = data[40:].rename(columns={"t": "when"})
    for future, pattern in [
        (later[1:], "'when' stand for 't'.*period after"),
        (later.assign(paid=data.t.shift()), "different dates in 'when', 'paid'"),
        (later.assign(when=later.when.dt.strftime("%d/%m/%Y")), "the day or the month"),
    ]:
        with refused(pattern):
            r.forecast(future=future)


def test_without_time_the_dates_of_future_must_follow_on():
    data = months().set_index("t")
    r = amreg.fit("y ~ x", data[:40])
    close(r.forecast(future=data[40:]).fit, r.predict(data[40:]))
    for future in (data, data[41:], data[40:][::-1], data.rename_axis("when").reset_index()):
        with refused("next after 2023-04-01.*time='t'"):
            r.forecast(future=future)


def test_weights_as_values_are_each_series_latest():
    data = panel().assign(w=np.linspace(1, 100, 86)).sample(frac=1, random_state=0)
    named, given = (
        amreg.fit("y ~ lag(y, by=g)", data, time="t", weights=w) for w in ("w", data.w.to_numpy())
    )
    for history in (None, data[data.g == "a"]):
        expected = named.forecast(2, history=history)
        for r in (given, *(pickle.loads(pickle.dumps(r)) for r in (named, given))):
            close(r.forecast(2, history=history), expected)
    with warned("limits are NaN for the series 'c'"):
        found = given.forecast(1, history=data.replace({"g": {"b": "c"}}))
    assert found.lower.isna().tolist() == [False, True] and found.fit.notna().all()


@pytest.mark.parametrize(
    ("formula", "rows", "options"),
    [
        ("y ~ lags(y, 3, by=g)", 1, {}),
        ("y ~ lags(y, 3, by=g)", 2, {"weights": "w"}),
        ("y ~ g + lags(y, 3, by=g)", 1, {}),
        ("y ~ g + lags(y, 3, by=g)", 3, {}),
        ("diff(y, 12, by=g) ~ lag(diff(y, by=g), by=g)", 5, {}),
        ("y ~ lags(log(y), 3, by=g)", 2, {"family": "poisson"}),
    ],
)
def test_a_short_series_does_not_block_a_panel(formula, rows, options, close_figures):
    data = panel().assign(y=lambda d: (d.y + 40).round(), w=2.0)
    both = pd.concat([data, data[-rows:].assign(g="new")])
    r = amreg.fit(formula, both, time="t", **options)
    with warned("NaN for 1 of the 3 series: 'new'"):
        found = r.forecast(3)
        r.plot("forecast", steps=3)
    expected = amreg.fit(formula, data, time="t", **options).forecast(3)
    assert found.loc["new"].isna().all(axis=None)
    close(found.fit.drop("new"), expected.fit)
    close(found.drop("new"), expected, 0.04)


def test_a_very_long_lag():
    y = np.random.default_rng(0).normal(size=53_000)
    r = amreg.fit("y ~ lags(y, c(1, 52560))", {"y": y})
    close(r.forecast(1).fit, [r.params @ [1, y[-1], y[-52560]]])


@pytest.mark.parametrize("sign", [1, -1])
def test_growth_through_a_long_lag_is_measured(sign):
    lags = np.r_[1, np.zeros(2999), -sign * 1.001**3000]
    y = lfilter([1], lags, np.random.default_rng(0).normal(size=12_000))
    with warned("grows by 0.10%"):
        amreg.fit("y ~ lag(y, 3000)", {"y": y}).forecast(100)
