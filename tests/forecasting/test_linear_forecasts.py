"""The quick route for models that are linear in their own lags, beside stepping the formula."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close, warned
from scipy import stats
from scipy.signal import lfilter

import amreg
from amreg.forecasting.linear import Linear
from amreg.forecasting.paths import Paths


def panel(count):
    rng = np.random.default_rng(0)
    parts = []
    for g in range(count):
        own = pd.DataFrame({"t": np.arange(70), "g": g, "x": rng.normal(size=70)})
        own = own.assign(w=rng.uniform(1, 2, 70), c=rng.choice(["a", "b"], 70))
        noise = lfilter([1], [1, -rng.uniform(0.2, 0.8)], rng.normal(size=70))
        parts.append(own.assign(y=50 + noise + own["x"])[g:])
    data = pd.concat(parts, ignore_index=True)
    return data[data["t"] < 64], data[data["t"] >= 64].drop(columns="y")


def both_ways(monkeypatch, r, future):
    with monkeypatch.context() as patch:
        patch.delattr(Paths, "run")
        quick = r.forecast(future=future)
    monkeypatch.setattr(Linear, "forecast", lambda self: None)
    return quick, r.forecast(future=future)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "method": "decay"}])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lags(y, 5)",
        "y ~ x + s(t)",
        "diff(y) ~ lags(diff(y), c(1, 3, 12), fill=0) + season(t, 4)",
        "log(y) ~ lag(log(y), 2) + diff(lag(log(y))) + lags(x, 0:2) + c",
        "diff(diff(y), 4) ~ lag(diff(diff(y), 4)) + lag(diff(y), 4)",
        "-y / (w + 9) ~ lags(-y / (w + 9), 2) + offset(x / 10)",
        "y ~ lags(lag(y), 0:2)",
        "diff(y) ~ lags(diff(y, 5), 1, fill=0)",
        "diff(y, by=g) ~ lags(diff(y, by=g), 4, by=g) + x + factor(g)",
    ],
)
def test_it_gives_the_same_paths(monkeypatch, formula, options):
    past, future = panel(3 if "by=" in formula else 1)
    quick, slow = both_ways(monkeypatch, amreg.fit(formula, past, time="t", **options), future)
    close(quick, slow, 1e-10)


def test_with_groups_the_closed_form_is_close_to_the_simulation(monkeypatch):
    past, future = panel(12)
    change = "diff(y, by=g)"
    lag = f"lag({change}, by=g)"
    r = amreg.fit(f"{change} ~ {lag} + x + (0 + {lag} | g)", past, time="t", weights="w")
    quick, slow = both_ways(monkeypatch, r, future)
    close(quick["fit"], slow["fit"], 1e-10)
    ratio = (quick["upper"] - quick["lower"]) / (slow["upper"] - slow["lower"])
    close(ratio.groupby("t").mean(), np.ones(6), 0.02)


def test_the_closed_form_carries_the_error_of_each_series_drift():
    past, _ = panel(8)
    past = past[past["t"] > 56].assign(y=lambda data: data["y"] + 3 * data["g"] * data["t"])
    past["y"] = np.log(past["y"] + 2000)
    r = amreg.fit("diff(y, by=g) ~ (1 | g)", past, time="t")
    one = r.predict(past, interval="confidence").dropna().iloc[0]
    found = r.forecast(5).loc[0]
    t = stats.t.ppf(0.975, r.nobs - r.edf)
    steps = np.arange(1, 6)
    reach = np.sqrt(t**2 * r.sigma2 * steps + (steps * (one["upper"] - one["fit"])) ** 2)
    close(found["upper"] - found["fit"], reach, 1e-7)


@pytest.mark.parametrize("formula", ["y ~ lag(y) * x", "sqrt(y) ~ lag(sqrt(y))", "y ~ s(lag(y))"])
def test_other_models_step_through_the_formula(monkeypatch, formula):
    past, future = panel(1)
    r = amreg.fit(formula, past, time="t")
    monkeypatch.delattr(Paths, "run")
    with pytest.raises(AttributeError):
        r.forecast(future=future)


def test_a_growing_season_warns_only_once_its_forecast_runs_away():
    t = np.arange(60)
    noise = np.random.default_rng(0).normal(size=60) / 20
    y = 100 + 1.01**t * 10 * np.sin(t * np.pi / 2 + 0.5) + noise
    r = amreg.fit("y ~ lags(y, 2)", {"y": y})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        r.forecast(8)
    with warned(r"explosive: a shock grows by 1\.0\d%"):
        r.forecast(80)
